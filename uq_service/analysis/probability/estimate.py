"""What every estimate of a probability gives."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import exp, hypot, log, sqrt
from numbers import Real
from typing import Literal, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from uq_service.analysis.problem import Problem
from uq_service.errors import InputError
from uq_service.exhibits.wording import counted, probability_text
from uq_service.models.protocol import Array
from .calibrated import joined, map_factor, range_at_true_values
from .data_interval import DataInterval, event_shape
from .planes import Planes
from .threshold_curve import Curve

Interval = tuple[float, float]
Verdict = Literal["met", "not met", "undecided"]

#: The chance that an interval may miss.
ERROR = 0.05
#: A posterior's map that is off by less than the first factor is left alone. Beyond the second
#: that is said, and beyond the third its points say too little of the posterior's own.
_MAP_CLOSE, _MAP_ROUGH, _MAP_POOR = 1.01, 1.5, 3.0
#: A map that is off at its points is also off where it has none: by up to this power of the factor.
_MAP_UNSEEN = 0.25

#: The values of outputs that a sampler keeps of its points: 40 MB.
MOST_KEPT = 5_000_000


@dataclass(frozen=True)
class FailureSample:
    """Points inside the event which, with their weights, follow the inputs given the event."""

    #: Independent standard normal coordinates `(n, random inputs)`.
    u: Array
    x: Array
    y: Array
    #: They sum to 1.
    weights: Array
    #: Points with different labels are independent; those of one Markov chain family share one.
    groups: NDArray[np.intp]

    @staticmethod
    def most(dimension: int, outputs: int = 1) -> int:
        """How many points a sampler keeps."""
        return min(10_000, 2_000_000 // dimension, MOST_KEPT // max(outputs, 1))


@dataclass(frozen=True)
class Search:
    """What was done to find failure regions that the output does not slope towards."""

    runs: int
    #: A further flat-faced region this likely would have been met 19 times in 20; None if the
    #: runs rule out none.
    rules_out: float | None
    #: What was looked for and what could remain, in one sentence.
    statement: str


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The probability of an event, and what it rests on."""

    probability: float
    #: The 95% interval; None for FORM.
    interval: tuple[float, float] | None
    #: The estimate's coefficient of variation; None where it is undefined.
    cov: float | None
    converged: bool
    basis: Literal["model", "surrogate", "verified"] = "model"
    #: Points asked of the model that was passed in.
    model_calls: int
    warnings: tuple[str, ...] = ()
    failures: FailureSample | None = field(default=None, repr=False, compare=False)
    #: A larger sample of the event than `failures`, from a fit that true runs have borne out.
    mapped: FailureSample | None = field(default=None, repr=False, compare=False)
    #: Points at which a failed run left the event undecided.
    failed: int = 0
    #: With failed runs, the probability if all of them are safe, and if all are in the event.
    bounds: Interval | None = None
    #: Whether the interval's upper end holds although the estimate has not converged, as a
    #: binomial bound does.
    bounded: bool = field(default=False, repr=False)
    search: Search | None = None
    #: Whether too few runs searched for a requirement to be called met.
    search_is_brief: bool = field(default=False, repr=False)
    #: The most that the probability may be, if the user has said.
    require: float | None = None
    #: Computes `curves`, which most callers never ask for.
    trace: Callable[[], tuple[Curve, ...]] = field(default=tuple, repr=False, compare=False)
    #: None for a bare limit state, which has no names.
    problem: Problem | None = field(default=None, repr=False, compare=False)
    #: What the probability was multiplied by, to make up for the map of a posterior.
    map_factor: float | None = field(default=None, repr=False, compare=False)

    def concluded(self, require: float | None) -> Self:
        """With the requirement, and corrected where a posterior's map departs from it."""
        result, sample = replace(self, require=require), self.mapped or self.failures
        if not (self.problem and self.problem.inputs.posteriors and self.interval and sample):
            return result
        if self.map_factor is not None or not len(sample.weights):
            return result
        factor, error = map_factor(self.problem.inputs, sample.u, sample.weights, sample.groups)
        off = max(factor + error, 1 / max(factor - error, 1e-300))
        if off < _MAP_CLOSE:
            return result
        p, (low, high) = self.probability, self.interval
        doubt = hypot(1.96 * error, _MAP_UNSEEN * factor * log(max(factor, 1 / _MAP_POOR)))
        own = (p * max(factor - doubt, 0), p * (factor + doubt))
        low, high = joined(p * factor, (low * factor, high * factor), own)
        warning = (
            f"In this event the posterior has {factor:.2g} times the weight of the smooth form "
            "that was sampled for it. The probability and its interval are corrected for that; the "
            "other figures are not."
        )
        return replace(
            result,
            probability=min(p * factor, 1.0),
            interval=(low, high if off < _MAP_POOR else max(high, self.interval[1])),
            bounds=self.bounds and (self.bounds[0] * factor, min(self.bounds[1] * factor, 1.0)),
            converged=self.converged and off < _MAP_POOR,
            bounded=self.bounded and factor < _MAP_POOR,
            warnings=self.warnings + (warning,) * (off > _MAP_ROUGH),
            map_factor=factor,
        )

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        """The probability as each of the event's limits moves."""
        return self.trace()

    @property
    def most_likely_point(self) -> tuple[Array, Array, Array] | None:
        """`(u, x, y)` of the known point of the event that is nearest to the origin of u."""
        if self.failures is None or not len(u := self.failures.u):
            return None
        nearest = np.einsum("ij,ij->i", u, u).argmin()
        return u[nearest], self.failures.x[nearest], self.failures.y[nearest]

    @property
    def planes(self) -> Planes | None:
        """The event as half-spaces, from a method that samples none of its points."""
        return None

    @cached_property
    def data_spread(self) -> DataInterval | None:
        """What the data behind the fitted inputs allow; None without such inputs or an estimate."""
        if not (self.problem and self.problem.inputs.fitted and (self.interval or self.planes)):
            return None
        inputs, points = self.problem.inputs, self._points
        undecided = self.bounds[1] - self.bounds[0] if self.bounds else 0.0
        return DataInterval(inputs, self.probability, self.interval, points, self.planes, undecided)

    @property
    def _points(self) -> tuple[Array, Array] | None:
        sample = self.mapped or self.failures
        return (sample.u, sample.weights) if sample else None

    @cached_property
    def at_true_values(self) -> Interval | None:
        """Where the probability lies at the calibrated inputs' true values; None without them."""
        if not (self.problem and self.problem.inputs.posteriors and (self.interval or self.planes)):
            return None
        inputs = self.problem.inputs
        planes, u, weights = event_shape(inputs, self.probability, self._points, self.planes)
        p = self.probability if planes or not self.interval else self.interval[1]
        return range_at_true_values(inputs, p, planes, u, weights)

    def _with_calibration(self, interval: Interval | None) -> Interval | None:
        if not self.at_true_values:
            return interval
        p = self.probability
        return joined(p, interval or self.interval or (p, p), self.at_true_values)

    @property
    def data_interval(self) -> Interval | None:
        """The 95% interval with the limited data behind fitted and calibrated inputs counted."""
        return self._with_calibration(self.data_spread.whole.interval if self.data_spread else None)

    @property
    def verdict(self) -> Verdict | None:
        """Whether the interval lies wholly below `require`, or wholly above it.

        FORM has no interval, and that of an unverified surrogate leaves out its largest error, so
        neither decides. The interval's upper end counts failed runs as in the event. With fitted
        inputs, the interval is the one that their data allow; a fit inside the model has none.
        With calibrated inputs, `met` must also hold at the true values that their data allow, and
        a calibration that has not converged, or whose model misses its data, decides nothing.
        """
        if self.require is None:
            return None
        if (self.problem and self.problem.holds_fits) or self.flawed_calibration:
            return "undecided"
        if self.interval and self.basis != "surrogate":
            low, high = self.data_spread.judged if self.data_spread else self.interval
            if low > self.require:
                return "not met"
            high = (self._with_calibration((low, high)) or (low, high))[1]
            holds = (self.converged or self.bounded) and not self.search_is_brief
            if high <= self.require and holds:
                return "met"
        return "undecided"

    @property
    def flawed_calibration(self) -> str | None:
        """What is wrong with a calibration behind the inputs."""
        posteriors = self.problem.inputs.posteriors if self.problem else ()
        return next((each.flaw for each in posteriors if each.flaw), None)

    @property
    def reliability_index(self) -> float | None:
        """β = -Φ⁻¹(probability); None for a probability of 0 or 1."""
        from scipy.special import ndtri

        return -float(ndtri(self.probability)) if 0 < self.probability < 1 else None


AnyEstimate = TypeVar("AnyEstimate", bound=Estimate)


def check_require(require: object) -> float | None:
    """The argument `require`, checked before any run is paid for."""
    if require is None:
        return None
    if not isinstance(require, Real) or not 0 < float(require) < 1:
        raise InputError(
            f"give the most that the probability may be, above 0 and below 1; found {require!r}.",
            key=("require",),
        )
    return float(require)


def binomial_interval(count: int, size: int, error: float = ERROR) -> Interval:
    """Clopper and Pearson's interval, which holds for any count, 0 included."""
    from scipy.special import betaincinv

    low = betaincinv(count, size - count + 1, error / 2) if count else 0.0
    high = betaincinv(count + 1, size - count, 1 - error / 2) if count < size else 1.0
    return float(low), float(high)


def cov_of(probability: float, interval: Interval) -> float | None:
    """The coefficient of variation that a 95% interval stands for."""
    return (interval[1] - interval[0]) / (2 * 1.96 * probability) if probability else None


def unseen_bound(runs: int) -> float:
    """The upper end of a 95% interval when no run met the event: -ln(0.025) / runs, rounded up."""
    return min(3.7 / max(runs, 1), 1.0)


def log_interval(probability: float, log_variance: float, freedom: float) -> Interval:
    """Student's 95% interval for an estimate whose logarithm is about normal."""
    from scipy.special import stdtrit

    factor = exp(min(stdtrit(freedom, 0.975) * sqrt(log_variance), 300))
    return probability / factor, min(probability * factor, 1.0)


def with_failed_runs(safe: AnyEstimate, worst: float, high: float, failed: int) -> AnyEstimate:
    """Widen an estimate that took failed runs as safe to the case that they are all failures.

    `worst` is the estimate in that case, and `high` the upper end of its interval.
    """
    assert safe.interval is not None
    worst = max(worst, safe.probability)
    warning = f"At {counted(failed, 'point')} a failed run left the event undecided. "
    if (least := probability_text(safe.probability)) == (most := probability_text(worst)):
        warning += f"The probability is {least} whether such points are safe or in the event."
    else:
        warning += (
            f"The probability is {least} if such points are all safe, and {most} if they are all "
            "in the event; the interval spans both. Mend the model there to narrow it."
        )
    return replace(
        safe,
        interval=(safe.interval[0], max(high, safe.interval[1])),
        bounds=(safe.probability, worst),
        failed=failed,
        converged=safe.converged and worst <= 2 * safe.probability,
        warnings=(*safe.warnings, warning),
    )
