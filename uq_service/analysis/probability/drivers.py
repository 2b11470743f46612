"""What drives a failure, from the failed points of a probability and no further model call."""

from collections.abc import Mapping
from math import hypot, isfinite, nan

import numpy as np

from uq_service.analysis.problem import InputsLike, as_inputs
from uq_service.analysis.sensitivity.sampling import pair, share_interval
from uq_service.errors import InputError
from uq_service.inputs import Inputs
from uq_service.inputs.discrete import CategoryMarginal, DiscreteMarginal
from uq_service.inputs.marginal import score_of
from uq_service.models.protocol import Array
from .calibrated import calibrated_names
from .driver_findings import NUDGE, TIGHTENING, Driver, FailureDrivers, nudges_of
from .estimate import Estimate, FailureSample, Interval
from .reweighting import MOVING_SUPPORT, NOT_BY_MOMENTS, Reweighting

_LEAST_INDEPENDENT = 5
#: Standard errors beyond which an estimate's sign is taken as known.
_CLEAR = 3


class _Averages:
    """Weighted means over the failures, with errors from the sums of independent groups."""

    def __init__(self, failures: FailureSample) -> None:
        from scipy.special import stdtrit

        self.weights = failures.weights / failures.weights.sum()
        self.groups = np.unique(failures.groups, return_inverse=True)[1]
        #: The effective number of independent failures.
        self.count = float(1 / np.sum(np.bincount(self.groups, self.weights) ** 2))
        self.quantile = float(stdtrit(max(self.count - 1, 1), 0.975))

    def __call__(self, values: Array) -> tuple[float, Array]:
        """The mean, and each group's part of its error: their norm is the standard error."""
        mean = float(self.weights @ values)
        parts = np.bincount(self.groups, self.weights * (values - mean))
        return mean, parts * np.sqrt(self.count / (self.count - 1))

    def estimate(self, values: Array, least_error: float = 0) -> tuple[float, Interval]:
        mean, parts = self(values)
        half_width = self.quantile * hypot(np.linalg.norm(parts), least_error)
        if not isfinite(mean + half_width):
            return nan, (nan, nan)
        return mean, (mean - half_width, mean + half_width)

    def factor(self, ratios: Array, least_error: float = 0) -> tuple[float, Interval]:
        mean, (low, high) = self.estimate(ratios, least_error)
        return mean, (max(low, 0.0), high)


def failure_drivers(result: Estimate, inputs: InputsLike) -> FailureDrivers:
    """Each input's importance to an event, and the effect of its mean and standard deviation.

    Parameters
    ----------
    result : Estimate
        A sampled probability, such as the result of `failure_probability`.
    inputs : dict, pandas.Series or Inputs
        Those that it was estimated with.

    Returns
    -------
    FailureDrivers
        ``drivers[input]`` has `importance`, `mean_derivative`, `std_derivative`, and `tightened`,
        the factor on the probability for 10% less scatter. An input that is none of the study
        file's families gets its importance, but not these effects.

    Notes
    -----
    Cost: no calls. The failures already found are reweighted, and the derivatives are means of
    the score function over them [1]_.

    References
    ----------
    .. [1] R. Rubinstein, "The score function approach for sensitivity analysis of computer
           simulation models", Mathematics and Computers in Simulation 28, 351-379, 1986.

    Examples
    --------
    For a linear limit state, the importances are the shares of its variance: 9/25 and 16/25.

    >>> from math import isclose
    >>> import uq_service as uq
    >>> from scipy import stats
    >>> inputs = {"R": stats.norm(35, 3), "S": stats.norm(20, 4)}
    >>> risk = uq.importance_sampling(lambda R, S: R - S, inputs)
    >>> drivers = uq.failure_drivers(risk, inputs).drivers
    >>> isclose(drivers["S"].importance, 16 / 25, abs_tol=0.05)
    True
    """
    inputs = as_inputs(inputs)
    failures = result.mapped or result.failures
    if failures is None or not len(failures.weights):
        return _none("the estimate holds no point inside the event")
    if failures.u.shape[1] != inputs.dimension or failures.x.shape[1] != len(inputs.names):
        raise InputError("these are not the inputs of this probability. Give the same ones.")
    if result.probability >= 1:
        return _none("every point is inside the event")
    averages = _Averages(failures)
    if averages.count < _LEAST_INDEPENDENT:
        return _none(f"they need {_LEAST_INDEPENDENT} independent failures or more. Raise `size`")

    z, pull, stiffness = failures.u, np.zeros_like(failures.u), np.zeros(inputs.dimension)
    if inputs.copula_correlation is not None:
        excess = np.linalg.inv(inputs.copula_correlation) - np.eye(inputs.dimension)
        z = failures.u @ inputs.cholesky.T
        pull, stiffness = z @ excess, excess.diagonal()
    scores = z + pull
    for i, marginal in enumerate(inputs.marginals.values()):
        if isinstance(marginal, CategoryMarginal):
            scores[:, i] = _by_risk(marginal.places, z[:, i], averages.weights)
    importance, intervals = _importance(averages, scores, 1 + stiffness)
    drivers = {}
    with np.errstate(all="ignore"):
        for i, (name, marginal) in enumerate(inputs.marginals.items()):
            x = failures.x[:, inputs.random_columns[i]]
            change = Reweighting(marginal, x, z[:, i], pull[:, i], stiffness[i])
            by_mean = averages.estimate(change.mean_score())
            by_std = averages.estimate(change.std_score())
            # Narrower bounds cut failures off, and a count of none or all shows no scatter.
            least_error = 1.5 / averages.count if marginal.family in MOVING_SUPPORT else 0
            drivers[name] = Driver(
                float(importance[i]),
                pair(intervals[i]),
                *_derivative(result, change.std, *by_mean),
                *_derivative(result, change.std, *by_std),
                *by_mean,
                *by_std,
                *averages.factor(change.narrowed(TIGHTENING, averages.weights), least_error),
                *averages.factor(change.moved(NUDGE, averages.weights)),
                *averages.factor(change.moved(-NUDGE, averages.weights)),
                *averages.estimate(
                    x if marginal.highest_moment >= 2 and not marginal.labels else x * nan
                ),
            )
    return FailureDrivers(drivers, tuple(_warnings(drivers, inputs)), nudges_of(inputs))


def _none(reason: str) -> FailureDrivers:
    return FailureDrivers({}, (f"The failure's drivers are not given: {reason}.",))


def _by_risk(marginal: DiscreteMarginal, z: Array, weights: Array) -> Array:
    """The scores had a category's labels been placed from the safest to the riskiest."""
    from scipy.special import ndtr

    chances, label = marginal.weights, np.searchsorted(marginal.cuts, z)
    order = np.argsort(np.bincount(label, weights, len(chances)) / chances, kind="stable")
    starts = (np.cumsum(chances[order]) - chances[order])[np.argsort(order)]
    rank = starts[label] + ndtr(z) - (np.cumsum(chances) - chances)[label]
    return score_of(*np.clip([rank, 1 - rank], np.finfo(float).eps, 1))


def _importance(averages: _Averages, scores: Array, variances: Array) -> tuple[Array, Array]:
    """Shares of how far the failures' scores depart from the usual, in mean and mean square.

    For a linear limit state both the squared mean and the change of the mean square are
    proportional to the squared slope. The first sees an event of probability 1/2, the second an
    event on both sides of an input.
    """
    mean, mean_parts = map(np.array, zip(*map(averages, scores.T), strict=True))
    square, square_parts = map(np.array, zip(*map(averages, (scores**2).T), strict=True))
    change = square - variances
    # An absolute value would turn each idle input's noise into importance.
    clear = np.abs(change) > _CLEAR * np.linalg.norm(square_parts, axis=1)
    sign = np.where(clear, np.sign(change), np.sign(change[clear].sum()))
    mean_variance = np.sum(mean_parts**2, axis=1)
    departure = mean**2 - mean_variance + sign * change
    parts = 2 * mean[:, None] * mean_parts + sign[:, None] * square_parts
    total, total_parts = departure.sum(), parts.sum(axis=0)
    if not total > _CLEAR * np.linalg.norm(total_parts):
        return np.full(len(mean), np.nan), np.full((len(mean), 2), np.nan)
    share = departure / total
    error = np.linalg.norm(parts - share[:, None] * total_parts, axis=1) / total
    return np.clip(share, 0, 1), share_interval(share, averages.quantile * error)


def _derivative(
    result: Estimate, std: float, sensitivity: float, interval: Interval
) -> tuple[float, Interval]:
    """The sensitivity times P/std, with the errors of both factors."""
    probability = result.probability
    bounds = result.interval or (probability, probability)
    down, up = sorted(sensitivity * (bound - probability) / std for bound in bounds)
    own = (interval[1] - sensitivity) * probability / std
    value = sensitivity * probability / std
    return value, (value - hypot(own, down), value + hypot(own, up))


def _warnings(drivers: Mapping[str, Driver], inputs: Inputs) -> list[str]:
    causes: dict[str, list[str]] = {}
    calibrated = calibrated_names(inputs)
    for name, driver in drivers.items():
        family = inputs.marginals[name].family
        if name in calibrated:
            continue
        if family in NOT_BY_MOMENTS:
            causes.setdefault(_NO_FAMILY, []).append(name)
            continue
        if family == "exponential":
            causes.setdefault(_TIED, []).append(name)
        elif family in MOVING_SUPPORT:
            causes.setdefault(_MOVING, []).append(name)
        elif not isfinite(driver.mean_sensitivity + driver.std_sensitivity):
            causes.setdefault(_EXTREME, []).append(name)
        tightened = family == "exponential" or isfinite(driver.tightened)
        moved = family in MOVING_SUPPORT or isfinite(driver.mean_raised + driver.mean_lowered)
        if not (tightened and moved):
            causes.setdefault(_OUT_OF_REACH, []).append(name)
    warnings = [
        cause.format(", ".join(names[:6]) + (", ..." if len(names) > 6 else ""))
        for cause, names in causes.items()
    ]
    if inputs.parents:
        warnings.append(
            f"The importance of {', '.join(list(inputs.parents)[:6])} is that of the scatter left "
            "once the inputs in its parameters are known; the rest counts for those."
        )
    warnings += [
        f"The posterior of {', '.join(each.names)} is curved or has several modes, so only the sum "
        "of their importances is well defined."
        for each in inputs.posteriors
        if each.bent
    ]
    if not any(isfinite(driver.importance) for driver in drivers.values()):
        warnings.append(
            "No input's importance to the failure is given: these failures cannot be told from "
            "ordinary points by any one input's mean or spread."
        )
    return warnings


_NO_FAMILY = (
    "The effects of the mean and standard deviation are not given for {}: only the study file's "
    "families that take them as numbers say how a distribution changes with them. Importance is."
)
_TIED = (
    "The effect of the standard deviation is not given for {}: an exponential input's follows "
    "its mean."
)
_MOVING = (
    "Derivatives, and the effect of moving the mean, are not given for {}: the bounds would move "
    "to where no point was run. Importance and the effect of tightening are."
)
_EXTREME = (
    "Derivatives by the mean and standard deviation are not given for {}: the density cannot be "
    "differentiated at some failures."
)
_OUT_OF_REACH = (
    "The effect of moving the mean or of tightening is not given for {}: the changed distribution "
    "does not exist or, as under a strong correlation, lies where too few points were run."
)
