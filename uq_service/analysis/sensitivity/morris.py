"""Morris screening: which of many inputs have any effect, from a few runs each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import repeat
from math import exp, nan, sqrt
from typing import Any, TypeVar

import numpy as np

from surrogates.activity import counting
from uq_service.analysis.arguments import whole_number
from uq_service.analysis.problem import InputsLike, ModelLike, bind, units_of
from uq_service.execution.evaluator import Evaluator
from uq_service.exhibits.bars import with_bar
from uq_service.exhibits.kinds import Findings, Panel
from uq_service.exhibits.wording import listing
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array
from . import arguments
from . import findings as shared
from .along import Selection, block_rows, check_room, flat, stacked, worst_failures
from .along_findings import IndicesResult
from .morris_noise import NOISE_RUNS, MorrisNoise, noise_of
from .noise import noise_fields, run_with_seeds, silence_warnings
from .outputs import ROUNDING, constant_warning, failure_warning
from .replicates import EDGES, Replicates, shrink, unrepeated
from .sampling import pair, task_rows, uniform_blocks

LEAST_SIZE = 4
MOST_SIZE = 4_096
_UNFIXED = (
    "The seed does not fix the noise of {}, so an effect that the noise hides is given as 0; its "
    "interval says how large it could be. Have the model take `seed`, or raise `size`."
)


@dataclass(frozen=True)
class MorrisIndex:
    """The output's change for one standard deviation of an input; NaN where undefined."""

    #: The mean of the effects' sizes, which ranks the inputs.
    mu_star: float
    mu_star_interval: tuple[float, float]
    #: The mean of the signed effects.
    mu: float
    mu_interval: tuple[float, float]
    #: The effects' standard deviation: 0 for an input that acts linearly and alone.
    sigma: float


@dataclass(frozen=True, kw_only=True)
class MorrisIndices(IndicesResult):
    #: By output, then by input.
    indices: Mapping[str, Mapping[str, MorrisIndex]]
    #: By output, the runs that gave no finite value.
    failed: Mapping[str, int]
    model_calls: int
    warnings: tuple[str, ...] = ()
    #: By output, a stochastic model's scatter with every input fixed.
    noise: Mapping[str, MorrisNoise] = field(default_factory=dict)

    @cached_property
    def findings(self) -> Findings:
        summary = [
            f"{name}: {_sentence(indices, self.units[name], not self.failed[name])}"
            f"{self.noise[name].clause(self.units[name]) if self.noise else ''}"
            f"{self._phases(name, 'mu_star')}."
            for name, indices in self.indices.items()
        ]
        found = shared.index_fields(self.indices) | noise_fields(self.noise)
        shown = {"mu_star": "mean size μ* of the effects on {}", "mu": "mean effect μ on {}"}
        along = self._along_findings("Morris effects", shown, {})
        return shared.index_findings(
            Findings(found, summary, self.warnings) + along,
            "Morris screening",
            self.indices,
            {"mu_star": "mean size, μ*", "sigma": "scatter, σ"},
            "change for one standard deviation of the input",
            "Whiskers are 95% intervals. A large σ shows curvature or interaction.",
            decorate=lambda panel, output: _with_unit(panel, self.units[output]),
            shares=False,
        )


_UNDEFINED = MorrisIndex(nan, (nan, nan), nan, (nan, nan), nan)
Entry = TypeVar("Entry", MorrisIndex, MorrisNoise)


def check_morris(inputs: Inputs) -> None:
    arguments.need_independence(inputs, arguments.factors(inputs), "morris")
    inputs.require_moments(2, "an effect for each standard deviation", "use `sobol`")
    inputs.require_continuous("a step of `morris`", "Use `sobol`")


@with_bar
def morris(
    model: ModelLike,
    inputs: InputsLike,
    *,
    size: int = 16,
    outputs: Sequence[str] | None = None,
    seed: int = 0,
    vectorized: bool = True,
    stochastic: bool = False,
) -> MorrisIndices:
    """Screen many inputs by their elementary effects, from a few runs each.

    Parameters
    ----------
    model : callable
        Takes an array for each input by name, or one array ``(n, inputs)``. Returns an array
        ``(n,)``, named ``y``, or a dict or frame of outputs. NaN marks a failed run.
    inputs : dict, pandas.Series or Inputs
        Numbers and distributions by name; see `Inputs`.
    size : int
        The base points, each of which is moved in one input at a time.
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
    MorrisIndices
        ``indices[output][input]`` has the effects' mean size `mu_star` and mean `mu`, with 95%
        intervals, and their scatter `sigma`. An effect is the output's change for one standard
        deviation of the input. For a stochastic model, ``noise[output].std`` is its own scatter.
        A curve's `indices` are root mean squares of the arrays in ``along[curve][input]``.

    Notes
    -----
    Cost: ``size * (d + 1)`` calls for d random inputs, which must be independent and have a
    finite variance. The method is that of [1]_, on the radial design of [2]_. A stochastic model
    adds 2 to d.

    References
    ----------
    .. [1] M. D. Morris, "Factorial sampling plans for preliminary computational experiments",
           Technometrics 33(2), 161-174, 1991.
    .. [2] F. Campolongo, A. Saltelli and J. Cariboni, "From screening to quantitative sensitivity
           analysis. A unified approach", Computer Physics Communications 182, 978-988, 2011.

    Examples
    --------
    A linear term's effect is its slope times the input's standard deviation.

    >>> import uq_service as uq
    >>> from scipy import stats
    >>> inputs = {"a": stats.norm(0, 2), "b": stats.norm(0, 1)}
    >>> a, b = uq.morris(lambda a, b: 3 * a - b, inputs).indices["y"].values()
    >>> print(f"{a.mu_star:.1f} {b.mu:.1f}")
    6.0 -1.0
    """
    model, inputs = bind(
        model, inputs, vectorized, outputs=outputs, stochastic=stochastic, seed=seed
    )
    size = whole_number("size", size, LEAST_SIZE, MOST_SIZE)
    check_morris(inputs)
    count, noisy = inputs.dimension, model.model.stochastic
    calls = size * (width := count + 1 + NOISE_RUNS * noisy)
    check_room(model, outputs, calls)
    # Every step is long, so a replicate costs an effect. The inputs take turns.
    replicates = {row: k % count for k, row in enumerate(EDGES) if row < size and not noisy}
    model.expect(calls)
    task = partial(_run_rows, inputs, seed, replicates)
    blocks = model.map(task, task_rows(model, range(size), width))
    steps, y = (np.concatenate(parts) for parts in zip(*blocks, strict=True))

    selection = Selection.of(model, outputs)
    indices, along, noise, failed, warnings = {}, {}, {}, {}, []
    for name, output in counting(selection.quantities.items(), "effects of output"):
        columns = selection.columns[output.span]
        values = np.moveaxis(y, -1, 0)[columns]
        values[~np.isfinite(values)] = np.nan
        lost = np.isnan(values).sum(axis=(1, 2))
        least, most = (end.reduce(values, axis=(1, 2)) for end in (np.fmin, np.fmax))
        spread, largest = most - least, np.fmax(-least, most)
        constant = flat(largest, spread) if output.axis else spread <= ROUNDING * largest
        constant &= calls - lost > 1
        widest = int(np.nan_to_num(spread).argmax())
        pairs = [values[widest, row, [0, 1 + moved]].tolist() for row, moved in replicates.items()]
        warnings += unrepeated(model.output_names[columns[widest]], pairs, values[widest])
        warnings += [constant_warning(name)] * bool(constant.all())
        points, unfixed = zip(
            *map(_screen, values, repeat(steps), repeat(noisy), constant), strict=True
        )
        by_input = dict(zip(inputs.random_names, zip(*points, strict=True), strict=True))
        indices[name] = {input_: _whole(each) for input_, each in by_input.items()}
        if output.axis:
            along[name] = {input_: stacked(each) for input_, each in by_input.items()}
        if noisy:
            noise[name] = _whole([noise_of(each[:, -2] - each[:, 0]) for each in values])
        warnings += [_UNFIXED.format(name)] * any(unfixed)
        defined = np.array([any(index is not _UNDEFINED for index in each) for each in points])
        failed[name] = worst_failures(lost, defined)
        if failed[name]:
            warnings.append(failure_warning(name, failed[name], calls, defined=bool(defined.any())))
    if noisy:
        warnings += silence_warnings([each.std for each in noise.values()])
    return MorrisIndices(
        indices=indices,
        failed=failed,
        model_calls=calls,
        warnings=tuple(warnings),
        units=units_of(model, inputs),
        noise=noise,
        along=along,
        axes=selection.axes,
    )


def _screen(
    values: Array, steps: Array, noisy: bool, constant: bool
) -> tuple[list[MorrisIndex], bool]:
    """One column's indices, and whether it has noise that the seed does not fix."""
    size, count = steps.shape
    with np.errstate(all="ignore"):
        effects = (values[:, 1 : count + 1] - values[:, :1]) / steps
    if constant:
        effects[:] = np.nan
    # A flag or a count seldom changes: three more steps might have changed it.
    tied = np.mean(values[1:, 0] == values[:-1, 0])
    unseen = float(tied * 3 / size * np.abs(effects[np.isfinite(effects)]).max(initial=0))
    found = [_index(of_input[np.isfinite(of_input)], unseen) for of_input in effects.T]
    unfixed = values[:, -1] - values[:, 0]
    if noisy and np.nansum(np.abs(unfixed)) > ROUNDING * np.nansum(np.abs(values)):
        return [*map(_above_noise, found, effects.T, unfixed / steps.T)], True
    return found, False


def _whole(points: Sequence[Entry]) -> Entry:
    """Over a curve's points: the mean of what has a sign, and else the root mean square.

    The ends of intervals are joined likewise, as if the points' errors all moved together.
    """
    arrays = vars(stacked(points))
    defined = ~np.isnan(next(iter(arrays.values())))
    if len(points) == 1 or not defined.any():
        return points[0]
    joined: dict[str, Any] = {}
    for key, values in arrays.items():
        own = values[defined]
        size = np.hypot.reduce(own) / sqrt(len(own))
        value = own.mean(axis=0) if key in ("mu", "mu_interval") else size
        joined[key] = pair(value) if value.ndim else float(value)
    return replace(points[0], **joined)


def _run_rows(
    inputs: Inputs, seed: int, replicates: Replicates, model: Evaluator, rows: range
) -> tuple[Array, Array]:
    """Each input's step in standard deviations, and the outputs at the base and after each step.

    A stochastic model keeps its seed through a row. Two more runs at the base follow: one with
    another seed, and one with the same.
    """
    from scipy.special import ndtri

    count, columns = inputs.dimension, inputs.random_columns
    std = np.array([marginal.std for marginal in inputs.marginals.values()])
    steps, y = [], []
    step = block_rows(model, count + 1)
    blocks = uniform_blocks(seed, 2 * count, rows, step)
    for first, block in zip(rows[::step], blocks, strict=True):
        start, jump = np.hsplit(block, 2)
        # Long steps keep a solver's noise small; varied ones cannot fall in with a period.
        end = (start + 0.25 + jump / 2) % 1
        planned = end.copy()
        shrink(start, end, first, replicates, [[place] for place in range(count)])
        base, moved = (inputs.from_scores(ndtri(p)) for p in (start, end))
        x = np.repeat(base[:, None], count + 1, axis=1)
        x[:, np.arange(1, count + 1), columns] = moved[:, columns]
        steps.append(np.where(end == planned, (moved - base)[:, columns] / std, np.nan))
        if model.model.stochastic:
            x = x.swapaxes(0, 1)[[*range(count + 1), 0, 0]]
            y.append(run_with_seeds(model, x, [0] * (count + 1) + [1, 0]).swapaxes(0, 1))
        else:
            y.append(model(x.reshape(-1, x.shape[2])).reshape(len(block), count + 1, -1))
    return np.concatenate(steps), np.concatenate(y)


def _index(effects: Array, unseen: float) -> MorrisIndex:
    from scipy.special import stdtrit

    if len(effects) < 2:
        return _UNDEFINED
    mu_star, mu = float(np.abs(effects).mean()), float(effects.mean())
    if not mu_star:
        return MorrisIndex(0.0, (0.0, unseen), 0.0, (0.0 - unseen, unseen), 0.0)
    reach = float(stdtrit(len(effects) - 1, 0.975)) / sqrt(len(effects))
    relative = effects / mu_star
    sigma = float(relative.std(ddof=1)) * mu_star
    # Sizes are skewed to the right, so their interval is made on the log scale.
    factor = exp(reach * np.abs(relative).std(ddof=1))
    return MorrisIndex(
        mu_star,
        (mu_star / factor, mu_star * factor),
        mu,
        (mu - reach * sigma, mu + reach * sigma),
        sigma,
    )


def _above_noise(index: MorrisIndex, effects: Array, blanks: Array) -> MorrisIndex:
    """Allow for noise in the `effects`; `blanks` are what the same steps show of noise alone.

    Noise never lowers the effects' mean size, and raises it by at most the blanks' mean size.
    """
    from scipy.special import stdtrit

    kept = np.isfinite(effects + blanks)
    if (count := int(kept.sum())) < 2 or not index.mu_star:
        return index if count >= 2 else _UNDEFINED
    effects, blanks = effects[kept], blanks[kept]
    excess = np.abs(effects) - np.abs(blanks)
    low = float(excess.mean() - stdtrit(count - 1, 0.975) * excess.std(ddof=1) / sqrt(count))
    high = index.mu_star_interval[1]
    if low <= 0 and index.mu_interval[0] <= 0 <= index.mu_interval[1]:
        return replace(index, mu_star=0.0, mu_star_interval=(0.0, high), sigma=0.0)
    signal = sqrt(max(1 - float(blanks @ blanks) / float(effects @ effects), 0))
    mu_star = max(index.mu_star * signal, abs(index.mu), low)
    sigma = sqrt(max(float(effects.var(ddof=1) - blanks.var(ddof=1)), 0))
    return replace(index, mu_star=mu_star, mu_star_interval=(max(low, 0.0), high), sigma=sigma)


def _with_unit(panel: Panel, unit: str) -> Panel:
    return replace(panel, x_label=f"{panel.x_label} ({unit})") if unit else panel


def _sentence(indices: Mapping[str, MorrisIndex], unit: str, complete: bool) -> str:
    order = shared.ranked(indices, "mu_star")
    if not order:
        return "its indices are undefined"
    largest = indices[order[0]].mu_star
    if not largest:
        return "no single step changed it; raise `size`"
    whole = sum((indices[name].mu_star / largest) ** 2 for name in order)
    # A squared effect is about the variance that the input causes.
    bounds = {name: (indices[name].mu_star_interval[1] / largest) ** 2 / whole for name in order}
    idle = shared.negligible(bounds) if complete else []
    change = f"{largest:.3g} {unit}".rstrip()
    clauses = [f"{order[0]} matters most, at {change} for one standard deviation"]
    if others := [name for name in order[1:] if name not in idle and indices[name].mu_star]:
        clauses.append(f"then {listing(others)}")
    if idle:
        clauses.append(f"{listing(idle)} can be fixed")
    return "; ".join(clauses)
