"""The chain of some components. Identical units are lumped: a state counts the failed ones."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from uq_service.errors import InputError
from uq_service.formulas import Formula
from uq_service.markov.chain import Chain, Duration, Flags, Indices, Measure, Terms
from .structure import Structure
from .system import Component, states_of

#: Of states times components. A chain of that size takes some seconds and under 2 GB.
MOST_ENTRIES = 6_000_000


@dataclass(frozen=True)
class _Moves:
    """One component's failures, or its repairs, in the states `sources`."""

    sources: Indices
    #: The change in its number of failed units.
    steps: Indices
    clock: Duration
    #: Each move's rate is the clock's times `factors[which]`.
    factors: Sequence[str]
    which: Indices


class StateNames(Sequence[str]):
    """Made when asked for, since a large chain's are seldom read."""

    def __init__(self, components: Sequence[Component], counts: Indices, merged: bool) -> None:
        self.names, self.counts, self.merged = [each.name for each in components], counts, merged

    def __len__(self) -> int:
        return len(self.counts) + self.merged

    def __getitem__(self, state: Any) -> Any:
        if self.merged and state == len(self.counts):
            return "down"
        return failed_units(self.names, self.counts[state]) or "none failed"


def failed_units(names: Sequence[str], counts: Sequence[int] | Indices) -> str:
    pairs = zip(names, counts, strict=True)
    return ", ".join(name if count == 1 else f"{count} × {name}" for name, count in pairs if count)


def all_states(components: Sequence[Component], up_in: Structure | None = None) -> Indices:
    """`(states, components)` in dictionary order; with `up_in`, only those in which it is up."""
    counts, nodes = np.zeros((1, 0), dtype=np.intp), np.zeros(1, dtype=np.intp)
    fewest = up_in.fewest_failures if up_in else []
    for level, component in enumerate(components):
        kept = np.ones((len(counts), component.count + 1), dtype=bool)
        if up_in:
            kept = fewest[level + 1][up_in.levels[level][nodes]] > 0
        if kept.sum() * len(components) > MOST_ENTRIES:
            raise InputError(
                f"this needs a chain of more than {MOST_ENTRIES // len(components):,} states. Give "
                "identical units one name and a `count`, or split the system."
            )
        rows, failed = np.nonzero(kept)
        counts = np.column_stack([counts[rows], failed])
        nodes = up_in.levels[level][nodes[rows], failed] if up_in else nodes
    return counts


def chain_of(
    components: Sequence[Component],
    crews: int | None,
    counts: Indices,
    formula: Callable[[str], Formula],
) -> Chain:
    """Without measures. A transition out of these states leads to one more, which is never left.

    A clock that is not exponential restarts in each state, so only one may ever run.
    """
    # Python's integers take over where a state's number needs more than 63 bits.
    kind = np.int64 if states_of(components) < 2**63 else object
    strides = np.array([states_of(components[i + 1 :]) for i in range(len(components))], dtype=kind)
    codes = counts.astype(kind) @ strides
    sources, targets, formulas, total = [], [], [], 0
    durations: dict[int, Duration] = {}
    for column, moves in _moves(components, crews, counts):
        wanted = codes[moves.sources] + moves.steps.astype(kind) * strides[column]
        places = np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)
        sources.append(moves.sources)
        targets.append(np.where(codes[places] == wanted, places, len(codes)))
        if moves.clock.family == "exponential":
            rate = moves.clock.parameters["rate"]
            for number in np.flatnonzero(np.bincount(moves.which)).tolist():
                own = total + np.flatnonzero(moves.which == number)
                formulas.append((formula(f"{moves.factors[number]} * ({rate.text})"), own))
        else:
            durations |= dict.fromkeys(range(total, total + len(wanted)), moves.clock)
        total += len(wanted)
    names = StateNames(components, counts, len(counts) < states_of(components))
    source, target = np.concatenate(sources), np.concatenate(targets)
    return Chain(names, 0, source, target, Terms(np.zeros(total), formulas), durations, ())


def _moves(
    components: Sequence[Component], crews: int | None, counts: Indices
) -> Iterator[tuple[int, _Moves]]:
    free = np.full(len(counts), crews or sum(each.count for each in components))
    for column, component in enumerate(components):
        failed = np.ascontiguousarray(counts[:, column])
        some = np.flatnonzero(failed < component.count)
        sound, ones = component.count - failed[some], np.ones_like(some)
        factors = [_exposure(component, units) for units in range(component.count + 1)]
        yield column, _Moves(some, ones, component.life, factors, sound)
        if component.common_cause:
            share = f"({component.common_cause.text})"
            yield column, _Moves(some, sound, component.life, [share], 0 * ones)
        if component.repair:
            served = np.minimum(failed, free)
            free, some = free - served, np.flatnonzero(served)
            factors = [str(units) for units in range(component.count + 1)]
            yield column, _Moves(some, -np.ones_like(some), component.repair, factors, served[some])


def _exposure(component: Component, sound: int) -> str:
    """How many working units these sound ones amount to, apart from the common cause."""
    working = min(sound, component.count - component.standby)
    text = str(working)
    if component.dormancy and sound > working:
        text = f"({working} + {sound - working} * ({component.dormancy.text}))"
    return f"{text} * (1 - ({component.common_cause.text}))" if component.common_cause else text


def with_measures(chain: Chain, down: Flags, measures: Sequence[Measure]) -> Chain:
    """Measures of `up` and `down`, as those of the chain's states. A merged state is down."""
    kinds = np.r_[down, np.ones(len(chain.states) - len(down))].astype(np.intp)

    def spread(measure: Measure) -> tuple[Terms, Flags | None]:
        constants = measure.weights.constants
        if measure.kind == "frequency":
            left = kinds[chain.source]
            return Terms(constants[left] * (left != kinds[chain.target])), None
        formulas = [(f, np.flatnonzero(np.isin(kinds, at))) for f, at in measure.weights.formulas]
        until = None if measure.until is None else measure.until[kinds]
        return Terms(constants[kinds], formulas), until

    # The points of a curve share theirs.
    shared = {name: spread(each) for name, each in {m.name: m for m in measures}.items()}
    own = (replace(m, weights=shared[m.name][0], until=shared[m.name][1]) for m in measures)
    return replace(chain, measures=tuple(own))
