"""Several runs side by side: what differs in their studies, and their results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from uq_service.exhibits.grids import cell_text
from uq_service.report.along import with_curves_as
from uq_service.report.page import templates
from uq_service.report.run_folder import RunFolder

_BOOKKEEPING = ("summary", "warnings", "files", "seconds")
# Detail that would drown the main results; `--all` shows it.
_DETAIL_DEPTH = 4
_LONGEST_LIST = 12
_LONGEST_TEXT = 50


@dataclass(frozen=True)
class _Curve:
    """Numbers, or intervals, along an axis."""

    values: list[Any]
    along: list[float]

    def text(self, first: Any) -> str:
        """Its range, and where it is furthest from the `first` run's."""
        mine = self._array()
        if not np.isfinite(mine).any():
            return "undefined"
        text = f"curve, {np.nanmin(mine):.4g} to {np.nanmax(mine):.4g}"
        if first is self or not isinstance(first, _Curve):
            return text
        if first.along != self.along:
            return f"{text}; another axis"
        if first.values == self.values:
            return f"{text}; the same"
        gaps = np.nan_to_num(mine - first._array()).reshape(len(mine), -1)
        point, end = np.unravel_index(np.abs(gaps).argmax(), gaps.shape)
        return f"{text}; most changed at {self.along[point]:g}, by {gaps[point, end]:+.3g}"

    def _array(self) -> Any:
        return np.array(self.values, dtype=float)


@dataclass(frozen=True)
class Comparison:
    """Each row is a dotted path and one value for each run; None where a run lacks it."""

    runs: list[str]
    settings: dict[str, list[Any]]
    results: dict[str, list[Any]]
    warnings: list[list[str]]

    def html(self) -> str:
        page = templates().get_template("comparison.html.j2")
        return page.render(comparison=self, value_text=value_text)


def compare(runs: Sequence[RunFolder], *, everything: bool = False) -> Comparison:
    """`settings` holds only what differs; `results` the main fields, or with `everything` all."""
    results = [run.result() for run in runs]
    settings = [
        {
            **(record := run.record())["study"],
            "status": result["status"],
            "versions": result["versions"],
            "files": {
                file["path"]: (file["sha256"] or "")[:12] for file in record["sources"]["files"]
            },
        }
        for run, result in zip(runs, results, strict=True)
    ]
    answers = [
        {name: _answers(step, everything) for name, step in result["steps"].items()}
        for result in results
    ]
    return Comparison(
        runs=[run.path.name for run in runs],
        settings={
            path: values
            for path, values in _aligned(settings).items()
            if any(value != values[0] for value in values)
        },
        results={
            path: [v.text(values[0]) if isinstance(v, _Curve) else v for v in values]
            for path, values in _aligned(answers).items()
            if any(value is not None for value in values) and (everything or _is_main(path))
        },
        warnings=[
            [
                f"{name}: {text}"
                for name, step in result["steps"].items()
                for text in step["warnings"]
            ]
            for result in results
        ],
    )


def value_text(value: Any) -> str:
    if isinstance(value, list) and len(value) > _LONGEST_TEXT:
        return f"[{value_text(value[0])}, … {len(value) - 2:,} more, {value_text(value[-1])}]"
    if isinstance(value, list):
        return "[" + ", ".join(map(value_text, value)) + "]"
    return f"{value:.4g}" if isinstance(value, float) else cell_text(value)


def _answers(step: Mapping[str, Any], everything: bool) -> dict[str, Any]:
    return {
        key: value[:_LONGEST_LIST] if isinstance(value, list) and not everything else value
        for key, value in with_curves_as(step, _Curve).items()
        if key not in _BOOKKEEPING
    }


def _is_main(path: str) -> bool:
    _, field, *rest = path.split(".")
    if not rest:
        return field != "reason"
    main = ("statistics", "validation", "indices", "rows", "scenarios", "fleets")
    return field in main and len(rest) < _DETAIL_DEPTH and "quantile" not in path


def _aligned(trees: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    flat = [dict(_leaves(tree, "")) for tree in trees]
    paths = dict.fromkeys(path for entries in flat for path in entries)
    return {path: [entries.get(path) for entries in flat] for path in paths}


def _leaves(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and any(isinstance(entry, dict | list) for entry in value):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for key, entry in value.items():
            yield from _leaves(entry, f"{path}.{key}" if path else str(key))
    else:
        yield path, value
