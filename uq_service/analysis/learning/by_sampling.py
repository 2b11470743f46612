"""How `failure_probability` chooses among the samplers of the model itself."""

from dataclasses import replace
from math import ceil

from uq_service.analysis.probability.importance_sampling import (
    MOST_INPUTS,
    ImportanceSettings,
    sample_importance,
)
from uq_service.analysis.probability.monte_carlo import monte_carlo
from uq_service.analysis.probability.result import Probability
from uq_service.analysis.probability.subset_levels import SubsetSettings
from uq_service.analysis.probability.subset_simulation import sample_subsets
from uq_service.streams import derive
from .attempts import Attempts

#: With fewer calls than this, only random points give an interval that holds.
_FEWEST = 150
#: The first random points, at most, and as a share of the budget.
_PILOT, _PILOT_SHARE = 1_000, 0.1
#: Monte Carlo is chosen if those meet the rarer side so often, and the budget would meet it so
#: often, or in this share of its calls.
_PILOT_COUNTS, _ENOUGH_COUNTS, _ENOUGH_SHARE = 5, 400, 1 / 30
#: They decide a requirement only by this factor, which leaves nearly all the 5% to a later look.
_CLEARLY = 2.0
#: The precision over the CoV that reaches it, with a little to spare.
_PER_COV = 2.5
#: Importance sampling needs so many calls, and so many for each input.
_FOR_IMPORTANCE = (4_000, 150)
#: With calls above this, importance sampling leaves this share for a second opinion...
_ROOM_FOR_SECOND, _SECOND_SHARE = 40_000, 1 / 3
#: ...which is sought if so many are left.
_LEAST_SECOND = 5_000
_MOST_FOR_IMPORTANCE = 2_000_000
#: Its first estimate takes at most so many points, and this share of its calls.
_FINAL, _FINAL_SHARE = 8_192, 0.25
#: A subset simulation is sized for so many levels, with so many points in each.
_LEVELS, _LEVEL_SIZES = 7, (20, 20_000)
#: The first has only to count the levels: each gets one in so many calls, or at least so many.
_TRIALS, _LEAST_TRIAL = 40, 100
#: It is run again with levels this much larger, if it needed fewer; one more may be needed then.
_WORTH_REPEATING, _SPARE_LEVELS = 1.5, 0.7


def by_sampling(attempts: Attempts, reason: str) -> None:
    if attempts.left < _FEWEST:
        reason += f", and {attempts.left} calls too few for anything but random points"
        attempts.record("monte_carlo", reason, _count(attempts, attempts.left, "all"))
        return
    size = min(_PILOT, int(_PILOT_SHARE * attempts.left))
    pilot = _count(attempts, size, "pilot")
    assert pilot.interval
    (low, high), require = pilot.interval, attempts.stopping
    if require and not pilot.failed and not low / _CLEARLY < require < _CLEARLY * high:
        reason += f", and a first {size:,} random points decided the requirement"
        rough = ("So few points give only a rough estimate. Drop `require` for a close one.",)
        attempts.record(
            "monte_carlo", reason, replace(pilot, warnings=rough * (not pilot.converged))
        )
        return
    attempts.record("monte_carlo", reason, pilot, keep=False)
    rare = min(pilot.probability, 1 - pilot.probability)
    enough = min(_ENOUGH_COUNTS, _ENOUGH_SHARE * attempts.left)
    if pilot.probability > 0.5 or (rare * size >= _PILOT_COUNTS and rare * attempts.left >= enough):
        reason += f", and a first {size:,} random points showed that the event is not rare"
        counts = (_PER_COV / attempts.aim) ** 2
        size = min(attempts.left, ceil(counts / max(rare, _PILOT_COUNTS / _PILOT)))
        attempts.record("monte_carlo", reason, _count(attempts, size, "all", require))
    else:
        sample_rare(attempts, f"{reason}, and a first {size:,} random points showed a rare event")


def _count(attempts: Attempts, size: int, name: str, require: float | None = None) -> Probability:
    limit_state = attempts.limit_state
    model, inputs = limit_state.model, limit_state.inputs
    if not model.output_names:
        # A plain callable names its outputs at its first call.
        limit_state(inputs.to_standard(inputs.nominal[None]))
        size -= 1
    seed, event = derive(attempts.seed, name), limit_state.event
    found = monte_carlo(model, inputs, event=event, size=size, require=require, seed=seed)
    limit_state.calls += found.model_calls
    assert found.estimate
    return found.estimate


def sample_rare(attempts: Attempts, reason: str) -> None:
    limit_state, dimension = attempts.limit_state, attempts.limit_state.dimension
    least = max(_FOR_IMPORTANCE[0], _FOR_IMPORTANCE[1] * dimension)
    if dimension <= MOST_INPUTS and attempts.left >= least:
        budget = attempts.left
        if budget >= _ROOM_FOR_SECOND:
            budget = min(int((1 - _SECOND_SHARE) * budget), _MOST_FOR_IMPORTANCE)
        cov = attempts.precision / _PER_COV if attempts.precision else ImportanceSettings.target_cov
        settings = ImportanceSettings(min(_FINAL, int(_FINAL_SHARE * budget)), cov, budget)
        result = sample_importance(limit_state, settings, seed=derive(attempts.seed, "importance"))
        converged = attempts.record("importance_sampling", reason, result)
        if converged or attempts.left < _LEAST_SECOND or result.bounds or not result.probability:
            return
        reason += "; importance sampling did not converge"
    else:
        reason += "; importance sampling needs more calls or fewer inputs"
    size = min(attempts.left // _LEVELS, max(attempts.left // _TRIALS, _LEAST_TRIAL))
    size = min(max(size, _LEVEL_SIZES[0]), _LEVEL_SIZES[1])
    for name in ("subsets", "larger"):
        subsets = SubsetSettings(size, budget=attempts.left)
        estimate = sample_subsets(limit_state, subsets, seed=derive(attempts.seed, name))
        attempts.record("subset_simulation", reason, estimate)
        larger = min(int(attempts.left / (len(estimate.levels) + _SPARE_LEVELS)), _LEVEL_SIZES[1])
        if attempts.done or not estimate.probability or larger <= _WORTH_REPEATING * size:
            return
        size = larger
