"""The values of one input at which an output meets a target."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from uq_service.analysis.problem import InputsLike, ModelLike, bind, curve_values, units_of
from uq_service.curves import by_name, grouped
from uq_service.errors import InputError, suggest, under
from uq_service.exhibits.bars import with_bar
from uq_service.formulas.labels import labelled
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array
from .evaluate import unlearnt_warnings, where
from .grid import Grid, check_numbers, finite, known_input, read_grid, refuse_category
from .solution import Solution

SCAN = 33
MOST_SCAN = 10_000
_ITERATIONS = 120
_DIP_ITERATIONS = 40
_TOLERANCE = 1e-13
_ROUNDING = 4 * np.finfo(float).eps
_WIDE = 100  # a range of this ratio is scanned on a log scale too
_HUGE = 1e150
#: Runs that give curves are made so many at a time, since only one number of each is kept.
_SCANNED_CURVES = 1_024
#: A step across the target is a root if it is below this share of the change between two scanned
#: points, as when a solver prints few digits. Below the second share it is only rounding.
_SMALL_STEP, _NO_STEP = 1e-2, 1e-7
#: The share of the range to which a root of a stepwise model is narrowed.
_STEPWISE_TOLERANCE = 1e-3

#: The output less its target, at values of the unknown and in rows of the grid.
Gap = Callable[[Array, Any], Array]


@with_bar
def solve(
    model: ModelLike,
    inputs: InputsLike,
    *,
    for_: str,
    equals: float,
    between: Sequence[float],
    output: str | None = None,
    at: Mapping[str, float | str] | None = None,
    over: Mapping[str, Any] | None = None,
    scan: int = SCAN,
    vectorized: bool = True,
    stochastic: bool = False,
) -> Solution:
    """Find the values of one input at which an output equals a number.

    Parameters
    ----------
    model : callable
        Takes an array for each input by name, or one array ``(n, inputs)``. Returns an array
        ``(n,)``, named ``y``, or a dict or frame of outputs. NaN marks a failed run.
    inputs : dict, pandas.Series or Inputs
        Numbers and distributions by name; see `Inputs`.
    for_ : str
        The input to solve for. The others are at their nominal values.
    equals : float
        The target.
    between : (float, float)
        The range to search.
    output : str, optional
        Needed if the model has several.
    at, over : optional
        Values of other inputs, and rows of them, as in `evaluate`; `over` may be a frame.
    scan : int
        The points at which the range is scanned. A narrower feature can be missed.
    vectorized : bool
        If False, `model` is called for one point at a time, with floats.
    stochastic : bool
        True is refused: a model with its own noise has no root.

    Returns
    -------
    Solution
        For each row, all its `roots`, and the `inputs` and `outputs` at the lowest; `warnings`
        names rows with none or several.

    Notes
    -----
    Cost: `scan` calls for each row, twice that for a positive range that spans a factor of 100,
    and about ten more for each root. Each sign change is refined by the method of [1]_, and each
    dip towards the target is searched for roots that the scan stepped over.

    References
    ----------
    .. [1] T. R. Chandrupatla, "A new hybrid quadratic/bisection algorithm for finding the zero of a
           nonlinear function without using derivatives", Advances in Engineering Software 28(3),
           145-149, 1997.

    Examples
    --------
    >>> import uq_service as uq
    >>> found = uq.solve(lambda x: x**2, {"x": 0}, for_="x", equals=2, between=(-3, 3))
    >>> [round(root, 4) for root in found.roots[0]]
    [-1.4142, 1.4142]
    """
    model, inputs = bind(
        model, inputs, vectorized, outputs=[output] if output else None, stochastic=stochastic
    )
    check_model(model.model.stochastic)
    grid, scanned = read_search(inputs, for_, between, at, over, scan)
    with under("equals"):
        target = finite(equals)
    if model.output_names:
        output_column(output, model.output_names)
    check_numbers(grid, curve_values(model))
    x = grid.points(inputs)
    unknown, followers = inputs.names.index(for_), inputs.followers([for_], held=grid.given)

    def run(values: Array, rows: Any) -> Array:
        points = x[np.ravel(rows).astype(int)]
        points[:, unknown] = np.ravel(values)
        return model(inputs.follow(points, followers))

    model.expect(len(x) * len(scanned))
    values, rows = np.tile(scanned, len(x)), np.repeat(np.arange(len(x)), len(scanned))
    step, parts = _SCANNED_CURVES if curve_values(model) else len(rows), []
    for first in range(0, len(rows), step):
        part = slice(first, first + step)
        parts.append(run(values[part], rows[part])[:, [output_column(output, model.output_names)]])
    column = output_column(output, model.output_names)
    curves = np.concatenate(parts).reshape(len(x), -1)

    def gap(values: Array, rows: Any) -> Array:
        return np.clip(run(values, rows)[:, column] - target, -_HUGE, _HUGE).reshape(values.shape)

    gaps = np.clip(curves - target, -_HUGE, _HUGE)
    # At an end of the range, no sign change shows a root that is missed only by rounding.
    ends = gaps[:, [0, -1]]
    gaps[:, [0, -1]] = np.where(np.abs(ends) <= _ROUNDING * abs(target), 0, ends)
    crossings = _search(gap, scanned, gaps, abs(target), model.model.stepwise)
    roots = crossings.roots
    x[:, unknown] = [found[0] if found else np.nan for found in roots]
    solved = ~np.isnan(x[:, unknown])
    y = np.full((len(x), len(model.output_names)), np.nan)
    y[solved] = model(inputs.follow(x, followers)[solved])
    goal = f"{model.output_names[column]} = {target:g}"
    return Solution(
        labelled(inputs.by_name(x), inputs.categories),
        by_name(model.output_names, y),
        tuple(map(tuple, roots)),
        grid,
        scanned,
        curves,
        (
            *unlearnt_warnings(model, [*grid.at, *grid.axes, for_]),
            *_warnings(goal, for_, scanned, curves, crossings),
        ),
        *(for_, model.output_names[column], target, units_of(model, inputs), model.curves),
    )


def check_model(stochastic: bool) -> None:
    if stochastic:
        raise InputError(
            "a stochastic model crosses its target by chance, so it has no root. Fit a surrogate "
            "to a design, and solve that with `using`."
        )


def read_search(
    inputs: Inputs,
    unknown: str,
    between: Sequence[float],
    at: Mapping[str, float | str] | None,
    over: Mapping[str, Any] | None,
    scan: int,
) -> tuple[Grid, Array]:
    """Check the options; return the grid and the values to scan."""
    grid = read_grid(inputs, at, over)
    with under("for"):
        known_input(unknown, inputs)
        refuse_category(unknown, inputs)
    for key, given in (("at", grid.at), ("over", grid.axes)):
        if unknown in given:
            raise InputError(f"'{unknown}' is the unknown. Remove it here.", key=(key, unknown))
    with under("between"):
        if np.shape(between) != (2,):
            raise InputError("write [lowest, highest].")
        low, high = map(finite, between)
        if not 0 < high - low < np.inf:
            raise InputError(f"write [lowest, highest]; found {low:g} and {high:g}.")
    if not isinstance(scan, int) or not 2 <= scan <= MOST_SCAN:
        raise InputError(f"should be a whole number from 2 to {MOST_SCAN:,}.", key=("scan",))
    scanned = np.linspace(low, high, scan)
    if 0 < _WIDE * low <= high:
        both = np.r_[scanned, np.geomspace(low, high, scan)]
        scanned = np.sort(both)[np.diff(np.log(np.sort(both)), prepend=-np.inf) > 1e-9]
    check_numbers(grid, len(scanned) + len(inputs.names))
    return grid, scanned


def most_calls(scanned: int) -> int:
    """For one row, if it has a single root or dip."""
    return scanned + 3 + _DIP_ITERATIONS + 2 * (2 + _ITERATIONS) + 1


def output_column(output: str | None, names: Sequence[str]) -> int:
    known = grouped(names)
    if output is None and len(known) > 1:
        raise InputError(f"name the output to solve. {suggest('', known)}", key=("output",))
    if output is not None and output not in known:
        raise InputError(f"'{output}' is not an output. {suggest(output, known)}", key=("output",))
    found = known[output or next(iter(known))]
    if found.axis:
        raise InputError(
            f"'{found.name}' is a curve, and one number is needed here. Derive one, such as "
            f"max({found.name}) or at({found.name}, {found.axis.values[-1]:g}), and solve that.",
            key=("output",),
        )
    return found.start


@dataclass(frozen=True)
class _Crossings:
    """By row: the roots, those of them at which the output steps across the target, and the
    places at which it passes the target with no root."""

    roots: list[list[float]]
    steps: list[list[float]]
    jumps: list[list[float]]


def _search(gap: Gap, scanned: Array, gaps: Array, size: float, stepwise: bool) -> _Crossings:
    from scipy.optimize.elementwise import find_minimum, find_root

    roots = [scanned[row == 0].tolist() for row in gaps]
    crossings = _Crossings(roots, [[] for _ in gaps], [[] for _ in gaps])
    signs, heights = np.sign(gaps), np.abs(gaps)
    rows, at = np.nonzero(signs[:, :-1] * signs[:, 1:] < 0)
    bounded = np.where(heights < _HUGE, heights, 0.0)
    reach = bounded[rows, at] + bounded[rows, at + 1]
    brackets = [(rows, scanned[at], scanned[at + 1], reach)]

    level = np.abs(signs[:, :-2] + signs[:, 1:-1] + signs[:, 2:]) == 3
    left, middle, right = heights[:, :-2], heights[:, 1:-1], heights[:, 2:]
    rows, at = np.nonzero(level & (middle < (1 - 1e-9) * left) & (middle <= right))
    if len(rows) and not stepwise:
        dip = find_minimum(
            lambda values, rows, sign: sign * gap(values, rows),
            (scanned[at], scanned[at + 1], scanned[at + 2]),
            args=(rows, signs[rows, at]),
            maxiter=_DIP_ITERATIONS,
        )
        reach = left[rows, at]
        touches = np.abs(dip.f_x) <= _TOLERANCE * (size or np.minimum(reach, 1.0))
        for row, value in zip(rows[touches], dip.x[touches], strict=True):
            roots[row].append(float(value))
        deep = (dip.f_x < 0) & ~touches
        brackets.append((rows[deep], scanned[at][deep], dip.x[deep], reach[deep]))
        brackets.append((rows[deep], dip.x[deep], scanned[at + 2][deep], reach[deep]))

    rows, low, high, reach = map(np.concatenate, zip(*brackets, strict=True))
    if len(rows):
        width = (_STEPWISE_TOLERANCE if stepwise else 1e-30) * (scanned[-1] - scanned[0])
        tolerances = {"xrtol": _TOLERANCE, "xatol": width}
        found = find_root(
            gap, (low, high), args=(rows,), tolerances=tolerances, maxiter=_ITERATIONS
        )
        step = np.where(found.f_x == 0, 0.0, np.abs(found.f_bracket).sum(axis=0))
        exact = step <= np.maximum(_NO_STEP * reach, 1e3 * _TOLERANCE * size)
        closed = exact | (step <= (_HUGE / 2 if stepwise else _SMALL_STEP * reach))
        closed &= np.isfinite(found.x)
        places = np.where(np.isnan(found.x), (low + high) / 2, found.x).tolist()
        for row, place, is_root, is_exact in zip(rows, places, closed, exact, strict=True):
            (roots if is_root else crossings.jumps)[row].append(place)
            if is_root and not is_exact:
                crossings.steps[row].append(place)
    for row in roots:
        row.sort()
    return crossings


def _warnings(
    goal: str,
    unknown: str,
    scanned: Array,
    curves: Array,
    crossings: _Crossings,
) -> Iterator[str]:
    size, roots = len(curves), crossings.roots
    span = f"{unknown} from {scanned[0]:g} to {scanned[-1]:g}"
    if none := [row for row in range(size) if not roots[row]]:
        seen = curves[none][~np.isnan(curves[none])]
        extent = f": the output runs from {seen.min():.6g} to {seen.max():.6g}" if len(seen) else ""
        yield (
            f"No root was found{where(len(none), size)}. No {span} gives {goal}{extent}. "
            "Change `between`, or raise `scan`."
        )
    if several := [row for row in roots if len(row) > 1]:
        listed = ", ".join(f"{root:.6g}" for root in several[0][:5])
        yield (
            f"There are several roots{where(len(several), size)}: {goal} at {unknown} = {listed}"
            f"{', ...' if len(several[0]) > 5 else ''}. The lowest is reported, and `roots` lists "
            "all that were found. Narrow `between` to choose."
        )
    if stepped := [row for row in crossings.steps if row]:
        yield (
            f"The output moves in small steps, so it only comes close to the target"
            f"{where(len(stepped), size)}: the root, {unknown} = {stepped[0][0]:.6g}, is where it "
            "steps across."
        )
    if passed := [row for row in crossings.jumps if row]:
        yield (
            f"The output jumps or fails across the target{where(len(passed), size)}, near "
            f"{unknown} = {passed[0][0]:.6g}; that is not a root."
        )
    if (failed := np.isnan(curves)).any():
        values = scanned[failed.any(axis=0)]
        yield (
            f"The output is undefined at {failed.sum():,} scanned points, with {unknown} from "
            f"{values[0]:g} to {values[-1]:g}; a root next to them would be missed."
        )
