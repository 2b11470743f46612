"""Sobol' indices: the shares of an output's variance that are due to each input."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from uq_service.analysis.arguments import whole_number
from uq_service.analysis.problem import InputsLike, ModelLike, bind, units_of
from uq_service.errors import InputError
from uq_service.exhibits.bars import with_bar
from uq_service.exhibits.kinds import Findings, Table, with_ends
from uq_service.exhibits.wording import listing, percent
from uq_service.inputs import Inputs
from uq_service.models.surrogate import SurrogateModel
from . import arguments
from . import findings as shared
from .along import Selection, check_room
from .along_findings import IndicesResult
from .arguments import Factors, Groups
from .noise import LABEL, beside_inputs, noise_fields, silence_warnings
from .outputs import size_warnings
from .pick_freeze import NOISE_FACTORS, PickFreeze, sums_a_factor
from .sampling import BATCHES, pair, share_interval
from .sobol_sampling import Shares, sampled_shares
from .sobol_surrogates import surrogate_shares

LEAST_SIZE = BATCHES
MOST_SIZE = 2**22
MOST_PAIRED = 100
_UNFIXED = (
    "The seed does not fix the noise of {}, so the totals leave out any effect that an input has "
    "on the noise's size. Have the model take `seed` to include it, and to narrow the intervals."
)


@dataclass(frozen=True)
class SobolIndex:
    """An input's share of the variance alone, and with its interactions; NaN where undefined."""

    first: float
    total: float
    first_interval: tuple[float, float]
    total_interval: tuple[float, float]


@dataclass(frozen=True)
class Interaction:
    """The share of the variance that two inputs have only together."""

    inputs: tuple[str, str]
    second: float
    second_interval: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class SobolIndices(IndicesResult):
    #: By output, then by input or group.
    indices: Mapping[str, Mapping[str, SobolIndex]]
    #: By output, largest first; empty unless second order was asked for.
    interactions: Mapping[str, Sequence[Interaction]]
    #: For a curve, an array along its axis.
    variance: Mapping[str, Any]
    #: By output, the runs that gave no finite value.
    failed: Mapping[str, int]
    #: The outputs of a surrogate whose intervals include its own error.
    with_surrogate_error: tuple[str, ...]
    model_calls: int
    warnings: tuple[str, ...] = ()
    #: By output, the indices of a stochastic model's seed, as if it were one more input.
    noise: Mapping[str, SobolIndex] = field(default_factory=dict)

    @cached_property
    def findings(self) -> Findings:
        fields = shared.index_fields(self.indices, self.variance) | noise_fields(self.noise)
        exhibits = {}
        pairs = self.interactions
        if pairs:
            fields["interactions"] = {name: list(map(shared.entry, pairs[name])) for name in pairs}
            rows = [_row(name, interaction) for name in pairs for interaction in pairs[name]]
            exhibits["interactions"] = Table.of_rows("Second-order indices", rows)
        summary = [
            f"{name}: {_sentence(indices, pairs.get(name, ()), not self.failed[name])}"
            f"{_noise_clause(self.noise.get(name))}{self._phases(name, 'total')}."
            for name, indices in self.indices.items()
        ]
        shown = {"total": "total share", "first": "first-order share"}
        along = self._along_findings("Sobol' indices", shown, self.variance)
        return shared.index_findings(
            Findings(fields, summary, self.warnings, exhibits) + along,
            "Sobol' indices",
            beside_inputs(self.indices, self.noise),
            {"total": "total, with interactions", "first": "first order, alone"},
            "share of the variance",
            "Whiskers are 95% intervals. An input whose total is near 0 can be fixed without "
            "changing the variance; it may still matter to a rare event.",
        )


def sobol_factors(inputs: Inputs, groups: Groups | None, second_order: bool) -> Factors:
    """The groups and lone inputs that get an index; refuses what has no Sobol' indices."""
    factors = arguments.factors(inputs, groups)
    arguments.need_independence(inputs, factors, "sobol")
    if second_order and not 2 <= len(factors) <= MOST_PAIRED:
        raise InputError(
            f"needs from 2 to {MOST_PAIRED} inputs or groups; there are {len(factors)}.",
            key=("second_order",),
        )
    return factors


def kept_for_a_point(count: int, second_order: bool) -> int:
    """How many sums `count` factors need for each point of a curve."""
    return 2 * BATCHES * count * sums_a_factor(count, second_order)


@with_bar
def sobol(
    model: ModelLike,
    inputs: InputsLike,
    *,
    size: int = 4_096,
    outputs: Sequence[str] | None = None,
    groups: Groups | None = None,
    second_order: bool = False,
    seed: int = 0,
    vectorized: bool = True,
    stochastic: bool = False,
) -> SobolIndices:
    """First-order and total Sobol' indices: the shares of the variance due to each input.

    Parameters
    ----------
    model : callable
        Takes an array for each input by name, or one array ``(n, inputs)``. Returns an array
        ``(n,)``, named ``y``, or a dict or frame of outputs. NaN marks a failed run.
    inputs : dict, pandas.Series or Inputs
        Numbers and distributions by name; see `Inputs`.
    size : int
        The rows of the design. A power of two is the most accurate for its cost.
    outputs : list of str, optional
        Those to analyse; by default all.
    groups : dict of lists, optional
        Named sets of inputs that get one index each. Inputs may be correlated only within a group.
    second_order : bool
        Also estimate each pair's interaction.
    seed : int
        Fixes every random draw.
    vectorized : bool
        If False, `model` is called for one point at a time, with floats.
    stochastic : bool
        If True, `model` draws its own random numbers. Each call is handed an int `seed` if it takes
        one; given arrays, it must draw afresh for every point.

    Returns
    -------
    SobolIndices
        ``indices[output][input]`` has `first` and `total`, with 95% `first_interval` and
        `total_interval`. Also `interactions`, `variance`, `model_calls` and `warnings`. For a
        stochastic model, ``noise[output]`` has the indices of its seed. A curve's `indices` are
        weighted by the variance along its axis; ``along[curve][input]`` has them as arrays.

    Notes
    -----
    Cost: ``size * (k + 2)`` calls for k random inputs or groups, or ``size * (2 * k + 2)`` with
    `second_order`. The indices are those of [1]_, and the estimators those of [2]_, with a
    polynomial control variate that costs no calls. A stochastic model adds 2 to k.

    References
    ----------
    .. [1] I. M. Sobol', "Global sensitivity indices for nonlinear mathematical models and their
           Monte Carlo estimates", Mathematics and Computers in Simulation 55, 271-280, 2001.
    .. [2] A. Saltelli et al., "Variance based sensitivity analysis of model output. Design and
           estimator for the total sensitivity index", Computer Physics Communications 181(2),
           259-270, 2010.

    Examples
    --------
    Of the variance of ``2 a + a b``, which is 5, ``a`` alone explains 4 and the interaction 1.

    >>> import uq_service as uq
    >>> from scipy import stats
    >>> inputs = {"a": stats.norm(), "b": stats.norm()}
    >>> a, b = uq.sobol(lambda a, b: 2 * a + a * b, inputs, size=1024).indices["y"].values()
    >>> print(f"{a.first:.1f} {a.total:.1f} {b.total:.1f}")
    0.8 1.0 0.2
    """
    model, inputs = bind(
        model, inputs, vectorized, outputs=outputs, stochastic=stochastic, seed=seed
    )
    size = whole_number("size", size, LEAST_SIZE, MOST_SIZE)
    factors = sobol_factors(inputs, groups, second_order)
    members = [*factors.values(), *NOISE_FACTORS * model.model.stochastic]
    check_room(model, outputs, kept_for_a_point(len(members), second_order))
    design = PickFreeze(inputs, members, second_order, size, seed)
    if isinstance(model.model, SurrogateModel):
        shares, with_error, calls = surrogate_shares(design, model, model.model, outputs)
    else:
        shares, with_error, calls = sampled_shares(design, model, outputs), (), design.calls
    names = list(factors)
    warnings = [warning for found in shares.values() for warning in found.warnings]
    warnings += inputs.sampling_warnings(size)
    noise = {}
    if design.noisy:
        noise = {output: _indices(found, True)[len(names)] for output, found in shares.items()}
        warnings += silence_warnings([index.total for index in noise.values()])
        if unfixed := [o for o, found in shares.items() if found.values[-1, 1] > shared.NEGLIGIBLE]:
            warnings.append(_UNFIXED.format(listing(unfixed)))
    return SobolIndices(
        indices={
            o: dict(zip(names, _indices(found, design.noisy), strict=False))
            for o, found in shares.items()
        },
        interactions={
            o: _interactions(names, found) for o, found in shares.items() if second_order
        },
        variance={output: found.variance for output, found in shares.items()},
        failed={output: found.failed for output, found in shares.items()},
        with_surrogate_error=with_error,
        model_calls=calls,
        warnings=(*warnings, *(size_warnings(size) if calls else ())),
        noise=noise,
        along={
            o: dict(
                zip(
                    names + [LABEL] * design.noisy,
                    _courses(found.along, design.noisy),
                    strict=False,
                )
            )
            for o, found in shares.items()
            if found.along
        },
        axes=Selection.of(model, outputs).axes,
        units=units_of(model, inputs),
    )


def _indices(shares: Shares, noisy: bool) -> list[SobolIndex]:
    return [
        SobolIndex(
            float(each.first),
            float(each.total),
            pair(each.first_interval),
            pair(each.total_interval),
        )
        for each in _courses(shares, noisy)
    ]


def _courses(shares: Shares, noisy: bool) -> list[SimpleNamespace]:
    """Each factor's indices, as arrays over any leading axis of the shares."""
    values, half_widths = shares.values[..., :2].T, shares.half_widths[..., :2].T
    first, total = np.clip(values, 0, 1)
    first_interval, total_interval = share_interval(values, half_widths)
    # A first-order index cannot pass the total, and a small total is the better known of the two.
    first = np.minimum(first, total)
    if not noisy:  # with noise it is not, and the lower of two ends would miss twice as often
        first_interval[..., 1] = np.minimum(first_interval[..., 1], total_interval[..., 1])
    first_interval[..., 0] = np.minimum(first_interval[..., 0], first)
    return [
        SimpleNamespace(
            first=first[k],
            total=total[k],
            first_interval=first_interval[k],
            total_interval=total_interval[k],
        )
        for k in range(len(first))
    ]


def _interactions(names: list[str], shares: Shares) -> list[Interaction]:
    second = np.clip(shares.values[:, 2:], 0, 1)
    intervals = share_interval(shares.values[:, 2:], shares.half_widths[:, 2:])
    found = [
        Interaction((names[i], names[j]), float(second[i, j]), pair(intervals[i, j]))
        for i, j in zip(*np.triu_indices(len(names), 1), strict=True)
    ]
    return sorted(found, key=lambda interaction: -interaction.second)


def _row(output: str, interaction: Interaction) -> dict[str, object]:
    one, other = (row := with_ends(shared.entry(interaction))).pop("inputs")
    return {"output": output, "input": one, "with": other, **row}


def _noise_clause(noise: SobolIndex | None) -> str:
    if noise is None or np.isnan(noise.first):
        return ""
    clause = f"; {percent(noise.first, noise.first_interval)} is its own noise"
    if percent(noise.total) != percent(noise.first):
        clause += f", or {percent(noise.total)} with the inputs' effect on that"
    return clause


def _sentence(
    indices: Mapping[str, SobolIndex], interactions: Sequence[Interaction], complete: bool
) -> str:
    order = shared.ranked(indices, "total")
    if not order:
        return "its indices are undefined"
    clauses = [shared.leading_shares(indices, "first")]
    gaps = {
        name: indices[name].total_interval[0] - indices[name].first_interval[1] for name in order
    }
    if joint := [name for name in order if gaps[name] > 5 * shared.NEGLIGIBLE]:
        totals = [f"{name} to {percent(indices[name].total)}" for name in joint]
        clauses.append(f"interactions raise {listing(totals)}")
    if interactions and (top := interactions[0]).second_interval[0] > shared.NEGLIGIBLE:
        share = percent(top.second, top.second_interval)
        clauses.append(f"the strongest pair is {' with '.join(top.inputs)}, at {share}")
    # The totals' sum bounds what fixing all of them at once loses.
    idle = shared.negligible({name: index.total_interval[1] for name, index in indices.items()})
    if idle and complete:
        clauses.append(f"{listing(idle)} can be fixed")
    return "; ".join(clauses)
