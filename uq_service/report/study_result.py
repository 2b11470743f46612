"""A run's result for the library: the content of `result.json`, which can also show itself."""

import csv
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from uq_service.exhibits.kinds import Chart, Diagram, Findings, Layer, Panel, Table, with_ends
from uq_service.exhibits.result import Result
from uq_service.report.answers import overview
from uq_service.report.page import embedded
from uq_service.report.run_folder import RunFolder
from uq_service.report.warning_list import grouped_warnings
from uq_service.tables.writing import unguard


class StudyResult(Result, dict[str, Any]):
    """Tables and charts are named `STEP/NAME`, and are read from the run's folder."""

    @property
    def findings(self) -> Findings:
        summary = []
        for name, step in self["steps"].items():
            summary += [f"{name} ({step['method']})", *(f"  {text}" for text in step["summary"])]
        warnings = [
            f"{text} In: {', '.join(steps)}." if steps else text
            for text, steps in grouped_warnings(self).items()
        ]
        return Findings(summary=[*summary, self._report], warnings=warnings)

    @property
    def _run(self) -> RunFolder:
        return RunFolder(Path(self["folder"]))

    @property
    def _report(self) -> str:
        return f"Report: {self._run.report}"

    def _exhibits(self) -> Iterator[tuple[str, str, dict[str, Any]]]:
        """Each one's step, name and description; those of the inputs and the model come last."""
        record = self._run.record()
        if side_by_side := overview(self, record):
            yield "", "side_by_side", side_by_side
        for step, part in [*record["steps"].items(), ("", record)]:
            for exhibit in part["exhibits"]:
                yield step, "/".join(filter(None, [step, Path(exhibit["file"]).stem])), exhibit

    def _sections(self) -> list[tuple[str, Findings, list[dict[str, Any]]]]:
        shown: dict[str, list[dict[str, Any]]] = {name: [] for name in [*self["steps"], ""]}
        for step, name, exhibit in self._exhibits():
            place = {"file": f"result.tables[{name!r}]"} if exhibit["kind"] == "table" else {}
            shown[step].append(exhibit | place)
        sections = [
            (
                f"{name} ({step['method']})",
                Findings({}, step["summary"], step["warnings"]),
                shown[name],
            )
            for name, step in self["steps"].items()
        ]
        return [
            *sections,
            (self["name"], Findings({}, [self._report], self["warnings"]), shown[""]),
        ]

    def _names(self) -> tuple[list[str], list[str]]:
        tables = {name: each["kind"] == "table" for _, name, each in self._exhibits()}
        return [name for name in tables if not tables[name]], [*filter(tables.get, tables)]

    def _picture(self, exhibit: Mapping[str, Any]) -> str | None:
        return embedded(self._run.inside(exhibit["file"]))

    def _tables(self) -> dict[str, Table]:
        return {
            name: Table(each["title"], _read(self._run.inside(each["file"]), each))
            for _, name, each in self._exhibits()
            if each["kind"] == "table"
        }

    def _pictures(self) -> dict[str, Chart | Diagram]:
        exhibits = self._exhibits()
        return {name: _picture(each) for _, name, each in exhibits if each["kind"] != "table"}

    def _main_table(self) -> Table:
        judged = any(step.get("verdict") for step in self["steps"].values())
        required = ("require", "verdict") if judged else ()
        rows = [
            {
                "step": name,
                **{key: step.get(key) for key in ("method", "event", "probability")},
                "probability_interval": step.get("interval"),
                **{key: step.get(key) for key in ("converged", "basis", "model_calls", "seconds")},
                **{key: step.get(key) for key in required},
            }
            for name, step in self["steps"].items()
        ]
        rows = [*map(with_ends, rows)]
        intervals = [step.get("data_interval") for step in self["steps"].values()]
        for row, ends in zip(rows, intervals, strict=True) if any(intervals) else ():
            row["data_low"], row["data_high"] = ends or (None, None)
        return Table.of_rows("Steps", rows)


def dump_as_a_dict() -> None:
    """YAML writers go by the exact class, and callers save a result with them."""
    for package in ("yaml", "ruamel.yaml"):
        with suppress(ImportError):
            module = import_module(f"{package}.representer")
            for name in ("SafeRepresenter", "Representer", "RoundTripRepresenter"):
                if writer := getattr(module, name, None):
                    writer.add_representer(StudyResult, writer.represent_dict)


def _read(path: Path, table: Mapping[str, Any]) -> dict[str, Any]:
    """A table of ours, with every digit."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        _, *rows = csv.reader(file)
    columns = {}
    for at, name in enumerate(table["header"]):
        cells = [row[at] if row else "" for row in rows]
        # An input called NaN, or a scenario called 2030, stays text.
        text = any(isinstance(row[at], str) and "∞" not in row[at] for row in table["rows"])
        columns[name] = [*map(unguard, cells)] if text else _typed(cells)
    return columns


def _typed(cells: list[str]) -> list[Any]:
    for kind in (
        int,
        lambda cell: float(cell or "nan"),
        {"True": True, "False": False}.__getitem__,
    ):
        with suppress(ValueError, KeyError):
            return [*map(kind, cells)]
    return [*map(unguard, cells)]


def _picture(described: Mapping[str, Any]) -> Chart | Diagram:
    parts = {key: value for key, value in described.items() if key not in ("kind", "file")}
    if described["kind"] == "diagram":
        return Diagram(**parts)
    panels = [
        Panel(**panel | {"layers": [Layer(**layer) for layer in panel["layers"]]})
        for panel in parts["panels"]
    ]
    return Chart(parts["title"], panels, parts["caption"])
