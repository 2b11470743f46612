"""An input whose parameters follow other random inputs.

Every point has a distribution of its own, and OpenTURNS takes one at a time. So these come from
SciPy, whose parameters may be arrays.
"""

from collections.abc import Mapping
from math import ceil, isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uq_service.errors import InputError
from uq_service.formulas.formula import Values
from uq_service.inputs.discrete import DiscreteMarginal
from uq_service.inputs.families import (
    BOUNDED_FAMILIES,
    COUNT_FAMILIES,
    PARAMETER_SETS,
    POSITIVE_FAMILIES,
    RandomInput,
    resolved,
)
from uq_service.inputs.marginal import SMALLEST_TAIL, Array, Marginal, score_of
from uq_service.inputs.parameters import ParameterFormulas, as_parameter

#: SciPy finds a Poisson count's upper tail through 1 - p.
_SMALLEST_COUNT_TAIL = 1e-15
#: The ranks at which the distribution over all values of the parents is kept.
_RANKS = np.linspace(0, 1, 1025)
#: Enough to pin 1 / shape between 1e-7 and 100 to the last digit.
_HALVINGS = 58
#: Impossible parameters are refused above the one probability, and not mentioned below the other.
_SELDOM, _NEVER = 1e-6, 1e-15


class ConditionalMarginal(Marginal):
    """`given` and `score_given` are exact. The rest describes a sample over all the parents."""

    def __init__(self, formulas: ParameterFormulas, nominal: Marginal, entry: Any) -> None:
        """`nominal` is the distribution at the parents' nominal values, and `entry` gave it."""
        if entry["distribution"] not in PARAMETER_SETS:
            raise InputError(
                "a list's formulas may name fixed inputs only. Choose by a further input in the "
                "model instead, with where(condition, a, b).",
                key=next(iter(formulas.formulas)),
            )
        written = RandomInput.read(entry)
        self._formulas = {str(key[0]): each for key, each in formulas.formulas.items()}
        self._family, self._usual, self._kind = (
            written.distribution,
            written.parameters,
            nominal.kind,
        )
        self._nominal, self.doubts = nominal.nominal, nominal.doubts
        self.discrete, self.highest_moment = nominal.discrete, nominal.highest_moment
        self.support = (-np.inf, np.inf)

    def describe_by(self, parents: Values, sample: Array, chances: Array, moment: float) -> None:
        """`moment` is the highest that all its ancestors have, and is taken to bound its own."""
        given = self._at(parents)
        if isfinite(self.highest_moment) or (self._family == "gev" and "high" not in given):
            # The heaviest tail that the parents allow decides.
            power = (
                np.min(given["dof"]) if "dof" in given else 1 / max(np.max(given["shape"]), 1e-9)
            )
            moment = min(moment, max(ceil(power) - 1, 0))
        self.highest_moment = min(self.highest_moment, moment)
        with np.errstate(all="ignore"):
            mean = chances @ sample
            self._moments = float(mean), float(np.sqrt(chances @ (sample - mean) ** 2))
        self._quantiles = np.quantile(sample, _RANKS, weights=chances, method="inverted_cdf")
        #: Its separate values over all the parents, if it has such.
        self.counts = DiscreteMarginal("", {}, sample, chances) if self.discrete else None

    def seldom_drawn(self, size: int) -> str | None:
        return self.counts.seldom_drawn(size) if self.counts else None

    @property
    def kind(self) -> str:
        return self._kind

    @property
    def parameters(self) -> dict[str, Any]:
        return self._usual | {key: each.text for key, each in self._formulas.items()}

    @property
    def as_written(self) -> str:
        return ", ".join(
            f"{key} {value}" if key in self._formulas else f"{key} {value:.10g}"
            for key, value in self.parameters.items()
        )

    def described(self) -> dict[str, Any]:
        return super().described() | {"distribution": self._family}

    @property
    def mean(self) -> float:
        return self._moments[0] if self.highest_moment >= 1 else np.nan

    @property
    def std(self) -> float:
        return self._moments[1] if self.highest_moment >= 2 else np.inf

    @property
    def spread(self) -> float:
        return super().spread or 1.0

    @property
    def nominal(self) -> float:
        return self._nominal

    def tails(self, x: ArrayLike) -> tuple[Array, Array]:
        below = np.interp(np.asarray(x, dtype=float), self._quantiles, _RANKS)
        return below, 1 - below

    def quantile(self, p: ArrayLike, *, upper: bool = False) -> Array:
        p = np.asarray(p, dtype=float)
        return np.interp(1 - p if upper else p, _RANKS, self._quantiles)

    def given(self, parents: Values, z: Array) -> Array:
        """The values whose normal scores are `z`, each among those that its parents allow."""
        with np.errstate(all="ignore"):
            return self._laws(parents).from_scores(z)

    def score_given(self, parents: Values, x: Array) -> Array:
        """The inverse of `given`."""
        with np.errstate(all="ignore"):
            return self._laws(parents).to_scores(x)

    def check_possible(self, parents: Values, weights: Array) -> None:
        """Refuse formulas that often give no distribution; `weights` are the points' chances."""
        with np.errstate(all="ignore"):
            impossible = weights * ~_Laws(self._family, given := self._at(parents)).possible
        if (chance := impossible.sum()) < _NEVER:
            return
        row = impossible.argmax()
        names = dict.fromkeys(n for each in self._formulas.values() for n in each.names)
        names = {name: None for name in names if name in parents and np.ptp(parents[name])}
        found = ", ".join(
            f"{key} {np.broadcast_to(given[key], weights.shape)[row]:.6g}" for key in given
        )
        fault = (
            f"has parameters that no {self._family} can have, such as {found}, with a probability "
            f"of about {min(chance, 1):.0e}"
        )
        remedy = f"Bound {', '.join(names)} with `low` or `high`, or the formula with max or min"
        if chance > _SELDOM:
            raise InputError(f"it {fault}. {remedy}.")
        self.doubts += (f"{fault}; its nominal ones are used there. {remedy}",)

    def _at(self, parents: Values) -> dict[str, Any]:
        return self._usual | {
            key: as_parameter(key, each(parents)) for key, each in self._formulas.items()
        }

    def _laws(self, parents: Values) -> "_Laws":
        """A search may go where the parameters are impossible; the nominal ones hold there."""
        laws = _Laws(self._family, given := self._at(parents))
        if laws.possible.all():
            return laws
        usual = {key: np.where(laws.possible, given[key], self._usual[key]) for key in given}
        return _Laws(self._family, usual)


class _Laws:
    """One family, with an array of parameters."""

    def __init__(self, family: str, parameters: Mapping[str, Any]) -> None:
        arrays = {key: np.asarray(value, dtype=float) for key, value in parameters.items()}
        given = resolved(family, arrays)
        self.family, self.shift = family, given.get("shift", 0.0)
        self.law, self.arguments = _in_scipy(family, given)
        self.possible = ~np.isnan(self.law.support(*self.arguments)[0])
        # SciPy sees only the squares or ratios of these.
        scaled = family in POSITIVE_FAMILIES and family not in COUNT_FAMILIES
        positive = ("std", "mean") if scaled else ("std",)
        for key, value in given.items():
            self.possible = self.possible & np.isfinite(value)
            if key in positive:
                self.possible &= value > 0
        # The probabilities cut off below and above, and that which is kept.
        self.cut: Any = (0.0, 0.0)
        self.mass: Any = 1.0
        self.bounds = (given.get("low", -np.inf), given.get("high", np.inf))
        self.truncated = family not in BOUNDED_FAMILIES and bool({"low", "high"} & given.keys())
        if self.truncated:
            low, high = (bound - self.shift for bound in self.bounds)
            low = np.ceil(low) - 1 if family in COUNT_FAMILIES else low
            (below, rest), (up_to, above) = self._tails(low), self._tails(high)
            self.cut, self.mass = (below, above), np.where(below < 0.5, up_to - below, rest - above)
            self.possible &= self.mass > 0

    def _tails(self, x: Array) -> tuple[Array, Array]:
        return self.law.cdf(x, *self.arguments), self.law.sf(x, *self.arguments)

    def from_scores(self, z: Array) -> Array:
        from scipy.special import ndtr

        if self.family in ("normal", "lognormal") and not self.truncated:
            first, *_, last = self.arguments
            x = first + last * z if self.family == "normal" else last * np.exp(first * z)
            return x + self.shift
        least = _SMALLEST_COUNT_TAIL if self.family in COUNT_FAMILIES else SMALLEST_TAIL
        below, above = (
            cut + self.mass * np.maximum(ndtr(side), least)
            for cut, side in zip(self.cut, (z, -z), strict=True)
        )
        below, above, *arguments = np.broadcast_arrays(below, above, *self.arguments)
        x = np.empty(below.shape)
        for quantile, tail, rows in (
            (self.law.ppf, below, below <= above),
            (self.law.isf, above, ~(below <= above)),
        ):
            x[rows] = quantile(tail[rows], *(each[rows] for each in arguments))
        return np.clip(x + self.shift, *self.bounds)

    def to_scores(self, x: Array) -> Array:
        tails = np.array(self._tails(x - self.shift))
        if self.family in COUNT_FAMILIES:
            tails = (tails + self._tails(x - self.shift - 1)) / 2
        below, above = ((t - cut) / self.mass for t, cut in zip(tails, self.cut, strict=True))
        below = np.where(self.cut[0] > 0.5, 1 - above, below)
        return score_of(below, np.where(self.cut[1] > 0.5, 1 - below, above))


def _in_scipy(family: str, given: Mapping[str, Any]) -> tuple[Any, tuple[Any, ...]]:
    """SciPy's distribution, and its shapes, location and scale."""
    from scipy import special, stats

    keys = ("mean", "std", "low", "high", "location", "scale", "shape")
    mean, std, low, high, location, scale, shape = (given.get(key, np.nan) for key in keys)
    by_moments = "std" in given
    match family:
        case "normal":
            return stats.norm, (mean, std)
        case "lognormal" if by_moments:
            variance = np.log1p((std / mean) ** 2)
            return stats.lognorm, (np.sqrt(variance), 0, mean * np.exp(-variance / 2))
        case "lognormal":
            return stats.lognorm, (given["log_std"], 0, np.exp(given["log_mean"]))
        case "gumbel" | "gumbel_min":
            law, side = (stats.gumbel_r, 1) if family == "gumbel" else (stats.gumbel_l, -1)
            if by_moments:
                scale = std * np.sqrt(6) / np.pi
                location = mean - side * np.euler_gamma * scale
            return law, (location, scale)
        case "weibull":
            if by_moments:
                shape = _weibull_shape(std / mean)
                scale = mean / special.gamma(1 + 1 / shape)
            return stats.weibull_min, (shape, 0, scale)
        case "gamma" if by_moments:
            return stats.gamma, ((mean / std) ** 2, 0, std**2 / mean)
        case "gamma":
            return stats.gamma, (shape, 0, 1 / given["rate"] if "rate" in given else scale)
        case "exponential":
            return stats.expon, (0, 1 / given["rate"] if "rate" in given else mean)
        case "uniform":
            return stats.uniform, (low, high - low)
        case "loguniform":
            return stats.loguniform, (low, high)
        case "triangular":
            return stats.triang, ((given["mode"] - low) / (high - low), low, high - low)
        case "beta" if by_moments:
            share = (mean - low) / (high - low)
            size = share * (1 - share) * ((high - low) / std) ** 2 - 1
            size = np.where(size > 0, size, np.nan)
            return stats.beta, (share * size, (1 - share) * size, low, high - low)
        case "beta":
            return stats.beta, (given["alpha"], given["beta"], low, high - low)
        case "student":
            return stats.t, (given["dof"], location, scale)
        case "rayleigh":
            return stats.rayleigh, (0, scale)
        case "gev":
            return stats.genextreme, (-given["shape"], location, scale)
        case "poisson":
            return stats.poisson, (given.get("rate", mean),)
    return stats.binom, (given["trials"], given["probability"])


def _weibull_shape(cov: Array) -> Array:
    """By halving, which takes the same steps for a point in any batch."""
    from scipy.special import gammaln

    distinct, places = np.unique(cov, return_inverse=True)
    low, high, target = np.log(1e-7), np.log(100), np.log1p(distinct**2)
    for _ in range(_HALVINGS):
        inverse = np.exp(middle := (low + high) / 2)
        wide = gammaln(1 + 2 * inverse) - 2 * gammaln(1 + inverse) > target
        low, high = np.where(wide, low, middle), np.where(wide, middle, high)
    return np.exp(-high)[places]
