"""Shapley effects: shares of the variance that sum to 1, with correlated inputs too."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surrogates.activity import counting
from uq_service.analysis.arguments import whole_number
from uq_service.analysis.problem import InputsLike, ModelLike, bind, units_of
from uq_service.errors import InputError
from uq_service.execution.evaluator import Evaluator
from uq_service.exhibits.bars import with_bar
from uq_service.exhibits.kinds import Findings
from uq_service.exhibits.wording import listing, percent
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array
from . import arguments
from . import findings as shared
from .along import (
    LEAST_PILOT_ROWS,
    Selection,
    block_rows,
    check_room,
    flat,
    pilot_rows,
    weighted_sum,
    weights_of,
    worst_failures,
)
from .along_findings import IndicesResult
from .noise import LABEL, beside_inputs, noise_fields, run_with_seeds, silence_warnings
from .outputs import (
    Scaling,
    constant_warning,
    failure_warning,
    plateau_half_width,
    power_sums,
    size_warnings,
    variance_warnings,
    wild_half_width,
)
from .replicates import EDGES, Replicates, shortest_steps, shrink, unrepeated
from .sampling import (
    BATCHES,
    batch_slices,
    jackknife,
    pair,
    share_interval,
    task_rows,
    uniform_blocks,
)

Order = NDArray[np.intp]

LEAST_SIZE = BATCHES
MOST_SIZE = 2**22
MOST_INPUTS = 100
#: They hold all the replicates.
_PILOT_ROWS = EDGES[-1]
_TOTALS = 5


@dataclass(frozen=True)
class ShapleyIndex:
    """An input's share of the variance; NaN where undefined."""

    shapley: float
    shapley_interval: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class ShapleyIndices(IndicesResult):
    #: By output, then by input.
    indices: Mapping[str, Mapping[str, ShapleyIndex]]
    #: For a curve, an array along its axis.
    variance: Mapping[str, Any]
    #: By output, the runs that gave no finite value.
    failed: Mapping[str, int]
    model_calls: int
    warnings: tuple[str, ...] = ()
    #: By output, the share that a stochastic model keeps with every input fixed.
    noise: Mapping[str, ShapleyIndex] = field(default_factory=dict)

    @cached_property
    def findings(self) -> Findings:
        summary = [
            f"{name}: {_sentence(indices, self.noise.get(name), not self.failed[name])}"
            f"{self._phases(name, 'shapley')}."
            for name, indices in self.indices.items()
        ]
        fields = shared.index_fields(self.indices, self.variance) | noise_fields(self.noise)
        shown = {"shapley": "share of the variance"}
        along = self._along_findings("Shapley effects", shown, self.variance)
        return shared.index_findings(
            Findings(fields, summary, self.warnings) + along,
            "Shapley effects",
            beside_inputs(self.indices, self.noise),
            {"shapley": None},
            "share of the variance",
            "Whiskers are 95% intervals. Inputs split what they share through interaction or "
            "correlation, so the shares sum to 1.",
        )


def check_shapley(inputs: Inputs) -> None:
    if len(arguments.factors(inputs)) > MOST_INPUTS:
        raise InputError(
            f"shapley takes at most {MOST_INPUTS} random inputs; there are {inputs.dimension}. "
            "Fix those that matter least; `given_data` can rank them."
        )
    if obstacle := arguments.beyond_shapley(inputs):
        raise InputError(
            f"shapley cannot share the variance between them when {obstacle}. Use `given_data`, "
            f"or {arguments.TOGETHER}."
        )


@with_bar
def shapley(
    model: ModelLike,
    inputs: InputsLike,
    *,
    size: int = 8_192,
    outputs: Sequence[str] | None = None,
    seed: int = 0,
    vectorized: bool = True,
    stochastic: bool = False,
) -> ShapleyIndices:
    """Shapley effects: shares of the variance that sum to 1, with correlated inputs too.

    Parameters
    ----------
    model : callable
        Takes an array for each input by name, or one array ``(n, inputs)``. Returns an array
        ``(n,)``, named ``y``, or a dict or frame of outputs. NaN marks a failed run.
    inputs : dict, pandas.Series or Inputs
        Numbers and distributions by name; see `Inputs`.
    size : int
        The rows of the design.
    outputs : list of str, optional
        Those to analyse; by default all.
    seed : int
        Fixes every random draw.
    vectorized : bool
        If False, `model` is called for one point at a time, with floats.
    stochastic : bool
        If True, `model` draws its own random numbers. Each call is handed an int `seed` if it takes
        one; given arrays, it must draw afresh for every point.

    Returns
    -------
    ShapleyIndices
        ``indices[output][input]`` has `shapley` and its 95% `shapley_interval`. Also `variance`,
        `model_calls` and `warnings`. For a stochastic model, ``noise[output]`` has the share that
        is left with every input fixed. A curve's `indices` are weighted by the variance along its
        axis; ``along[curve][input]`` has them as arrays.

    Notes
    -----
    Cost: ``size * (d + 1)`` calls for d random inputs. The effects are those of [1]_. As in [2]_,
    each row draws the inputs afresh one after another, in a random order; here each is drawn given
    those not yet redrawn. An input is credited with the growth of half the squared change of the
    output, whose mean is the variance that the redrawn inputs hold. A stochastic model adds 1 to d.

    References
    ----------
    .. [1] E. Song, B. L. Nelson and J. Staum, "Shapley effects for global sensitivity analysis:
           theory and computation", SIAM/ASA Journal on Uncertainty Quantification 4(1), 1060-1083,
           2016.
    .. [2] T. Goda, "A simple algorithm for global sensitivity analysis with Shapley effects",
           Reliability Engineering & System Safety 213, 107702, 2021.

    Examples
    --------
    Of the variance of ``2 a + 2 a b``, ``a`` has one half alone, and shares the other with ``b``.

    >>> from math import isclose
    >>> import uq_service as uq
    >>> from scipy import stats
    >>> inputs = {"a": stats.norm(), "b": stats.norm()}
    >>> effects = uq.shapley(lambda a, b: 2 * a + 2 * a * b, inputs).indices["y"]
    >>> isclose(effects["a"].shapley, 3 / 4, abs_tol=0.1)
    True
    """
    model, inputs = bind(
        model, inputs, vectorized, outputs=outputs, stochastic=stochastic, seed=seed
    )
    size = whole_number("size", size, LEAST_SIZE, MOST_SIZE)
    check_shapley(inputs)
    count, noisy = inputs.dimension, model.model.stochastic
    calls = size * (width := count + 1 + noisy)
    check_room(model, outputs, LEAST_PILOT_ROWS * width)
    model.expect(calls)

    pilot = pilot_rows(model, width, min(size, _PILOT_ROWS))
    replicates = {} if noisy else shortest_steps(seed, 3 * count, count, _alone(count), len(pilot))
    blocks = _run(inputs, seed, model, pilot, replicates)
    order, y = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    selection = Selection.of(model, outputs)
    columns = selection.columns
    scaling = Scaling.of(y[..., columns])
    sums = _sums(order, scaling(y[..., columns]), 0, size)
    task = partial(_sum_rows, inputs, seed, size, columns, scaling)
    for more in model.map(task, task_rows(model, range(pilot.stop, size), width)):
        sums += more

    estimates, half_widths = jackknife(_shares, sums)
    usable, failed, tied, squares, fourth_powers = sums[..., -_TOTALS:].sum(axis=0).T
    constant = scaling.constant(estimates[:, 0])
    steps = {row: order[row].tolist().index(moved) for row, moved in replicates.items()}
    with np.errstate(all="ignore"):
        std = np.sqrt(estimates[:, 0]) * scaling.scale
        variances = estimates[:, 0] * scaling.scale**2
        wild = wild_half_width(half_widths[:, 0] / estimates[:, 0], squares, fourth_powers)
    plateau = plateau_half_width(tied, size)
    indices, along, noise, variance, failures, warnings = {}, {}, {}, {}, {}, []
    for name, output in counting(selection.quantities.items(), "effects of output"):
        at = output.span
        level = constant[at] | (flat(scaling.centre[at], std[at]) if output.axis else False)
        defined = ~level & (usable[at] >= LEAST_SIZE / 2)
        weights = weights_of(scaling.scale[at], defined)
        widest = at.start + int(np.nan_to_num(weights * estimates[at, 0]).argmax())
        whole, half_width = jackknife(partial(_whole_shares, weights), sums[:, at])
        intervals = share_interval(whole[1:], np.maximum(half_width[1:], plateau[widest]))
        found = [*map(ShapleyIndex, np.clip(whole[1:], 0, 1).tolist(), map(pair, intervals))]
        if noisy:
            noise[name] = found.pop()
        indices[name] = dict(zip(inputs.random_names, found, strict=True))
        own = np.where(level, 0.0, variances[at])
        variance[name] = own if output.axis else float(own[0])
        if output.axis:
            shares = np.where(defined, estimates[at, 1:].T, np.nan)
            least = np.maximum(plateau, wild)[at]
            ends = share_interval(shares, np.maximum(half_widths[at, 1:].T, least))
            along[name] = {
                input_: SimpleNamespace(shapley=np.clip(each, 0, 1), shapley_interval=interval)
                for input_, each, interval in zip(
                    [*inputs.random_names, LABEL], shares, ends, strict=False
                )
            }
        column, failures[name] = columns[widest], worst_failures(failed[at], defined)
        pairs = [y[row, step : step + 2, column].tolist() for row, step in steps.items()]
        warnings += unrepeated(model.output_names[column], pairs, y[..., column])
        warnings += [constant_warning(name)] * bool(level.all())
        if failures[name]:
            warnings.append(failure_warning(name, failures[name], calls, defined=defined.any()))
        if defined.any():
            doubt = half_width[0] / whole[0]
            warnings += variance_warnings(name, doubt, squares[widest], fourth_powers[widest])
    if noisy:
        warnings += silence_warnings([index.shapley for index in noise.values()])
    return ShapleyIndices(
        indices=indices,
        variance=variance,
        failed=failures,
        model_calls=calls,
        warnings=(*warnings, *inputs.sampling_warnings(size), *size_warnings(size)),
        noise=noise,
        along=along,
        axes=selection.axes,
        units=units_of(model, inputs),
    )


def _alone(count: int) -> list[list[int]]:
    return [[place] for place in range(count)]


def _run(
    inputs: Inputs, seed: int, model: Evaluator, rows: range, replicates: Replicates
) -> Iterator[tuple[Order, Array]]:
    """Blocks of orders `(n, dimension)`, and outputs before and after each redrawing.

    A stochastic model's seed counts as one more input, the last. It is always redrawn first, so
    the others share the variance of the mean output, however the model uses its seed.
    """
    from scipy.special import ndtri

    count = inputs.dimension
    correlation = np.eye(count) if inputs.copula_correlation is None else inputs.copula_correlation
    step = block_rows(model, count + 1)
    for start, block in zip(rows[::step], uniform_blocks(seed, 3 * count, rows, step), strict=True):
        old, new, keys = np.hsplit(block, 3)
        shrink(old, new, start, replicates, _alone(count))
        # Column k of a Cholesky factor moves input k and later ones, so the last is redrawn first.
        order = np.argsort(keys, axis=1, kind="stable")
        old, new = (ndtri(np.take_along_axis(p, order, axis=1))[..., None] for p in (old, new))
        factor = np.linalg.cholesky(correlation[order[:, :, None], order[:, None, :]])
        columns = np.take_along_axis(factor, np.argsort(order)[..., None], axis=1).swapaxes(1, 2)
        moves = [(columns * old).sum(axis=1, keepdims=True), (columns * (new - old))[:, ::-1]]
        scores = np.concatenate(moves, axis=1).cumsum(axis=1)
        x = inputs.from_scores(scores.reshape(-1, count))
        if model.model.stochastic:
            x = x.reshape(len(block), count + 1, -1).swapaxes(0, 1)[[0, *range(count + 1)]]
            y = run_with_seeds(model, x, [0] + [1] * (count + 1))
            yield np.insert(order[:, ::-1], 0, count, axis=1), y.swapaxes(0, 1)
        else:
            yield order[:, ::-1], model(x).reshape(len(block), count + 1, -1)


def _sums(order: Order, y: Array, start: int, size: int) -> Array:
    """By batch and output: each input's credit, then five totals.

    These are the usable rows, failed runs, ties, and the second and fourth powers at a row's ends.
    """
    failed = np.isnan(y).sum(axis=1, keepdims=True)
    growth = np.where(failed, 0, np.diff((y - y[:, :1]) ** 2 / 2, axis=1))
    credit = np.take_along_axis(growth, np.argsort(order)[..., None], axis=1)
    powers = np.stack(power_sums(y[:, [0, -1]], axis=1), axis=1)
    totals = failed == 0, failed, y[:, :1] == y[:, -1:], powers
    by_row = np.concatenate([credit, *totals], axis=1).swapaxes(1, 2)
    sums = np.zeros((BATCHES, *by_row.shape[1:]))
    for batch, rows in batch_slices(start, len(y), size):
        sums[batch] = by_row[rows].sum(axis=0)
    return sums


def _sum_rows(
    inputs: Inputs,
    seed: int,
    size: int,
    columns: list[int],
    scaling: Scaling,
    model: Evaluator,
    rows: range,
) -> Array:
    shares = inputs.dimension + model.model.stochastic
    sums, start = np.zeros((BATCHES, len(columns), shares + _TOTALS)), rows.start
    for order, y in _run(inputs, seed, model, rows, {}):
        sums += _sums(order, scaling(y[..., columns]), start, size)
        start += len(y)
    return sums


def _shares(sums: Array) -> Array:
    """The variance, then each input's share of it."""
    credit, usable = sums[..., :-_TOTALS], sums[..., -_TOTALS, None]
    total = credit.sum(axis=-1, keepdims=True)
    return np.concatenate([total / usable, credit / total], axis=-1)


def _whole_shares(weights: Array, sums: Array) -> Array:
    """As `_shares`, for the weighted sum of the columns' variances."""
    parts = weighted_sum(sums[..., :-_TOTALS] / sums[..., -_TOTALS, None], weights, axis=-2)[:, 0]
    total = parts.sum(axis=-1, keepdims=True)
    return np.concatenate([total, parts / total], axis=-1)


def _sentence(
    indices: Mapping[str, ShapleyIndex], noise: ShapleyIndex | None, complete: bool
) -> str:
    if not shared.ranked(indices, "shapley"):
        return "its indices are undefined"
    sentence = shared.leading_shares(indices, "shapley")
    idle = shared.negligible({name: index.shapley_interval[1] for name, index in indices.items()})
    if idle and complete:
        sentence += f"; under {shared.NEGLIGIBLE:.0%} is due to {listing(idle)}"
    if noise:
        sentence += f"; {percent(noise.shapley, noise.shapley_interval)} is its own noise"
    return sentence
