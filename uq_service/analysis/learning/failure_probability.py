"""One entry for a probability: it chooses the method from the budget and from what it sees."""

from dataclasses import replace
from math import ceil, inf

from uq_service.analysis.arguments import fraction, whole_number
from uq_service.analysis.probability.importance_sampling import MOST_INPUTS as MOST_FOR_IMPORTANCE
from uq_service.analysis.probability.importance_sampling import (
    ImportanceSettings,
    sample_importance,
)
from uq_service.analysis.probability.limit_state import ModelLimitState
from uq_service.analysis.probability.monte_carlo import monte_carlo
from uq_service.analysis.probability.result import Probability
from uq_service.analysis.probability.subset_levels import SubsetSettings
from uq_service.analysis.probability.subset_simulation import sample_subsets
from uq_service.analysis.problem import InputsLike, ModelLike, bind
from uq_service.events import Event
from uq_service.exhibits.bars import with_bar
from uq_service.streams import derive
from .active_learning import BATCH, MOST_BATCH, Learner
from .check import LEAST_SIZE, check
from .correction import WIDEST
from .event_process import EventProcess
from .reduction import MOST_INPUTS
from .results import Attempt, ChosenResult
from .verification import MOST_SIZE, MOST_VERIFIED_INPUTS, common_fields

BUDGET = 500
LEAST_BUDGET = 3
MOST_BUDGET = 10**9
#: From this budget up, the model itself is sampled and no surrogate is needed.
_AMPLE = 20_000
_PILOT = 1_000
#: Monte Carlo is chosen if the budget gives it this many points on the rarer side...
_ENOUGH_COUNTS = 400
#: ...and stops at this many, a CoV of 2%.
_MOST_COUNTS = 2_500
PRECISIONS = (0.01, 0.5)
#: Without `precision`, learning stops here: finer than any input's tail is known.
_USUAL_PRECISION = 0.05
#: Scouts times the precision: a finer answer is spoilt by a smaller region.
_SCOUTING = 6.0
#: The shares of the budget that scouts may take, and learning before it must show promise.
_SCOUT_SHARE, _LEARNING_SHARE = 0.4, 0.7
#: A fit's errors largely cancel, so its bounds may be this much wider than the precision.
_LOOSENESS = 2.0
#: Beyond so many runs besides screening and scouts, a sample does more than further learning.
_MOST_LEARNT = 350
#: The sample that tests a settled fit, times the precision.
_TESTING = 1.4
#: The first sample of a fit that has not settled.
_FIRST_CHECK = 400
#: The most checks; with `require`, their intervals share the 5% between them.
_LOOKS = 3
#: Among many inputs, a fit is given up for sampling if, so many runs after its screening...
_TRIAL = 60
#: ...its noise is this share of the margin's scatter, and these calls are left.
_MOSTLY_NOISE, _LEAST_TO_SAMPLE = 0.6, 600
_LARGEST_LEVEL = 20_000


@with_bar
def failure_probability(
    model: ModelLike,
    inputs: InputsLike,
    *,
    event: Event | str | None = None,
    budget: int = BUDGET,
    batch: int = BATCH,
    precision: float | None = None,
    require: float | None = None,
    seed: int = 0,
    vectorized: bool = True,
) -> ChosenResult:
    """The probability of an event from at most `budget` calls, by whichever method suits.

    Parameters
    ----------
    model : callable
        Takes an array for each input by name, or one array ``(n, inputs)``. Returns an array
        ``(n,)``, named ``y``, or a dict or frame of outputs. NaN marks a failed run.
    inputs : dict, pandas.Series or Inputs
        Numbers and distributions by name; see `Inputs`.
    event : str, optional
        A condition such as ``"stress > 250 or sag > 0.1"``. By default, the only output <= 0.
    budget : int
        The most calls of `model`.
    batch : int
        The points that active learning asks for at a time.
    seed : int
        Fixes every random draw.
    vectorized : bool
        If False, `model` is called for one point at a time, with floats.

    Returns
    -------
    ChosenResult
        `probability`, its 95% `interval`, `converged`, `basis`, `model_calls` and `warnings`;
        `chosen` and `reason` say which method was used, and why.

    Notes
    -----
    Cost: at most `budget` calls. A small budget goes to `active_learning` [1]_ and a check as in
    `verify` [2]_; a large one to a sampler, such as `subset_simulation` [3]_.

    References
    ----------
    .. [1] B. Echard, N. Gayton and M. Lemaire, "AK-MCS: an active learning reliability method
           combining Kriging and Monte Carlo simulation", Structural Safety 33(2), 145-154, 2011.
    .. [2] V. Dubourg, B. Sudret and F. Deheeger, "Metamodel-based importance sampling for
           structural reliability analysis", Probabilistic Engineering Mechanics 33, 47-57, 2013.
    .. [3] S.-K. Au and J. L. Beck, "Estimation of small failure probabilities in high dimensions by
           subset simulation", Probabilistic Engineering Mechanics 16(4), 263-277, 2001.

    Examples
    --------
    ``R - S`` is normal, with a mean of three standard deviations.

    >>> from math import isclose
    >>> import uq_service as uq
    >>> from scipy import stats
    >>> inputs = {"R": stats.norm(35, 3), "S": stats.norm(20, 4)}
    >>> risk = uq.failure_probability(lambda R, S: R - S, inputs, budget=100, vectorized=False)
    >>> isclose(risk.probability, stats.norm.cdf(-3), rel_tol=0.3), risk.model_calls <= 100
    (True, True)
    """
    limit_state = ModelLimitState(*bind(model, inputs, vectorized), event)
    budget = whole_number("budget", budget, LEAST_BUDGET, MOST_BUDGET)
    choice = _Choice(
        limit_state,
        budget,
        seed,
        precision and fraction("precision", precision, *PRECISIONS),
        require,
    )
    batch = whole_number("batch", batch, 1, MOST_BATCH)
    if learns(budget, limit_state.dimension):
        choice.learn(batch)
    else:
        choice.sample()
    return choice.result()


def learns(budget: int, dimension: int) -> bool:
    """Whether the choice starts with active learning."""
    return dimension <= MOST_VERIFIED_INPUTS and budget < _AMPLE


def _mostly_unexplained(learner: Learner) -> bool:
    margins = learner.process.margins
    return any(margin.pieces and margin.relative_noise > _MOSTLY_NOISE for margin in margins)


def _half_width(result: Probability) -> float:
    """How far the interval reaches from the estimate, as a share of it."""
    assert result.interval
    p, (low, high) = result.probability, result.interval
    return max(p - low, high - p) / p if p else inf


def _least_for_importance(dimension: int) -> int:
    return max(4_000, 150 * dimension)


class _Choice:
    def __init__(
        self,
        limit_state: ModelLimitState,
        budget: int,
        seed: int,
        precision: float | None,
        require: float | None,
    ) -> None:
        self.limit_state, self.budget, self.seed = limit_state, budget, seed
        self.dimension = limit_state.dimension
        self.precision, self.require = precision, require
        self.attempts: list[Attempt] = []
        self.learner: Learner | None = None
        self.best: tuple[str, str, Probability] | None = None

    @property
    def left(self) -> int:
        return self.budget - self.limit_state.calls

    def record(self, method: str, reason: str, result: Probability, *, keep: bool = True) -> bool:
        """Note an attempt, and say whether it settles the matter."""
        calls = self.limit_state.calls - sum(each.model_calls for each in self.attempts)
        assert result.interval
        low, high = result.interval
        if result.converged and high > (widest := 2 * WIDEST) * low:
            warning = (
                f"The interval spans more than a factor of {widest:g}. Raise `budget` to narrow it."
            )
            result = replace(result, converged=False, warnings=(*result.warnings, warning))
        self.attempts.append(
            Attempt(method, calls, result.probability, (low, high), result.converged)
        )
        if keep and self.best and self.best[2].failures and self.best[2].interval:
            # An earlier method has seen the event, so one that finds far less has missed it.
            earlier = self.best[2].interval
            if high < earlier[0] / 2:
                warning = (
                    f"The methods disagree: {self.best[0]} gave {self.best[2].probability:.2g}. "
                    "The interval spans both. Raise `budget`."
                )
                warnings = (*result.warnings, warning)
                result = replace(
                    result, interval=(low, earlier[1]), converged=False, warnings=warnings
                )
        if keep:
            self.best = (method, reason, result)
        return result.converged

    def learn(self, batch: int) -> None:
        precision = self.precision or _USUAL_PRECISION
        process = EventProcess(self.limit_state)
        learner = self.learner = Learner(
            process, batch, min(_LOOSENESS * precision, 0.5), self.seed
        )
        reason = f"with under {_AMPLE:,} calls, a Gaussian process makes the most of each run"
        screening = self.dimension * (self.dimension > MOST_INPUTS)
        needed = 40 + 3 * min(self.dimension, MOST_INPUTS) * (not screening)
        if self.budget < needed + LEAST_SIZE:
            learner.learn(self.budget)
            learner.visit_likeliest(self.budget)
            self.record(
                "active_learning", f"{reason}; none were left to check it", learner.result()
            )
            return
        spare = max(self.budget - screening, self.budget // 3)
        scouts = int(min(_SCOUTING / precision, _SCOUT_SHARE * spare))
        testing = max(min(ceil(_TESTING / precision), spare // 8), LEAST_SIZE)
        most = min(self.budget - testing, screening + scouts + _MOST_LEARNT)
        first = min(int(self.budget - (1 - _LEARNING_SHARE) * spare), most)
        learner.prepare_for_check(scouts, first)
        learner.learn(min(first, screening + _TRIAL) if screening else first)
        if screening and _mostly_unexplained(learner) and self.left >= _LEAST_TO_SAMPLE:
            self.record("active_learning", reason, learner.result(), keep=False)
            self._sample_rare(f"no few directions among {self.dimension} inputs explain the model")
            return
        learner.learn(first)
        if learner.obstacle and (process.strays or learner.close):
            learner.learn(most)
        self.record("active_learning", reason, learner.result(), keep=False)
        exact = not learner.obstacle and learner.large.region.width <= learner.tolerance
        size = testing if exact else max(_FIRST_CHECK, self.left // 5)
        for look in range(_LOOKS):
            size = min(
                self.left if self.left < 1.5 * size or look == _LOOKS - 1 else size, MOST_SIZE
            )
            result = replace(
                check(learner, size, _LOOKS if self.require else 1), require=self.require
            )
            settled = self.record("verify", reason, result)
            reached = _half_width(result)
            if (settled and reached <= 1.2 * precision) or not result.failures:
                break
            if result.verdict in ("met", "not met") or self.left < max(size, 2 * LEAST_SIZE):
                break
            if not settled and look and self.left >= 2_000:
                self._sample_rare("active learning did not converge on this model")
                break
            if learner.obstacle:
                learner.learn(self.limit_state.calls + min(self.left // 3, _MOST_LEARNT))
            size = max(4 * size, int(size * min(reached / precision, 10) ** 2))

    def sample(self) -> None:
        model, inputs = self.limit_state.model, self.limit_state.inputs
        reason = f"{self.dimension} random inputs are too many for a Gaussian process"
        if self.budget >= _AMPLE:
            reason = f"{self.budget:,} calls are enough to sample the model itself"

        def count(size: int, name: str) -> Probability:
            if not model.output_names:
                # A plain callable names its outputs at its first call.
                self.limit_state(inputs.to_standard(inputs.nominal[None]))
                size -= 1
            seed, event = derive(self.seed, name), self.limit_state.event
            estimate = monte_carlo(model, inputs, event=event, size=size, seed=seed).estimate
            self.limit_state.calls += size
            assert estimate
            return estimate

        if self.left < 150:
            reason += f", and {self.left} calls too few for anything but random points"
            self.record("monte_carlo", reason, count(self.left, "all"))
            return
        size = min(_PILOT, self.left // 10)
        pilot = count(size, "pilot")
        self.record("monte_carlo", reason, pilot, keep=False)
        rare = min(pilot.probability, 1 - pilot.probability)
        enough = min(_ENOUGH_COUNTS, self.left / 30)
        if pilot.probability > 0.5 or (rare * size >= 5 and rare * self.left >= enough):
            reason += f", and a first {size:,} random points showed that the event is not rare"
            size = min(self.left, ceil(_MOST_COUNTS / max(rare, 0.01)))
            self.record("monte_carlo", reason, count(size, "all"))
        else:
            self._sample_rare(f"{reason}, and a first {size:,} random points showed a rare event")

    def _sample_rare(self, reason: str) -> None:
        limit_state, dimension = self.limit_state, self.dimension
        if dimension <= MOST_FOR_IMPORTANCE and self.left >= _least_for_importance(dimension):
            # With calls to spare, some are kept for a second opinion.
            budget = self.left if self.left < 40_000 else min(self.left * 2 // 3, 2_000_000)
            settings = ImportanceSettings(min(8_192, budget // 4), budget=budget)
            result = sample_importance(limit_state, settings, seed=derive(self.seed, "importance"))
            if self.record("importance_sampling", reason, result) or self.left < 5_000:
                return
            if result.bounds or not result.probability:
                return
            reason += "; importance sampling did not converge"
        else:
            reason += "; importance sampling needs more calls or fewer inputs"
        size = min(max(self.left // 7, 20), _LARGEST_LEVEL)
        subsets = SubsetSettings(size, budget=self.left)
        estimate = sample_subsets(limit_state, subsets, seed=derive(self.seed, "subsets"))
        self.record("subset_simulation", reason, estimate)
        larger = min(int(self.left / (len(estimate.levels) + 0.7)), _LARGEST_LEVEL)
        if estimate.probability and larger > 1.5 * size:
            # Fewer levels were needed than allowed for, so the rest buys larger ones.
            subsets = SubsetSettings(larger, budget=self.left)
            estimate = sample_subsets(limit_state, subsets, seed=derive(self.seed, "larger"))
            self.record("subset_simulation", reason, estimate)

    def result(self) -> ChosenResult:
        assert self.best
        method, reason, result = self.best
        return ChosenResult(
            **common_fields(replace(result, model_calls=self.limit_state.calls)),
            chosen="active_learning" if method == "verify" else method,
            reason=f"{reason[0].upper()}{reason[1:]}.",
            attempts=tuple(self.attempts),
            source=result,
            stages=tuple(self.learner.stages) if self.learner else (),
            surrogate_calls=self.learner.process.predictions if self.learner else 0,
        )
