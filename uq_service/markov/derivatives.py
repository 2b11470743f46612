"""Derivatives of a chain's measures by one input.

The solvers only add, multiply and divide, so a tiny imaginary step carries the derivative through
them with no difference taken (Squire and Trapp, 1998). That also holds at a rate or time of 0.
Differences remain for the parameters of general clocks, and for their lattices over time.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from uq_service.formulas import Formula
from uq_service.formulas.slopes import slope
from uq_service.markov.chain import Chain, Flags, Measure, Numbers, Terms, Values
from uq_service.markov.measures import Batch, Jumps, Solver
from uq_service.models.protocol import Array

_MOST_EXTENDED_STATES = 40
_IMAGINARY_STEP = 1e-40
_PROMISED = 1e-7
#: A one-sided difference of order five, and its relative step.
_CLOCK_STENCIL = np.array([5, -5, 10 / 3, -5 / 4, 1 / 5])
_CLOCK_STEP = 2e-4
#: Offsets; then the weights of the derivative, and of the term that it leaves out.
_CENTRAL = np.array([[0, 1, -1], [0, 1 / 2, -1 / 2], [-1, 1 / 2, 1 / 2]])
_FORWARD = np.array([[0, 1, 2, 3], [-11 / 6, 3, -3 / 2, 1 / 3], [-1 / 3, 1, -1, 1 / 3]])
_CENTRAL_STEP, _FORWARD_STEP = 3e-5, 3e-4


def derivatives(chain: Chain, values: Values, name: str) -> tuple[Array, Array]:
    """`(points, measures)`, and the errors; NaN where general differences must decide."""
    size = len(values[name])
    result = np.zeros((2, size, len(chain.measures)))
    rates = (formula for formula, _ in chain.rates.formulas)
    if not (_in_clocks(chain, name) or _among(rates, name) or _in_measures(chain.measures, name)):
        return result[0], result[1]
    on_lattice = [n for n, each in enumerate(chain.measures) if each.time and chain.durations]
    if others := sorted({*range(len(chain.measures))}.difference(on_lattice)):
        result[:] = _by_complex_step(chain, values, name, others)
    for point in range(size if on_lattice else 0):
        here = {key: value[point : point + 1] for key, value in values.items()}
        result[:, point, on_lattice] = _on_lattices(chain, here, name, on_lattice)[:, on_lattice]
    return result[0], result[1]


def _among(formulas: Iterable[Formula | None], name: str) -> bool:
    return any(formula and name in formula.names for formula in formulas)


def _in_clocks(chain: Chain, name: str) -> bool:
    return any(_among(each.parameters.values(), name) for each in chain.durations.values())


def _in_measures(measures: Iterable[Measure], name: str) -> bool:
    return any(_among([m.time, *(f for f, _ in m.weights.formulas)], name) for m in measures)


def _by_complex_step(
    chain: Chain, values: Values, name: str, wanted: list[int]
) -> tuple[Array, Array]:
    """Two solutions that round differently give the error."""
    solver = Solver(chain, Batch.of(chain, values, len(values[name])))
    plain = solver.solve(solver.jumps(), wanted)
    extended = len(chain.states) <= _MOST_EXTENDED_STATES and not chain.durations
    step = _IMAGINARY_STEP * np.where(values[name] == 0, 1.0, np.abs(values[name]))
    fine = _stepped(chain, values, name, wanted, step.astype(np.longdouble if extended else float))
    rough = _stepped(chain, values, name, wanted, -0.7 * step)
    found, check = (fine.imag / step).astype(float), rough.imag / (-0.7 * step)
    better = extended and np.finfo(np.longdouble).eps < 1e-18
    error = np.abs(found - check) * (1 / 16 if better else 4) + 1e-15 * np.abs(found)
    # A measure may jump as a rate leaves 0, and a race has kinks where two clocks meet.
    smooth = np.abs(fine.real - plain) <= 1e-9 * (np.abs(plain) + np.abs(fine.real)) + 1e-30
    if _in_clocks(chain, name):
        smooth &= error <= _PROMISED * np.abs(found)
    return np.where(smooth, found, np.nan).T, np.where(smooth, error, np.nan).T


def _stepped(chain: Chain, values: Values, name: str, wanted: list[int], step: Numbers) -> Numbers:
    """The measures with `step` times i added to the input."""
    batch = Batch.of(chain, values, len(step))

    def imaginary(formula: Formula) -> Numbers:
        return 1j * step * slope(formula, values, {name: 1.0})[1]

    def moved(terms: Terms, numbers: Numbers) -> Numbers:
        numbers = numbers + 0j * step
        for formula, places in terms.formulas:
            if name in formula.names:
                numbers[places] += imaginary(formula)
        return numbers

    times = [m.time(values) + imaginary(m.time) if m.time else None for m in chain.measures]
    weights = [moved(m.weights, w) for m, w in zip(chain.measures, batch.weights, strict=True)]
    rates = moved(chain.rates, batch.rates)
    parts = [rates, *weights, *(time[None] for time in times if time is not None)]
    smooth = np.all([np.isfinite(part).all(axis=0) for part in parts], axis=0)
    if not smooth.all():
        result = np.full((len(chain.measures), len(step)), np.nan * 1j, dtype=rates.dtype)
        if smooth.any():
            rest = {key: value[smooth] for key, value in values.items()}
            result[:, smooth] = _stepped(chain, rest, name, wanted, step[smooth])
        return result
    solver = Solver(chain, Batch(rates, batch.clocks, weights, times))
    jumps = solver.jumps()
    if not _in_clocks(chain, name):
        return solver.solve(jumps, wanted)
    odds, sojourn, usable = _clock_slopes(chain, values, name, batch, np.sign(step))
    jumps = Jumps(jumps.odds + 1j * step * odds, jumps.sojourn + 1j * step * sojourn, {})
    return np.where(usable, solver.solve(jumps, wanted), np.nan * 1j)


def _clock_slopes(
    chain: Chain, values: Values, name: str, batch: Batch, side: Array
) -> tuple[Array, Array, Flags]:
    """How the clocks' parameters change the races, by differences on one `side`.

    The special functions take no complex argument.
    """
    value = values[name]
    shift = side * _CLOCK_STEP * np.abs(value)
    base = Solver(chain, batch).jumps()
    odds, sojourn = np.zeros_like(base.odds), np.zeros_like(base.sojourn)
    usable = shift != 0
    for multiple, weight in enumerate(_CLOCK_STENCIL, 1):
        usable &= chain.sound({**values, name: value + multiple * shift}, len(value))
        moved = {**values, name: value + usable * multiple * shift}
        clocks = Batch.of(chain, moved, len(value)).clocks
        jumps = Solver(chain, replace(batch, clocks=clocks)).jumps()
        odds += weight * (jumps.odds - base.odds) / shift
        sojourn += weight * (jumps.sojourn - base.sojourn) / shift
    return np.where(usable, odds, 0.0), np.where(usable, sojourn, 0.0), usable


def _on_lattices(chain: Chain, values: Values, name: str, wanted: list[int]) -> Array:
    """The derivatives and errors `(2, measures)` at one point."""
    unknown = np.full((2, len(chain.measures)), np.nan)
    step, scheme = _CENTRAL_STEP * abs(values[name][0]), _CENTRAL
    if (longer := _rate_step(chain, values, name, wanted)) > step:
        step, scheme = longer, _FORWARD
    nearby = {key: np.repeat(value, scheme.shape[1]) for key, value in values.items()}
    nearby[name] = nearby[name] + step * scheme[0]
    if not step or not chain.sound(nearby, scheme.shape[1]).all():
        return unknown
    solver = Solver(chain, Batch.of(chain, nearby, scheme.shape[1]))
    (found, omitted), (error, _) = solver.differences(wanted, scheme[1:] / step)
    # The central scheme's third term is judged by its second, which also shows a kink.
    omitted = np.abs(omitted)
    smooth = omitted <= 1e-2 * np.abs(found) + 10 * error
    error = error + omitted * (1 if scheme is _FORWARD else np.fmin(omitted / np.abs(found), 1))
    return np.where(smooth & np.isfinite(error), [found, error], unknown)


def _rate_step(chain: Chain, values: Values, name: str, wanted: list[int]) -> float:
    """For an input that only scales rates, a step that adds few events in the time; else 0.

    It is far longer than a relative step where the rate is tiny or 0.
    """
    measures = [chain.measures[number] for number in wanted]
    rates = [formula for formula, _ in chain.rates.formulas if name in formula.names]
    if not rates or _in_clocks(chain, name) or _in_measures(measures, name):
        return 0.0
    time = max(float(np.max(each.time(values))) for each in measures if each.time)
    here = np.array([np.max(slope(formula, values, {name: 1.0})[1]) for formula in rates])
    step = _FORWARD_STEP / (time * np.abs(here).max())
    moved = {**values, name: values[name] + 3 * step}
    there = [np.max(slope(formula, moved, {name: 1.0})[1]) for formula in rates]
    return float(step) if np.isfinite(step) and np.allclose(here, there, 1e-12, 0) else 0.0
