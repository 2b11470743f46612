"""Sensitivity from runs that have already been made, whatever their design."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import nan
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrogates.activity import counting
from uq_service.curves import curves_in, grouped
from uq_service.errors import InputError
from uq_service.exhibits.bars import with_bar
from uq_service.exhibits.kinds import Findings, Layer, Panel
from uq_service.exhibits.wording import Units, listing
from uq_service.models.protocol import Array
from uq_service.tables.frames import check_paired, coded, is_frame, is_series, numeric_columns
from . import findings as shared
from .along import flat, weights_of
from .along_findings import IndicesResult
from .outputs import Scaling, constant_warning, failure_warning

LEAST_ROWS = 20
_THRESHOLDS = 24
_CORRELATED = 0.3
_MOST_COMPARED = 10
#: The share of the variance in one row beyond which the estimates' errors are not normal.
_DOMINANT_ROW = 0.25
#: A curve's moment-independent index is taken on so many of its points, as each needs every
#: threshold; its other indices are worked out so many points at a time.
_PROBED_POINTS, _TILE = 16, 64

Columns = Mapping[str, ArrayLike] | ArrayLike


@dataclass(frozen=True)
class GivenDataIndex:
    """An input's indices with 95% intervals; NaN where undefined.

    An input with no effect passes a `floor` one time in twenty.
    """

    #: The share of the variance that the input explains alone.
    first: float
    first_interval: tuple[float, float]
    first_floor: float
    #: The Cramér–von Mises index: 0 if the output's distribution does not depend on the input,
    #: and 1 if the input fixes the output.
    moment_independent: float
    moment_independent_interval: tuple[float, float]
    moment_independent_floor: float


@dataclass(frozen=True, kw_only=True)
class GivenDataIndices(IndicesResult):
    #: By output, then by input.
    indices: Mapping[str, Mapping[str, GivenDataIndex]]
    #: The rows that each output's indices rest on.
    rows: Mapping[str, int]
    warnings: tuple[str, ...] = ()

    @cached_property
    def findings(self) -> Findings:
        summary = [
            f"{name}: {_sentence(indices)}{self._phases(name, 'first')}."
            for name, indices in self.indices.items()
        ]
        fields = shared.index_fields(self.indices) | {"rows": self.rows}
        along = self._along_findings("First-order indices", {"first": "first-order share"}, {})
        return shared.index_findings(
            Findings(fields, summary, self.warnings) + along,
            "Indices from the given runs",
            self.indices,
            {"first": "first order", "moment_independent": "moment-independent"},
            "index",
            "Whiskers are 95% intervals. An input with no effect passes the noise floor one time "
            "in twenty.",
            decorate=lambda panel, output: _with_floor(panel, self.indices[output]),
        )


_UNDEFINED = GivenDataIndex(nan, (nan, nan), nan, nan, (nan, nan), nan)


def check_rows(rows: int) -> None:
    if rows < LEAST_ROWS:
        raise InputError(f"given_data needs {LEAST_ROWS} rows or more; there are {rows}. Add runs.")


@with_bar
def given_data(x: Columns, y: Columns) -> GivenDataIndices:
    """First-order and moment-independent indices from runs that were already made.

    Parameters
    ----------
    x : pandas.DataFrame, dict of arrays, or array (n, inputs)
        The inputs of 20 runs or more, from any design. A column of text, or a pandas
        categorical, holds categories.
    y : pandas.DataFrame, pandas.Series, dict of arrays, or array (n,) or (n, outputs)
        Their outputs, paired with `x` by position. NaN marks a failed run. Columns named as
        ``T[t=0]``, ``T[t=0.5]`` and so on are a curve.

    Returns
    -------
    GivenDataIndices
        ``indices[output][input]`` has `first` and `moment_independent`, each with a 95% interval
        and a noise floor. They describe the spread of these rows. A curve's are weighted by the
        variance along its axis; ``along[curve][input]`` has `first` as an array.

    Notes
    -----
    Cost: no calls. The rows are cut into classes of each input, as in [1]_. The
    moment-independent index is the Cramér-von Mises one [2]_.

    References
    ----------
    .. [1] E. Plischke, E. Borgonovo and C. L. Smith, "Global sensitivity measures from given data",
           European Journal of Operational Research 226(3), 536-550, 2013.
    .. [2] F. Gamboa, T. Klein and A. Lagnoux, "Sensitivity analysis based on Cramér-von Mises
           distance", SIAM/ASA Journal on Uncertainty Quantification 6(2), 522-548, 2018.

    Examples
    --------
    Of the variance of ``2 a + b``, ``a`` explains 4/5.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import uq_service as uq
    >>> x = pd.DataFrame(np.random.default_rng(1).random((5000, 2)), columns=["a", "b"])
    >>> a, b = uq.given_data(x, 2 * x["a"] + x["b"]).indices["y"].values()
    >>> print(f"{a.first:.1f} {b.first:.1f}")
    0.8 0.2
    """
    check_paired(x, y, "y")
    categories: dict[str, tuple[str, ...]] = {}
    if is_series(x):
        x = _framed(x, "x")
    if hasattr(x, "items"):
        x, categories = coded(x, "x")
    return given_indices(_columns(x, "x"), _columns(y, "y"), categories)


def given_indices(
    inputs: Mapping[str, Array],
    outputs: Mapping[str, Array],
    categories: Mapping[str, Sequence[str]],
    units: Units | None = None,
) -> GivenDataIndices:
    """As `given_data`; the column of an input with `categories` holds their positions."""
    lengths = sorted({len(column) for column in [*inputs.values(), *outputs.values()]})
    if len(lengths) > 1:
        raise InputError(f"the columns have {lengths[0]} to {lengths[-1]} rows. Give them as many.")
    check_rows(size := lengths[0])
    for name, column in inputs.items():
        if not np.isfinite(column).all():
            raise InputError(f"'{name}' is not finite in every row. Mend or remove those rows.")
        if name in categories and not _repeats(column):
            raise InputError(
                f"'{name}' has {len(np.unique(column)):,} categories in {size:,} rows, too few "
                "rows for each. Merge some, or leave it out."
            )

    indices, along, rows, warnings = {}, {}, {}, _design_warnings(inputs, categories)
    for name, output in counting(grouped(outputs).items(), "indices of output"):
        y = np.column_stack([outputs[column] for column in output.columns])
        # A point of a curve with too few values, like log(0), must not fail every run.
        known = np.isfinite(y).sum(axis=0) >= LEAST_ROWS
        usable = np.isfinite(y[:, known] if known.any() else y).all(axis=1)
        rows[name] = count = int(usable.sum())
        scaling, varying = Scaling.of(y), np.zeros(len(known), dtype=bool)
        values = scaling(y[usable]).T
        if defined := count >= LEAST_ROWS:
            values -= values.mean(axis=1, keepdims=True)
            varying = known & ~scaling.constant(variance := values.var(axis=1))
            if output.axis:
                varying &= ~flat(scaling.centre, np.sqrt(variance) * scaling.scale)
            warnings += [constant_warning(name)] * (not varying.any())
        indices[name], courses = dict.fromkeys(inputs, _UNDEFINED), dict[str, Array]()
        if varying.any():
            values = (values * np.sqrt(weights_of(scaling.scale, varying))[:, None])[varying]
            x = {input_: column[usable] for input_, column in inputs.items()}
            indices[name], courses = _indices(x, values, categories)
            squares = np.sum(values**2, axis=0)
            if squares.max() > max(_DOMINANT_ROW, 12 / count) * squares.sum():
                warnings.append(
                    f"One row carries much of the variance of {name}, so its first-order "
                    "indices are doubtful. Rely on the moment-independent ones."
                )
        if output.axis:
            along[name] = {input_: _course(courses.get(input_), varying) for input_ in inputs}
        if count < size:
            warnings.append(failure_warning(name, size - count, size, defined=defined))
    return GivenDataIndices(
        indices=indices,
        rows=rows,
        warnings=tuple(warnings),
        along=along,
        axes=curves_in(outputs, units),
        units=units or Units(),
    )


def _course(estimates: Array | None, varying: Any) -> SimpleNamespace:
    """The first-order index at every point, from its `estimates` at the `varying` ones."""
    found = np.full((len(varying), 4), nan)
    if estimates is not None:
        found[varying] = estimates
    return SimpleNamespace(first=found[:, 0], first_interval=found[:, 1:3], first_floor=found[:, 3])


def _framed(series: Any, letter: str) -> Any:
    return series.to_frame(series.name if isinstance(series.name, str) else letter)


def _columns(given: Columns, letter: str) -> dict[str, Array]:
    table: Any = given
    if is_series(table):
        table = _framed(table, letter)
    if is_frame(table) and len(table.columns):
        return numeric_columns(table, letter)
    try:
        if hasattr(given, "items"):
            columns = {str(name): np.asarray(column, dtype=float) for name, column in given.items()}
        elif (array := np.asarray(given, dtype=float)).ndim == 2:
            columns = {f"{letter}{number}": column for number, column in enumerate(array.T, 1)}
        else:
            columns = {letter: array}
    except (TypeError, ValueError):
        columns = {}
    if not columns or any(column.ndim != 1 for column in columns.values()):
        raise InputError(
            "should be columns of numbers: a mapping from names, or an array (rows, columns).",
            key=(letter,),
        )
    return columns


def _repeats(positions: Array) -> bool:
    """Whether there are two rows to a category. With one, it would explain anything."""
    return 2 * len(np.unique(positions)) <= len(positions)


def _design_warnings(
    inputs: Mapping[str, Array], categories: Mapping[str, Sequence[str]]
) -> list[str]:
    from scipy.stats import rankdata

    varying = [name for name, column in inputs.items() if column.min() < column.max()]
    warnings = [
        f"{name} is the same in every row, so its indices are undefined."
        for name in inputs
        if name not in varying
    ]
    if len(varying) > 1:
        # Categories have no order, so each of the commonest is ranked against the rest.
        series = [(name, name, inputs[name]) for name in varying if name not in categories]
        for name in (name for name in varying if name in categories):
            counts = np.bincount(inputs[name].astype(int))
            for at in np.argsort(-counts)[: min(_MOST_COMPARED, np.count_nonzero(counts))]:
                series.append((name, f"{name} = {categories[name][at]}", inputs[name] == at))
        owners, titles, columns = zip(*series, strict=True)
        ranks = np.triu(np.corrcoef([rankdata(column) for column in columns]), 1)
        ranks[np.array(owners)[:, None] == np.array(owners)] = 0
        i, j = np.unravel_index(np.abs(ranks).argmax(), ranks.shape)
        by_chance = np.sqrt((4 * np.log(len(series)) + 6) / len(columns[0]))
        if abs(ranks[i, j]) > max(_CORRELATED, by_chance):
            warnings.append(
                f"{titles[i]} and {titles[j]} have a rank correlation of {ranks[i, j]:.2f}. An "
                "input's indices include the effect of those that it is correlated with."
            )
    return warnings


def _indices(
    inputs: Mapping[str, Array], y: Array, categories: Collection[str]
) -> tuple[dict[str, GivenDataIndex], dict[str, Array]]:
    """The indices of centred `y (points, n)` as a whole, and the first-order ones by point."""
    probed = y[:: -(-len(y) // _PROBED_POINTS)]
    below = np.concatenate([_below(point) for point in probed])
    targets = [(y, _directions(probed)), (below, _directions(below))]
    indices, courses = dict.fromkeys(inputs, _UNDEFINED), {}
    for name, x in counting(inputs.items(), "input"):
        if x.min() < x.max() and (name not in categories or _repeats(x)):
            order = np.argsort(x, kind="stable")
            # With so many classes allowed, each category is one.
            count = len(x) if name in categories else round(len(x) ** (1 / 3))
            fits = _LocalLines(x[order], count), _LocalLines(x[order], 2 * count)
            both = [_estimate(*fits, values[:, order], free).tolist() for values, free in targets]
            first, distribution = ((share, (low, high), floor) for share, low, high, floor in both)
            indices[name] = GivenDataIndex(*first, *distribution)
            tiles = (y[start : start + _TILE, None, order] for start in range(0, len(y), _TILE))
            courses[name] = np.concatenate([_estimate(*fits, tile, 1) for tile in tiles])
    return indices, courses


def _below(y: Array) -> Array:
    """Whether centred `y` is at or below each threshold; centred, and weighted by its variance."""
    thresholds = np.quantile(y, (np.arange(_THRESHOLDS) + 0.5) / _THRESHOLDS, method="lower")
    thresholds = np.minimum(thresholds, y[y < y.max()].max())
    below = (y <= thresholds[:, None]) * y.std()
    return below - below.mean(axis=1, keepdims=True)


def _directions(values: Array) -> float:
    """The effective number of independent rows of `values` (Satterthwaite)."""
    covariance = values @ values.T
    return float(np.trace(covariance) ** 2 / np.sum(covariance**2))


class _LocalLines:
    """Least squares on a sorted input's normal score, with one line in each of `count` classes."""

    def __init__(self, x: Array, count: int) -> None:
        from scipy.special import ndtri

        repeats = np.unique(x, return_counts=True)[1]
        rank = np.repeat(np.cumsum(repeats) - repeats / 2, repeats) / len(x)
        # Equal values stay together, and each level of a few-valued input has its own class.
        classes = x if len(repeats) <= 2 * count else np.floor(rank * count)
        _, self.starts, self.sizes = np.unique(classes, return_index=True, return_counts=True)
        score = ndtri(rank)
        score -= self._class_means(score)
        spread = self._class_means(score**2)
        self.slope = np.where(spread > 1e-20, score / np.sqrt(spread + 1e-300), 0)
        self.leverage = (1 + self.slope**2) / np.repeat(self.sizes, self.sizes)

    def _class_means(self, values: Array) -> Array:
        means = np.add.reduceat(values, self.starts, axis=-1) / self.sizes
        return np.repeat(means, self.sizes, axis=-1)

    def share(self, values: Array) -> tuple[Array, Array]:
        """The explained share of centred `values (..., k, n)`, and its standard error."""
        fitted = self._class_means(values) + self.slope * self._class_means(self.slope * values)
        squares = np.einsum("...kn,...kn->...n", values, values)
        residual = values - fitted
        misfit = np.einsum("...kn,...kn->...n", residual, residual)
        size, parameters = values.shape[-1], self.leverage.sum()
        # Counting the parameters takes off what the lines would explain of pure noise.
        unexplained = misfit * (size - 1) / (size - parameters)
        share = 1 - unexplained.sum(axis=-1) / squares.sum(axis=-1)
        influence = (unexplained - (1 - share)[..., None] * squares) / squares.mean(axis=-1)[
            ..., None
        ]
        return share, influence.std(axis=-1, ddof=1) / np.sqrt(size - parameters)


def _estimate(lines: _LocalLines, finer: _LocalLines, values: Array, free: float) -> Array:
    """The share, the ends of its interval and the noise floor, along a last axis."""
    from scipy.special import fdtri, stdtrit

    share, error = lines.share(values)
    size, parameters = values.shape[-1], lines.leverage.sum() - 1
    left = size - parameters - 1
    half_width = stdtrit(left, 0.975) * error
    # Halving the classes finds half of what they miss of a jump, and more of anything smoother.
    unresolved = 2 * np.maximum(finer.share(values)[0] - share, 0)
    excess = parameters * (fdtri(free * parameters, free * left, 0.95) - 1)
    floor = np.full_like(share, excess / (excess + size - 1))
    ends = share - half_width, np.maximum(share, 0) + half_width + unresolved
    return np.stack([*np.clip([share, *ends], 0, 1), floor], axis=-1)


def _with_floor(panel: Panel, indices: Mapping[str, GivenDataIndex]) -> Panel:
    floor = np.nanmax([index.first_floor for index in indices.values()])
    line = Layer("vline", x=[floor], label="noise floor of first order", tone="muted")
    return replace(panel, layers=[*panel.layers, line])


def _sentence(indices: Mapping[str, GivenDataIndex]) -> str:
    order = shared.ranked(indices, "first")
    if not order:
        return "its indices are undefined"
    clear = {
        name: indices[name] for name in order if indices[name].first > indices[name].first_floor
    }
    clauses = [shared.leading_shares(clear, "first")] if clear else []
    rest = {name: index for name, index in indices.items() if name in order and name not in clear}
    shaping = [
        name
        for name, index in rest.items()
        if index.moment_independent > index.moment_independent_floor
    ]
    if shaping:
        clauses.append(
            f"its distribution, more than its mean, seems to depend on {listing(shaping)}"
        )
    if hidden := [name for name in rest if name not in shaping]:
        clauses.append(f"these runs cannot tell the effect of {listing(hidden)} from noise")
    return "; ".join(clauses)
