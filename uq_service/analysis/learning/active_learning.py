"""Active learning: Gaussian processes of an event's limits, refined where they are in doubt."""

from uq_service.analysis.arguments import whole_number
from uq_service.analysis.probability.estimate import (
    check_require,
)
from uq_service.analysis.probability.limit_state import ModelLimitState
from uq_service.analysis.problem import InputsLike, ModelLike, bind
from uq_service.errors import InputError
from uq_service.events import Event
from uq_service.exhibits.bars import with_bar
from .earlier_runs import EarlierRuns
from .event_process import EventProcess
from .learner import BATCH, Learner
from .learnt import learnt
from .reduction import MOST_INPUTS
from .results import LearningResult

BUDGET = 200
MOST_BUDGET = 10**9
TOLERANCE = 0.05


def check_dimension(dimension: int) -> None:
    if dimension > MOST_INPUTS:
        raise InputError(
            f"active learning takes at most {MOST_INPUTS} random inputs; these are {dimension}. "
            "Fix those that do not matter, or use failure_probability."
        )


@with_bar
def active_learning(
    model: ModelLike,
    inputs: InputsLike,
    *,
    event: Event | str | None = None,
    budget: int = BUDGET,
    batch: int = BATCH,
    tolerance: float = TOLERANCE,
    data: EarlierRuns | None = None,
    require: float | None = None,
    seed: int = 0,
    vectorized: bool = True,
    stochastic: bool = False,
) -> LearningResult:
    """The probability of an event from a few dozen calls, on a surrogate that is not checked.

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
        The points asked for at a time.
    tolerance : float
        It stops once its bounds lie within this share of the estimate.
    data : pandas.DataFrame, Design or (x, y), optional
        Earlier runs, which cost nothing. A frame has a column for each input and output.
    require : float, optional
        The most that the probability may be. The result's `verdict` is then ``"met"``,
        ``"not met"`` or ``"undecided"``. Unverified, it is always the last.
    seed : int
        Fixes every random draw.
    vectorized : bool
        If False, `model` is called for one point at a time, with floats.
    stochastic : bool
        If True, `model` draws its own random numbers. Each call is handed an int `seed` if it takes
        one; given arrays, it must draw afresh for every point.

    Returns
    -------
    LearningResult
        `probability`, its 95% `interval`, `converged`, `model_calls` and `warnings`.

    Notes
    -----
    Cost: at most `budget` calls, and often a few dozen. The method is of the family of [1]_. Its
    estimate rests on the surrogate; `failure_probability` also checks it.

    References
    ----------
    .. [1] B. Echard, N. Gayton and M. Lemaire, "AK-MCS: an active learning reliability method
           combining Kriging and Monte Carlo simulation", Structural Safety 33(2), 145-154, 2011.

    Examples
    --------
    ``R - S`` is normal, with a mean of three standard deviations.

    >>> from math import isclose
    >>> import uq_service as uq
    >>> from scipy import stats
    >>> inputs = {"R": stats.norm(35, 3), "S": stats.norm(20, 4)}
    >>> risk = uq.active_learning(lambda R, S: R - S, inputs, budget=40)
    >>> isclose(risk.probability, stats.norm.cdf(-3), rel_tol=0.3), risk.model_calls <= 40
    (True, True)
    """
    limit_state = ModelLimitState(
        *bind(model, inputs, vectorized, stochastic=stochastic, seed=seed), event
    )
    check_dimension(limit_state.dimension)
    learner = Learner(EventProcess(limit_state), batch, tolerance, seed)
    require = check_require(require)
    budget = whole_number("budget", budget, 1, MOST_BUDGET)
    learner.learn(budget, data)
    learner.visit_likeliest(budget)
    return learnt(learner).concluded(require)
