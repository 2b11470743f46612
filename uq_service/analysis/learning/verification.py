"""Checking a surrogate's probability on the true model, and correcting it.

The first runs teach a Gaussian process the surrogate's error around the limit, and scouts look far
from it. The last runs are a random sample, which tests the fit and corrects it.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from uq_service.analysis.arguments import whole_number
from uq_service.analysis.probability.estimate import Estimate, check_require
from uq_service.analysis.probability.importance_sampling import (
    ImportanceSettings,
    sample_importance,
)
from uq_service.analysis.probability.limit_state import ModelLimitState, settle
from uq_service.analysis.probability.subset_levels import SubsetSettings
from uq_service.analysis.probability.subset_simulation import sample_subsets
from uq_service.analysis.problem import InputsLike, ModelLike, bind, margins
from uq_service.errors import InputError
from uq_service.events import Event
from uq_service.exhibits.bars import with_bar
from uq_service.models.protocol import Array
from uq_service.progress import Progress
from uq_service.streams import derive, stream
from . import next_runs
from .active_learning import TOLERANCE
from .check import LEAST_SIZE, checked_by
from .event_process import EventProcess
from .learner import BATCH, Learner
from .reduction import MOST_INPUTS
from .results import VerifiedResult

MOST_SIZE = 10_000
MOST_VERIFIED_INPUTS = 300
#: The first runs may take this share of the calls; so many of them are the surrogate's failures.
_FIRST_SHARE, _FIRST_FAILURES = 0.2, 8
#: The points a level with which the surrogate's own probability is found.
_OWN_LEVEL = 1_000
#: So many batches of learning are about as good as single runs, and far quicker to fit.
_BATCHES = 20
_LARGEST_BATCH = 30


def check_size(size: int, dimension: int) -> int:
    if dimension > MOST_VERIFIED_INPUTS:
        raise InputError(
            f"a check takes at most {MOST_VERIFIED_INPUTS} random inputs. Run subset_simulation "
            "on the model itself."
        )
    return whole_number("size", size, LEAST_SIZE, MOST_SIZE)


@with_bar
def verify(
    surrogate: ModelLike,
    model: ModelLike,
    inputs: InputsLike,
    *,
    event: Event | str | None = None,
    size: int = 300,
    estimate: float | None = None,
    require: float | None = None,
    seed: int = 0,
    vectorized: bool = True,
    stochastic: bool = False,
) -> VerifiedResult:
    """The probability of an event from `surrogate`, corrected by `size` calls of `model`.

    Parameters
    ----------
    surrogate : callable
        A cheap stand-in for `model`, such as a fit's `predict`. It takes the same inputs, and gives
        the outputs that the event names.
    model : callable
        Takes an array for each input by name, or one array ``(n, inputs)``. Returns an array
        ``(n,)``, named ``y``, or a dict or frame of outputs. NaN marks a failed run.
    inputs : dict, pandas.Series or Inputs
        Numbers and distributions by name; see `Inputs`.
    event : str, optional
        A condition such as ``"stress > 250 or sag > 0.1"``. By default, the only output <= 0.
    size : int
        The calls of `model` to spend.
    estimate : float, optional
        The surrogate's own probability, if it is already known.
    require : float, optional
        The most that the probability may be. The result's `verdict` is then ``"met"``,
        ``"not met"`` or ``"undecided"``.
    seed : int
        Fixes every random draw.
    vectorized : bool
        If False, `model` is called for one point at a time, with floats; `surrogate` may then take
        floats or arrays.
    stochastic : bool
        If True, `model` draws its own random numbers. Each call is handed an int `seed` if it takes
        one; given arrays, it must draw afresh for every point.

    Returns
    -------
    VerifiedResult
        The corrected `probability`, its 95% `interval`, `converged`, `model_calls` and `warnings`;
        and the `surrogate_probability`, with the runs that it `missed` and its `false_alarms`.

    Notes
    -----
    Cost: `size` calls of `model`, and thousands of `surrogate`. True runs correct a surrogate's
    estimate as in [1]_, with the weights of [2]_.

    References
    ----------
    .. [1] V. Dubourg, B. Sudret and F. Deheeger, "Metamodel-based importance sampling for
           structural reliability analysis", Probabilistic Engineering Mechanics 33, 47-57, 2013.
    .. [2] D. G. Horvitz and D. J. Thompson, "A generalization of sampling without replacement from
           a finite universe", Journal of the American Statistical Association 47(260), 663-685,
           1952.

    Examples
    --------
    ``R - S`` is normal, with a mean of three standard deviations. This surrogate's probability is
    half the true one.

    >>> from math import isclose
    >>> import uq_service as uq
    >>> from scipy import stats
    >>> inputs = {"R": stats.norm(35, 3), "S": stats.norm(20, 4)}
    >>> risk = uq.verify(lambda R, S: R - S + 1, lambda R, S: R - S, inputs, size=100)
    >>> isclose(risk.probability, stats.norm.cdf(-3), rel_tol=0.3)
    True
    """
    true = _Recorded(*bind(model, inputs, vectorized, stochastic=stochastic, seed=seed), event)
    # Beside a model of floats, the surrogate may be of either kind; its calls are not counted.
    cheap = ModelLimitState(*bind(surrogate, true.inputs, vectorized or None, Progress()), event)
    require = check_require(require)
    size, dimension = check_size(size, true.dimension), true.dimension

    def guide(pieces: Event, x: Array) -> Array:
        y = cheap.model(x)
        # Without an event, each model's only output is meant, whatever its name.
        return margins(cheap.event if event is None else pieces, cheap.model, x, y)

    process, rng = EventProcess(true, guide), stream(seed, "verify")
    own: Estimate
    if dimension > MOST_INPUTS:
        own = sample_importance(cheap, ImportanceSettings(), seed=derive(seed, "surrogate"))
        if own.proposal:
            process.known_axes = np.array([each.mean for each in own.proposal.components])
    else:
        own = sample_subsets(cheap, SubsetSettings(_OWN_LEVEL), seed=derive(seed, "surrogate"))
    points = next_runs.first_runs(dimension, BATCH, rng)[: max(int(_FIRST_SHARE * size), 1)]
    if own.failures:
        rows = rng.integers(len(own.failures.u), size=min(len(points), _FIRST_FAILURES))
        points = np.vstack([points, np.unique(own.failures.u[rows], axis=0)])
    process.run(points)
    batch = min(max(size // (2 * _BATCHES), 1), _LARGEST_BATCH)
    learner = Learner(process, batch, TOLERANCE, seed)
    result = checked_by(learner, size - true.calls, require)
    u, margin = (np.concatenate(part) for part in zip(*true.record, strict=True))
    predicted = cheap.event.combine(settle(cheap(u)[0])) <= 0
    actual = true.event.combine(margin)
    return VerifiedResult(
        **common_fields(replace(result, model_calls=true.calls)),
        surrogate_probability=own.probability if estimate is None else estimate,
        missed=int(((actual <= 0) & ~predicted).sum()),
        false_alarms=int(((actual > 0) & predicted).sum()),
    )


def common_fields(result: Estimate) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in fields(Estimate)}


class _Recorded(ModelLimitState):
    """Keeps every point with its margins."""

    def __init__(self, model: ModelLike, inputs: InputsLike, event: Event | str | None) -> None:
        super().__init__(model, inputs, event)
        self.record: list[tuple[Array, Array]] = []

    def _evaluate(self, u: Array) -> tuple[Array, Array]:
        margin, y = super()._evaluate(u)
        self.record.append((u, margin))
        return margin, y
