"""What each component, and each minimal cut set, adds to the chance of being down."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from uq_service.markov.chain import Indices
from uq_service.models.protocol import Array
from .generation import failed_units
from .structure import Part, Structure
from .system import System

MOST_CUT_SETS = 200
#: The most ways down that are tried for being minimal.
_MOST_TRIED = 10_000


def _down_with(
    structure: Structure, parts: Sequence[Part], number: int, column: int, failed: Any, share: Any
) -> Array:
    """The chance of being down with one component at `failed`, in a `share` of each state."""
    counts = parts[number].counts.copy()
    counts[:, column] = failed
    changed = Part(counts, (parts[number].chances.T * share).T)
    return np.asarray(structure.chances([*parts[:number], changed, *parts[number + 1 :]])[1])


def birnbaum(
    structure: Structure, parts: Sequence[Part], number: int, column: int, units: int
) -> Array:
    """The chance that the system is down with one given unit failed, and up with it sound."""
    failed = parts[number].counts[:, column]
    total = np.zeros(parts[number].chances.shape[1])
    for others, share in ((failed - 1, failed / units), (failed, 1 - failed / units)):
        others = np.clip(others, 0, units - 1)
        total += _down_with(structure, parts, number, column, others + 1, share)
        total -= _down_with(structure, parts, number, column, others, share)
    return np.maximum(total, 0)


def importances(system: System, parts: Sequence[Part]) -> list[dict[str, Any]]:
    """One row for each component, at one point; the largest share first."""
    structure, rows = system.structure, []
    down = structure.chances(parts)[1, 0]
    for number, group in enumerate(system.groups):
        for column, each in enumerate(group):
            place, part = (structure, parts, number, column), parts[number]
            row = {
                "component": each.name,
                "mean failed units": part.counts[:, column] @ part.chances[:, 0],
                "Fussell–Vesely": max(1 - _down_with(*place, 0, 1)[0] / down, 0.0),
                "Birnbaum": birnbaum(*place, each.count)[0],
                "risk achievement worth": _down_with(*place, each.count, 1)[0] / down,
            }
            rows.append(row)
    return sorted(rows, key=lambda row: -np.nan_to_num(row["Fussell–Vesely"]))


def minimal_cut_sets(system: System) -> tuple[Indices, bool]:
    """`(sets, components)`, those with the fewest units first; and whether these are all."""
    structure, found, tried = system.structure, [], 0
    fewest = int(structure.fewest_failures[0][0])
    for order in range(fewest, sum(each.count for each in system.components) + 1):
        for cut in map(np.array, islice(structure.cuts(order), _MOST_TRIED + 1 - tried)):
            tried += 1
            if not structure.is_down(cut - np.eye(len(cut), dtype=np.intp)[cut > 0]).any():
                found.append(cut)
            if len(found) > MOST_CUT_SETS:
                return np.array(found[:MOST_CUT_SETS]), False
    return np.array(found), tried <= _MOST_TRIED


def cut_set_rows(system: System, parts: Sequence[Part], cuts: Indices) -> list[dict[str, Any]]:
    """With the chance that at least its units are failed, at one point; the likeliest first."""
    names, rows = [each.name for each in system.components], []
    down = system.structure.chances(parts)[1, 0]
    ends = np.cumsum([part.counts.shape[1] for part in parts])
    for cut in cuts:
        chance = 1.0
        for part, own in zip(parts, np.split(cut, ends[:-1]), strict=True):
            if own.any():
                chance *= part.chances[(part.counts[:, own > 0] >= own[own > 0]).all(axis=1)].sum()
        row = {"failed units": failed_units(names, cut), "order": int(cut.sum())}
        rows.append(row | {"probability": chance, "share of down": chance / down})
    return sorted(rows, key=lambda row: -row["probability"])
