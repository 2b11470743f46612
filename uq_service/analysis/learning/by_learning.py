"""How `failure_probability` shares a small budget among learning, scouts and checks."""

from math import ceil

from .attempts import Attempts, half_width
from .by_sampling import sample_rare
from .check import LEAST_SIZE, check, size_needed
from .event_process import EventProcess
from .learner import TOLERANCES, Learner
from .learnt import learnt
from .margin import Purpose
from .reduction import MOST_INPUTS
from .scouting import FEWEST_SCOUTS
from .verification import MOST_SIZE

#: A check is worth little until the learning has had so many runs, and so many for each input.
_LEAST_LEARNT = (40, 3)
#: So many scouts at this precision meet most pockets in four variables that would double the
#: probability. A finer answer is spoilt by a smaller region, so their number grows by this power.
_SCOUTS, _SCOUTED_AT, _FINER = 160, 0.05, 2
#: Of the calls left after screening: the most for scouts, what a rough fit leaves for its check,
#: and the most that a close one need leave.
_SCOUT_SHARE, _ROUGH_CHECK_SHARE, _CLOSE_CHECK_SHARE = 0.55, 0.3, 0.1
#: Screening may find a few inputs early, so at least this share of the budget is planned with.
_LEAST_SPARE = 1 / 3
#: A fit's errors largely cancel, so its bounds may be this much wider than the precision.
_LOOSENESS = 2.0
#: Beyond so many runs besides screening and scouts, a sample does more than further learning.
_MOST_LEARNT = 350
#: The first sample is at most this large, or this share of what is left, lest the fit be wrong.
_FIRST_CHECK, _FIRST_SHARE = 400, 0.2
#: A large sample is likely to meet a stray, so it leaves so many calls to follow one.
_FOR_LEADS = 250
#: The most checks; with `require`, their intervals share the 5% between them.
_LOOKS = 3
#: Each check is a fresh sample, so it is worth making only if it is this much larger.
_GROWTH = 2.0
#: Among many inputs, a fit is given up if, so many runs after its screening, its noise is this
#: share of the margin's scatter.
_TRIAL, _MOSTLY_NOISE = 60, 0.6
#: With fewer calls than this, a sampler does no better than a poor fit.
_LEAST_TO_SAMPLE = 1_500


def by_learning(attempts: Attempts, batch: int, reason: str) -> None:
    budget, dimension = attempts.budget, attempts.limit_state.dimension
    tolerance = min(_LOOSENESS * attempts.aim, TOLERANCES[1])
    process = EventProcess(attempts.limit_state)
    learner = attempts.learner = Learner(process, batch, tolerance, attempts.seed)
    screening = dimension if dimension > MOST_INPUTS else 0
    if budget < _LEAST_LEARNT[0] + _LEAST_LEARNT[1] * (dimension - screening) + LEAST_SIZE:
        learner.tolerance = attempts.aim
        learner.learn(budget)
        if attempts.left >= LEAST_SIZE:
            _check_until_done(attempts, learner, reason)
            return
        learner.visit_likeliest(budget)
        reason += "; too few were left to check it"
        attempts.record("active_learning", reason, learnt(learner))
        return
    if process.sifts:
        learner.start_by_sifting(_plan(attempts, learner, screening)[0])
        screening = process.sifting_calls + screening * (process.active is None)
    first, most = _plan(attempts, learner, screening)
    if process.width > MOST_INPUTS:
        learner.learn(min(first, screening + _TRIAL))
        noises = [
            max(each.relative_noise, each.roughness(each.pieces[0]))
            for each in process.margins
            if each.pieces
        ]
        if max(noises, default=0) > _MOSTLY_NOISE and attempts.left >= _LEAST_TO_SAMPLE:
            attempts.record("active_learning", reason, learnt(learner), keep=False)
            sample_rare(attempts, f"no few directions among {dimension} inputs explain the model")
            return
        screened = int((process.purposes == Purpose.SCREENING).sum()) + process.sifting_calls
        first, most = _plan(attempts, learner, screened)
    learner.learn(first)
    if learner.obstacle and (process.strays or learner.close or not learner.searched):
        learner.learn(most)
    _scout_plateaus(attempts, learner, most)
    _check_until_done(attempts, learner, reason)


def _plan(attempts: Attempts, learner: Learner, screening: int) -> tuple[int, int]:
    """Size the search, and say at which call learning ends for a rough fit and for a close one."""
    budget = attempts.budget
    spare = max(budget - screening, _LEAST_SPARE * budget)
    # A verdict is no more to be trusted to a brief search than the usual answer is.
    fewest = _SCOUTS if attempts.require else FEWEST_SCOUTS
    wanted = max(_SCOUTS * (_SCOUTED_AT / attempts.aim) ** _FINER, fewest)
    scouts = int(min(wanted, _SCOUT_SHARE * spare))
    kept = max(int(_CLOSE_CHECK_SHARE * spare), LEAST_SIZE)
    most = min(budget - kept, screening + scouts + _MOST_LEARNT)
    first = min(int(budget - _ROUGH_CHECK_SHARE * spare), most)
    learner.prepare_for_check(scouts, first, attempts.stopping)
    return first, most


def _scout_plateaus(attempts: Attempts, learner: Learner, last_call: int) -> None:
    """Give each scout that met a plateau a second, from the calls that the check can spare."""
    if learner.obstacle or not (more := learner.scouts.on_plateaus):
        return
    # The size is infinite where the event is out of reach.
    spare = max(attempts.left - size_needed(learner, attempts.aim), 0)
    if (more := int(min(more, spare, last_call - attempts.limit_state.calls))) > 0:
        learner.prepare_for_check(learner.scouts.wanted + more, last_call, attempts.stopping)
        learner.learn(last_call)


def _check_until_done(attempts: Attempts, learner: Learner, reason: str) -> None:
    attempts.record("active_learning", reason, learnt(learner), keep=False)
    wanted = min(
        size_needed(learner, attempts.aim), max(_FIRST_CHECK, _FIRST_SHARE * attempts.left)
    )
    if attempts.stopping and not learner.obstacle:
        wanted = LEAST_SIZE
    for look in range(1, _LOOKS + 1):
        size = max(ceil(wanted), LEAST_SIZE)
        if look == _LOOKS or attempts.left < (1 + _GROWTH) * size:
            # What this one left would be too few for another, so it may as well be sure.
            kept = _FOR_LEADS * (attempts.left > _FIRST_CHECK + _FOR_LEADS)
            size = min(attempts.left - kept, size if attempts.precision else ceil(_GROWTH * size))
        size = min(size, MOST_SIZE)
        result = check(learner, size, _LOOKS if attempts.stopping else 1, attempts.left - size)
        converged = attempts.record("verify", reason, result)
        lost = not result.failures and learner.obstacle
        if (
            not (converged or attempts.done)
            and (look > 1 or lost)
            and attempts.left >= _LEAST_TO_SAMPLE
        ):
            sample_rare(attempts, "active learning did not converge on this model")
            return
        if attempts.done or not result.failures or attempts.left < max(size, 2 * LEAST_SIZE):
            return
        if learner.obstacle and not (converged and len(learner.process.u) > _MOST_LEARNT):
            more = _MOST_LEARNT if learner.process.strays or not learner.close else size
            learner.learn(attempts.limit_state.calls + min(attempts.left // 2, more))
        wanted = min(_GROWTH * size * max(half_width(result) / attempts.aim, 1) ** 2, MOST_SIZE)
