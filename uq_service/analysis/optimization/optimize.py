"""The cheapest design that keeps each event under its target probability."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from uq_service.analysis.arguments import whole_number
from uq_service.analysis.learning.learner import BATCH, MOST_BATCH
from uq_service.analysis.learning.verification import MOST_VERIFIED_INPUTS
from uq_service.analysis.problem import InputsLike, ModelLike, bind
from uq_service.errors import InputError
from uq_service.exhibits.bars import with_bar
from uq_service.exhibits.kinds import Findings
from uq_service.exhibits.result import Result
from uq_service.inputs.varied import VariedInputs
from .findings import describe
from .optimum import Optimum
from .reading import read_statement
from .rounds import Rounds
from .search import Search
from .statement import Statement
from .variables import read_variables

BUDGET = 400
LEAST_BUDGET, MOST_BUDGET = 5, 100_000


@dataclass(frozen=True, kw_only=True)
class DesignResult(Optimum, Result):
    @cached_property
    def findings(self) -> Findings:
        return describe(self)


@with_bar
def optimize(
    model: ModelLike,
    inputs: InputsLike,
    *,
    vary: Mapping[str, Any],
    minimize: str | Mapping[str, Any],
    subject_to: Mapping[str, float] | None = None,
    constraints: Sequence[str] = (),
    budget: int = BUDGET,
    batch: int = BATCH,
    seed: int = 0,
    vectorized: bool = True,
    stochastic: bool = False,
) -> DesignResult:
    """The design with the least objective whose events stay under their target probabilities.

    Parameters
    ----------
    model : callable
        Takes an array for each input by name, or one array ``(n, inputs)``. Returns an array
        ``(n,)``, named ``y``, or a dict or frame of outputs. NaN marks a failed run.
    inputs : dict, pandas.Series or Inputs
        Numbers and distributions by name; see `Inputs`. To vary a mean or a tolerance, make it a
        fixed input and name that in the distribution. None need have a distribution.
    vary : dict
        For each fixed input to vary, ``[lowest, highest]`` or ``{"values": [...]}``. Its value in
        `inputs` is the start, which need not meet the targets.
    minimize : str or dict
        A formula over fixed inputs, or ``{"mean": output}``, ``{"std": output}`` or
        ``{"quantile": [output, 0.95]}``. A formula that names an output stands for its mean.
    subject_to : dict, optional
        Conditions such as ``"stress > 250"``, and the most probability that each may have.
    constraints : list of str
        Conditions that must hold, on fixed inputs or on outputs that do not scatter.
    budget : int
        The most calls of `model`, for the search and its verification together.
    batch : int
        The points that are asked for at a time.
    seed : int
        Fixes every random draw.
    vectorized : bool
        If False, `model` is called for one point at a time, with floats.
    stochastic : bool
        If True, `model` draws its own random numbers. Each call is handed an int `seed` if it takes
        one; given arrays, it must draw afresh for every point.

    Returns
    -------
    DesignResult
        The `design` by name, its `objective`, and in `probabilities` each event's `probability`
        and `interval`. It has `converged` if the search has settled, and every verified interval
        ends within 10% of its target or below. If no design is `feasible`, it is the nearest, and
        `blocking` names what it misses. `active` and `at_bounds` say what holds it back, `prices`
        what other targets would cost, and `inputs` are the design's, for further analyses.

    Notes
    -----
    Cost: at most `budget` calls, split into `search_calls` and `verification_calls`. One Gaussian
    process over designs and scatter is refined where the optimum is in doubt [1]_, and searched as
    in [2]_. The design is then verified as by `failure_probability`.

    References
    ----------
    .. [1] V. Dubourg, B. Sudret and J.-M. Bourinet, "Reliability-based design optimization using
           kriging surrogates and subset simulation", Structural and Multidisciplinary Optimization
           44(5), 673-690, 2011.
    .. [2] X. Du and W. Chen, "Sequential optimization and reliability assessment method for
           efficient probabilistic design", Journal of Mechanical Design 126(2), 225-233, 2004.

    Examples
    --------
    ``R - S`` has a standard deviation of 5, so a mean of 35 puts failure three of those away.

    >>> import uq_service as uq
    >>> from scipy import stats
    >>> inputs = {
    ...     "size": 25,
    ...     "R": {"distribution": "normal", "mean": "size", "std": 3},
    ...     "S": stats.norm(20, 4),
    ... }
    >>> best = uq.optimize(
    ...     lambda R, S: R - S,
    ...     inputs,
    ...     vary={"size": [20, 60]},
    ...     minimize="size",
    ...     subject_to={"y < 0": stats.norm.cdf(-3)},
    ... )
    >>> round(best.design["size"]), best.converged
    (35, True)
    """
    evaluator, inputs = bind(model, inputs, vectorized, stochastic=stochastic, seed=seed)
    budget = whole_number("budget", budget, LEAST_BUDGET, MOST_BUDGET)
    batch = whole_number("batch", batch, 1, MOST_BATCH)
    first, earlier = evaluator.calls, None
    if not evaluator.output_names:
        # A plain callable names its outputs at its first call.
        variables = read_variables(vary, inputs)
        start = [each.nearest(np.array([inputs.fixed[each.name]])) for each in variables]
        varied = VariedInputs(inputs, list(vary))
        x = varied.points(np.column_stack(start), np.zeros((1, inputs.dimension)))
        earlier = x, evaluator(x)
    statement = read_statement(
        inputs,
        evaluator.output_names,
        vary=vary,
        minimize=minimize,
        subject_to=subject_to,
        constraints=constraints,
        derived=evaluator.derived,
        unread=evaluator.model.unread,
    )
    check_problem(statement, stochastic=evaluator.model.stochastic)
    search = Search(statement, evaluator, batch=batch, seed=seed)
    if earlier:
        search.add(*earlier)
    return optimized(search, first, budget)


def check_problem(statement: Statement, *, stochastic: bool) -> None:
    if statement.dimension > MOST_VERIFIED_INPUTS:
        raise InputError(
            f"a design can be verified with at most {MOST_VERIFIED_INPUTS} random inputs. Fix "
            "those that matter least; `morris` finds them."
        )
    if stochastic and not statement.dimension and statement.needs_runs:
        raise InputError(
            "a design is verified by steering the random inputs, and this model has only its own "
            "noise. Give an input a distribution, or fix the model's seed."
        )


def optimized(search: Search, first_call: int, budget: int) -> DesignResult:
    """The budget counts from when the search's model had had `first_call` calls."""
    rounds = Rounds(search, first_call + budget)
    trial = rounds.run()
    return DesignResult.of(rounds, trial, search.model.calls - first_call)
