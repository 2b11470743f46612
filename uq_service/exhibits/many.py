"""Findings of more outputs than can be read one by one: the worst few, and one map of all."""

import re
from collections.abc import Collection, Mapping, Sequence, Sized
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from uq_service.exhibits.kinds import MOST_PANELS, Chart, Findings, Layer, Panel, Table

#: Up to so many outputs each have their sentences and panels. Of more, the `WORST` have.
MOST_OUTPUTS, WORST = 24, 6
#: What one map holds with names that can still be read.
MOST_ROWS, MOST_COLUMNS = 200, 12


def are_many(outputs: Sized) -> bool:
    return len(outputs) > MOST_OUTPUTS


def worst_first(concern: Mapping[str, float]) -> list[str]:
    """The names by falling concern; those with NaN come last."""
    return sorted(concern, key=lambda name: np.inf if np.isnan(concern[name]) else -concern[name])


def departures(values: ArrayLike, centre: float) -> np.ndarray:
    """From `centre`, as shares of the largest size among them: alike for any unit, and near 0."""
    values = np.where(np.isfinite(values), values, np.nan)
    return (values - centre) / (np.fmax.reduce(np.abs(values)) or 1)


def most_varied(curves: Mapping[str, ArrayLike], first: Collection[str] = ()) -> list[str]:
    """The curves, each `(rows, points)`, that one chart shows: all in their order, or the worst.

    Those are the `first`, then any with a gap, then those whose rows differ most for their size.
    """
    if len(curves) <= MOST_PANELS:
        return list(curves)

    def concern(rows: np.ndarray) -> float:
        if not np.isfinite(rows).all():
            return np.inf
        return float(np.ptp(rows, axis=0).max() / (np.abs(rows).max() or 1))

    ranked = worst_first({name: concern(np.asarray(rows)) for name, rows in curves.items()})
    return sorted(ranked, key=lambda name: name not in first)[:MOST_PANELS]


def curves_cut(shown: Sized, curves: Sized) -> str:
    """What a caption says of the choice of `most_varied`."""
    text = f"Of {len(curves):,} curves, these {len(shown)} come first by gaps and by scatter."
    return text * (len(curves) > MOST_PANELS)


def heat_map(
    title: str, rows: Mapping[str, ArrayLike], columns: Sequence[str], scale: str, caption: str
) -> Chart:
    """A row for each output, the worst first; of too many columns, those with the most in them."""
    names = list(rows)[:MOST_ROWS]
    cells = np.array([rows[name] for name in names], dtype=float)
    cells[~np.isfinite(cells)] = np.nan
    weights = np.nansum(np.square(cells), axis=0)
    kept = np.sort(np.argsort(-weights, kind="stable")[:MOST_COLUMNS])
    cuts = [
        f"{shown} of the {whole:,} {what}"
        for shown, whole, what in (
            (len(names), len(rows), "outputs"),
            (len(kept), len(columns), "columns"),
        )
        if shown < whole
    ]
    caption += " Grey is undefined." * bool(np.isnan(cells[:, kept]).any())
    caption += f" It shows {' and '.join(cuts)}." * bool(cuts)
    layer = Layer("heat", [columns[at] for at in kept], cells[:, kept], scale)
    return Chart(title, [Panel([layer], y_ticks=list(enumerate(names)))], caption)


def led_by_worst(found: Findings, ranked: Sequence[str], opening: str) -> Findings:
    """`opening` speaks of all outputs; the worst few keep a sentence each, and the very worst all.

    A sentence is an output's if it starts with its name. Warnings, and the rows that a table
    shows, follow the ranking. No field or row is lost.
    """
    ranks = {name: rank for rank, name in enumerate(ranked)}

    def rank_in(text: str) -> int:
        return next((ranks[word] for word in re.findall(r"\w+", text) if word in ranks), -1)

    def rank_of(sentence: str) -> int:
        return ranks.get(re.split(r":? ", sentence, maxsplit=1)[0], -1)

    said: dict[int, list[str]] = {}
    for text in found.summary:
        said.setdefault(rank_of(text), []).append(text)
    firsts = [text for rank in range(WORST) for text in said.get(rank, [])[:1]]
    summary = [opening, *firsts, *said.get(0, [])[1:], *said.get(-1, [])]
    exhibits = dict(found.exhibits)
    for name, table in exhibits.items():
        if isinstance(table, Table) and table.shown and "output" in table.columns:
            order = np.argsort([*map(rank_in, table.columns["output"])], kind="stable")
            exhibits[name] = replace(table, order=order)
    return replace(
        found,
        summary=summary,
        warnings=sorted(found.warnings, key=rank_in),
        exhibits=exhibits,
    )
