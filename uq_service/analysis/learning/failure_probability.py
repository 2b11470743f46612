"""One entry for a probability: it chooses the method from the budget and from what it sees."""

from uq_service.analysis.arguments import fraction, whole_number
from uq_service.analysis.probability.estimate import check_require
from uq_service.analysis.probability.limit_state import ModelLimitState
from uq_service.analysis.problem import InputsLike, ModelLike, bind
from uq_service.events import Event
from uq_service.exhibits.bars import with_bar
from .attempts import Attempts
from .by_learning import by_learning
from .by_sampling import by_sampling
from .learner import BATCH, MOST_BATCH
from .results import ChosenResult
from .verification import MOST_VERIFIED_INPUTS

BUDGET = 500
LEAST_BUDGET = 3
MOST_BUDGET = 10**9
PRECISIONS = (0.01, 0.5)
#: From this budget up, the model itself is sampled and no surrogate is needed.
_AMPLE = 20_000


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
    stochastic: bool = False,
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
    precision : float, optional
        Stop once the interval lies within this share of the estimate, and the search for further
        regions is done; the result has not converged unless it does. By default it stops at 0.05.
    require : float, optional
        The most that the probability may be. The result's `verdict` is then ``"met"``,
        ``"not met"`` or ``"undecided"``. Without `precision`, the spending stops once that is
        decided.
    seed : int
        Fixes every random draw.
    vectorized : bool
        If False, `model` is called for one point at a time, with floats.
    stochastic : bool
        If True, `model` draws its own random numbers. Each call is handed an int `seed` if it takes
        one; given arrays, it must draw afresh for every point.

    Returns
    -------
    ChosenResult
        `probability`, its 95% `interval`, `converged`, `basis`, `model_calls` and `warnings`;
        `chosen` and `reason` say which method was used, and why; `search` says what was looked
        for, and what could remain.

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
    limit_state = ModelLimitState(
        *bind(model, inputs, vectorized, stochastic=stochastic, seed=seed), event
    )
    budget = whole_number("budget", budget, LEAST_BUDGET, MOST_BUDGET)
    if precision is not None:
        precision = fraction("precision", precision, *PRECISIONS)
    attempts = Attempts(limit_state, budget, seed, precision, check_require(require))
    batch = whole_number("batch", batch, 1, MOST_BATCH)
    if learns(budget, limit_state.dimension):
        reason = f"with under {_AMPLE:,} calls, a Gaussian process makes the most of each run"
        by_learning(attempts, batch, reason)
    elif budget >= _AMPLE:
        by_sampling(attempts, f"{budget:,} calls are enough to sample the model itself")
    else:
        by_sampling(attempts, f"{limit_state.dimension} random inputs are too many for a fit")
    return attempts.result()


def learns(budget: int, dimension: int) -> bool:
    """Whether the choice starts with active learning."""
    return dimension <= MOST_VERIFIED_INPUTS and budget < _AMPLE
