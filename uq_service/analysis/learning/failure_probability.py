"""One entry for a probability: it chooses the method from the budget and from what it sees."""

from dataclasses import replace
from math import ceil

from uq_service.analysis.arguments import whole_number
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
from uq_service.streams import derive, stream
from .active_learning import BATCH, MOST_BATCH, TOLERANCE_BEFORE_CHECK, Learner
from .correction import WIDEST
from .event_process import MOST_INPUTS, EventProcess
from .linear_surrogate import TRIALS, tangent_plane
from .results import Attempt, ChosenResult
from .verification import (
    LEAST_SIZE,
    MOST_SIZE,
    MOST_VERIFIED_INPUTS,
    checked,
    common_fields,
    verify,
)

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
_MOST_LEARNT = 300
_FIRST_CHECK = 400
_LARGEST_LEVEL = 20_000


@with_bar
def failure_probability(
    model: ModelLike,
    inputs: InputsLike,
    *,
    event: Event | str | None = None,
    budget: int = BUDGET,
    batch: int = BATCH,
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
    choice = _Choice(limit_state, budget, seed)
    batch = whole_number("batch", batch, 1, MOST_BATCH)
    if learns(budget, limit_state.dimension):
        choice.learn(batch)
    else:
        choice.sample()
    return choice.result()


def learns(budget: int, dimension: int) -> bool:
    """Whether the choice starts with active learning."""
    return dimension <= MOST_INPUTS and budget < _AMPLE


def _least_for_importance(dimension: int) -> int:
    return max(4_000, 150 * dimension)


class _Choice:
    def __init__(self, limit_state: ModelLimitState, budget: int, seed: int) -> None:
        self.limit_state, self.budget, self.seed = limit_state, budget, seed
        self.dimension = limit_state.dimension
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
        learner = self.learner = Learner(
            EventProcess(self.limit_state), batch, TOLERANCE_BEFORE_CHECK, self.seed
        )
        reason = (
            f"with under {_AMPLE:,} calls and at most {MOST_INPUTS} random inputs, a Gaussian "
            "process makes the most of each run"
        )
        # A check is worth little until the learning has had what it needs at the least.
        least = max(min(self.budget, 40 + 3 * self.dimension), min(self.budget - 30, 110))
        share = max(min(0.5 * self.budget, _MOST_LEARNT), least)
        learner.learn(int(share))
        if self.left < LEAST_SIZE:
            learner.learn(self.budget)
            learner.visit_likeliest(self.budget)
            self.record(
                "active_learning", f"{reason}; none were left to check it", learner.result()
            )
            return
        self.record("active_learning", reason, learner.result(), keep=False)
        size = min(max(_FIRST_CHECK, self.left // 5), 5 * _FIRST_CHECK)
        while self.left >= LEAST_SIZE:
            size = min(self.left if self.left < 1.5 * size else size, MOST_SIZE)
            result = checked(learner, size)
            settled = self.record("verify", reason, result)
            assert result.interval
            if (settled and result.interval[1] < 1.5 * result.interval[0]) or not result.failures:
                break
            if not settled and self.left >= 5_000:
                self._sample_rare("active learning did not converge on this model")
                break
            if self.left < 2 * size:
                break
            # The next scouts are many more, and judge afresh what is unmapped.
            size, learner.unmapped = 4 * size, 0.0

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

        if self._linearised(reason):
            return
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

    def _linearised(self, reason: str) -> bool:
        """Check the model's tangent plane, if calls are short and the plane fits."""
        limit_state, dimension = self.limit_state, self.dimension
        ample = min(_least_for_importance(dimension) * 10 / 9, _AMPLE)
        if dimension > MOST_VERIFIED_INPUTS or not dimension + TRIALS + 100 < self.left < ample:
            return False
        plane = tangent_plane(limit_state, stream(self.seed, "plane"))
        if plane is None:
            return False
        model, inputs, event = limit_state.model, limit_state.inputs, limit_state.event
        size, seed = min(self.left, MOST_SIZE), derive(self.seed, "verify")
        result = verify(plane, model, inputs, event=event, size=size, seed=seed)
        limit_state.calls += result.model_calls
        self.record("tangent_plane", f"{reason}, and the model is nearly linear in them", result)
        return True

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
