"""A model at chosen points, with derivatives."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Protocol, runtime_checkable

import numpy as np

from uq_service.analysis.arguments import chosen
from uq_service.analysis.problem import InputsLike, ModelLike, bind, units_of
from uq_service.curves import by_name, curves_in, grouped, quantity_of
from uq_service.errors import InputError, under
from uq_service.execution.evaluator import Evaluator
from uq_service.exhibits.bars import with_bar
from uq_service.formulas.labels import labelled
from uq_service.formulas.slopes import set_slopes
from uq_service.inputs import Inputs
from uq_service.models.formula import FormulaModel
from uq_service.models.protocol import Array
from .differences import differentiate
from .grid import Grid, check_numbers, read_grid, refuse_category
from .sweep import Slopes, Sweep

_ROUNDING = 4 * np.finfo(float).eps
_DOUBTFUL = 1e-4  # relative error of a derivative
_NEGLIGIBLE = 1e-9  # elasticity
_MOST_NAMED = 4
_ONE_DRAW = (
    "The model is stochastic, so each row is one draw and differences between rows include its "
    "noise. For its mean, fit a surrogate to a design and evaluate that with `using`."
)


@runtime_checkable
class Differentiable(Protocol):
    """A model that can do better than differences."""

    def slopes(self, x: Array, column: int) -> tuple[Array, Array]:
        """The outputs' derivatives by one input, and their errors; NaN where it cannot."""


@with_bar
def evaluate(
    model: ModelLike,
    inputs: InputsLike,
    *,
    at: Mapping[str, float | str] | None = None,
    over: Mapping[str, Any] | None = None,
    one_at_a_time: bool = False,
    derivatives: Sequence[str] = (),
    outputs: Sequence[str] | None = None,
    seed: int = 0,
    vectorized: bool = True,
    stochastic: bool = False,
) -> Sweep:
    """Run the model at the inputs' nominal values, changed by `at` and varied by `over`.

    Parameters
    ----------
    model : callable
        Takes an array for each input by name, or one array ``(n, inputs)``. Returns an array
        ``(n,)``, named ``y``, or a dict or frame of outputs. NaN marks a failed run.
    inputs : dict, pandas.Series or Inputs
        Numbers and distributions by name; see `Inputs`.
    at : dict or pandas.Series, optional
        Values of inputs.
    over : dict or pandas.DataFrame, optional
        For each input to vary, a list of values or ``{"from": a, "to": b, "size": n}``; the rows
        are all their combinations. A frame is run row by row.
    one_at_a_time : bool
        Vary each input of `over` alone.
    derivatives : list of str
        The inputs to differentiate by.
    outputs : list of str, optional
        Those to report; by default all.
    seed : int
        Fixes the noise of a stochastic model.
    vectorized : bool
        If False, `model` is called for one point at a time, with floats.
    stochastic : bool
        If True, `model` draws its own random numbers. Each call is handed an int `seed` if it takes
        one; given arrays, it must draw afresh for every point. `derivatives` are then refused.

    Returns
    -------
    Sweep
        Arrays with a value for each row: `inputs` and `outputs` by name, and `derivatives`,
        `derivative_errors` and `elasticities` by output and then by input. A curve's arrays are
        ``(rows, points)``, along its axis in `axes`.

    Notes
    -----
    Cost: one call for each row, and about ten more for each of its derivatives, which are
    differences extrapolated to a step of zero [1]_.

    References
    ----------
    .. [1] C. J. F. Ridders, "Accurate computation of F'(x) and F'(x) F''(x)", Advances in
           Engineering Software 4(2), 75-76, 1982.

    Examples
    --------
    >>> import uq_service as uq
    >>> sweep = uq.evaluate(lambda x: x**3, {"x": 1}, over={"x": [1, 2]}, derivatives=["x"])
    >>> sweep.outputs["y"].tolist(), sweep.derivatives["y"]["x"].round(4).tolist()
    ([1.0, 8.0], [3.0, 12.0])
    """
    model, inputs = bind(
        model, inputs, vectorized, outputs=outputs, stochastic=stochastic, seed=seed
    )
    grid = read_grid(inputs, at, over, one_at_a_time)
    columns = slope_columns(derivatives, inputs)
    check_derivatives(derivatives, model.model.stochastic)
    if columns and model.model.stepwise:
        raise InputError(
            "the model's outputs move in small steps, so they have no derivatives. Fit a "
            "surrogate, and differentiate that with `using`.",
            key=("derivatives",),
        )
    if model.output_names:
        check_outputs(grid, inputs, model.output_names, outputs, len(columns))
    x = grid.points(inputs)
    model.expect(len(x))
    y = model(x)
    kept = check_outputs(grid, inputs, model.output_names, outputs, len(columns))
    names = [model.output_names[index] for index in kept]
    slopes, errors = np.empty((2, len(kept), len(columns), len(x)))
    for number, column in enumerate(columns):
        slope, error = _derivatives(model, inputs, x, y, column, kept, grid)
        slopes[:, number], errors[:, number] = slope.T + 0.0, error.T
    values = y[:, kept].T
    with np.errstate(all="ignore"):
        leverage = x[:, columns].T / np.where(values == 0, np.nan, values)[:, None]

    def nested(array: Array) -> Slopes:
        rows = by_name(names, np.moveaxis(array, 0, -1)).items()
        return {name: dict(zip(derivatives, row, strict=True)) for name, row in rows if columns}

    warnings = [
        *unlearnt_warnings(model, [*grid.at, *grid.axes, *derivatives]),
        *[_ONE_DRAW] * model.model.stochastic,
        *_output_warnings(names, values, bool(columns)),
        *_slope_warnings(names, derivatives, values, slopes, errors, leverage),
    ]
    return Sweep(
        labelled(inputs.by_name(x), inputs.categories),
        by_name(names, values.T),
        nested(slopes),
        nested(errors),
        nested(slopes * leverage + 0.0),
        grid,
        tuple(warnings),
        units_of(model, inputs),
        {name: model.curves[name] for name in curves_in(names)},
    )


def unlearnt_warnings(model: Evaluator, varied: Sequence[str]) -> Iterator[str]:
    """A surrogate is flat in an input that its runs never varied, whatever the true model does."""
    from uq_service.models.surrogate import SurrogateModel

    if isinstance(model.model, SurrogateModel):
        fitted = model.model.surrogate
        for name in dict.fromkeys(varied):
            if name in fitted.constants or name not in fitted.input_names:
                yield (
                    f"{name} did not vary in the runs that the surrogate was fitted to, so its "
                    "effect on the model is missing here: only derived outputs that name it "
                    f"respond. Give {name} a distribution and fit again, or run the true model."
                )


def check_derivatives(derivatives: Sequence[str], stochastic: bool) -> None:
    if stochastic and len(derivatives):
        raise InputError(
            "a stochastic model's differences are mostly noise. Fit a surrogate to a design, and "
            "differentiate that with `using`.",
            key=("derivatives",),
        )


def slope_columns(derivatives: Sequence[str], inputs: Inputs) -> list[int]:
    columns = chosen("derivatives", derivatives, inputs.names, "input") if len(derivatives) else []
    with under("derivatives"):
        for name in derivatives:
            refuse_category(name, inputs)
    return columns


def check_outputs(
    grid: Grid, inputs: Inputs, known: Sequence[str], outputs: Sequence[str] | None, slopes: int
) -> list[int]:
    """The columns of the wanted outputs."""
    kept = chosen("outputs", outputs, known, "output")
    check_numbers(grid, len(inputs.names) + len(kept) * (1 + 3 * slopes))
    return kept


def _derivatives(
    model: Evaluator, inputs: Inputs, x: Array, y: Array, column: int, kept: list[int], grid: Grid
) -> tuple[Array, Array]:
    slope, error = (part[:, kept] for part in _exact(model, x, y, column))
    if followers := inputs.followers([inputs.names[column]], held=grid.given):
        # They move with it, and only differences take that in.
        slope[:] = np.nan
    defined = np.isfinite(y[:, kept])
    lacking = defined & ~np.isfinite(slope)
    if (rows := lacking.any(axis=1)).any():
        marginal = inputs.marginals.get(inputs.names[column])
        with _probing(model):
            other, its_error = differentiate(
                lambda points: model(inputs.follow(points.copy(), followers))[:, kept],
                x[rows],
                np.where(lacking, y[:, kept], np.nan)[rows],
                column,
                spread=marginal.spread if marginal else None,
                support=marginal.support if marginal else (-np.inf, np.inf),
                costly=model.model.costly,
            )
        slope[lacking], error[lacking] = other[lacking[rows]], its_error[lacking[rows]]
    return np.where(defined, slope, np.nan), np.where(defined, error, np.nan)


@contextmanager
def _probing(model: Evaluator) -> Iterator[None]:
    """A step past the edge of the domain is no failure of the points that were asked for."""
    failed, remarks = model.tally.failed, model.tally.remarks.copy()
    yield
    model.tally.failed, model.tally.remarks = failed, remarks


def _exact(model: Evaluator, x: Array, y: Array, column: int) -> tuple[Array, Array]:
    """Derivatives without differences, carried through the derived outputs; else NaN."""
    inner = model.model
    slope, error = np.full((2, *y.shape), np.nan)
    own = len(inner.output_names)
    values = dict(zip(model.input_names + model.output_names, np.hstack([x, y]).T, strict=True))
    seed = {model.input_names[column]: 1.0}

    def stacked(parts: list[Any]) -> Array:
        return np.column_stack([np.broadcast_to(part, len(x)) for part in parts])

    if isinstance(inner, Differentiable):
        slope[:, :own], error[:, :own] = inner.slopes(x, column)
    elif isinstance(inner, FormulaModel):
        slope[:, :own] = stacked(set_slopes(inner.formulas, values, seed))
        error[:, :own] = _ROUNDING * np.abs(slope[:, :own])
    else:
        return slope, error
    if model.derived:
        known = dict(zip(inner.output_names, slope.T, strict=False))
        slope[:, own:] = stacked(set_slopes(model.derived, values, seed | known))
        error[:, own:] = _ROUNDING * np.abs(slope[:, own:])
        for output in grouped(inner.output_names).values():
            errors = dict(zip(output.columns, error.T[output.span], strict=True))
            error[:, own:] += np.abs(stacked(set_slopes(model.derived, values, errors)))
    return slope, error


def where(count: int, size: int) -> str:
    """Words that place a finding among the rows."""
    return "" if size == 1 else f" in {count:,} of {size:,} rows"


def _output_warnings(names: Sequence[str], values: Array, elastic: bool) -> Iterator[str]:
    for name, output in grouped(names).items():
        row = values[output.span]
        findings = [
            (np.isinf(row), "is infinite", "so it is given as null"),
            (np.isnan(row), "is undefined or its run failed", "so it is given as null"),
            ((row == 0) & (elastic and not output.axis), "is 0", "where it has no elasticity"),
        ]
        for found, what, outcome in findings:
            if count := int(found.any(axis=0).sum()):
                partly = "" if found[:, found.any(axis=0)].all() else " along part of its axis"
                yield f"{name} {what}{partly}{where(count, row.shape[1])}, {outcome}."


def _slope_warnings(
    names: Sequence[str],
    by: Sequence[str],
    values: Array,
    slopes: Array,
    errors: Array,
    leverage: Array,
) -> Iterator[str]:
    missing = np.isnan(slopes) & np.isfinite(values)[:, None]
    # A slope that is 0 within a tiny error is not in doubt.
    harmless = (np.abs(slopes) <= errors) & (
        (errors * np.abs(leverage) < _NEGLIGIBLE) & (leverage != 0)
        | (errors < _NEGLIGIBLE * np.fmax(np.abs(values), 1.0)[:, None])
    )
    for curve in (each.span for each in grouped(names).values() if each.axis):
        # Where a curve's slope passes through 0, its digits count against the largest.
        harmless[curve] |= errors[curve] <= _DOUBTFUL * np.fmax.reduce(np.abs(slopes[curve]))
    doubtful = (errors > _DOUBTFUL * np.abs(slopes)) & ~harmless
    for found, text in (
        (missing, "No derivative exists for {}: the output jumps there, or fails on both sides."),
        (
            doubtful,
            "Fewer than four digits are sure in {}: the output has a kink or numerical noise "
            "there. See `derivative_errors`.",
        ),
    ):
        places = np.argwhere(found.any(axis=2))
        pairs = list(dict.fromkeys(f"d{quantity_of(names[i])}/d{by[j]}" for i, j in places))
        if pairs:
            more = f" and {len(pairs) - _MOST_NAMED} more" if len(pairs) > _MOST_NAMED else ""
            rows = where(int(found.any(axis=(0, 1)).sum()), values.shape[1])
            yield text.format(", ".join(pairs[:_MOST_NAMED]) + more + rows)
