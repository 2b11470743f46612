"""One of the study file's families. OpenTURNS supplies it, and is imported on first use."""

from functools import cached_property
from math import exp, gamma, isclose, log, log1p, sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uq_service.errors import InputError
from uq_service.inputs.families import BOUNDED_FAMILIES, POSITIVE_FAMILIES, RandomInput
from uq_service.inputs.marginal import Array, Marginal

# Below this share of the parent distribution, a truncated quantile loses its digits.
_LEAST_TRUNCATED_MASS = 1e-9
# OpenTURNS takes a Weibull's lower tail through 1 - p. Points nearer in keep their stored bits.
_LOST_BESIDE_ONE = 5e-16


class FamilyMarginal(Marginal):
    """A named family, cut at `low` and `high` if they are given."""

    family: str

    def __init__(self, written: RandomInput) -> None:
        self.written = written
        self.family = written.distribution
        self._given = given = written.resolved
        self.truncated = self.family not in BOUNDED_FAMILIES and bool({"low", "high"} & {*given})
        floor = 0.0 if self.family in POSITIVE_FAMILIES else -np.inf
        self.support = (max(given.get("low", floor), floor), given.get("high", np.inf))
        self.gaussian = None if self.truncated else self._gaussian()
        if self.truncated:
            below, above = self._parent_tails(np.clip(self.support, -1e300, 1e300))
            # The parent's probability cut off below, cut off above, and kept.
            self._cut = (below[0], above[1])
            self._mass = below[1] - below[0] if below[0] < 0.5 else above[0] - above[1]
            if not self._mass >= _LEAST_TRUNCATED_MASS:
                raise InputError(
                    f"low and high keep less than {_LEAST_TRUNCATED_MASS:g} of the distribution. "
                    "Check their units."
                )

    def __reduce__(self) -> tuple[Any, ...]:
        return FamilyMarginal, (self.written,)

    @property
    def kind(self) -> str:
        return f"truncated {self.family}" if self.truncated else self.family

    @property
    def as_written(self) -> str:
        return ", ".join(f"{key} {value:.10g}" for key, value in self.written.parameters.items())

    @property
    def symmetric(self) -> bool:
        given = self._given
        if self.family == "uniform" or (self.family == "normal" and not self.truncated):
            return True
        if "alpha" in given:
            return given["alpha"] == given["beta"]
        if self.family not in ("normal", "triangular", "beta"):
            return False
        centre, (low, high) = given.get("mode", given.get("mean", 0.0)), self.support
        return isclose(centre - low, high - centre, rel_tol=1e-12)

    def _gaussian(self) -> tuple[float, float] | None:
        given = self._given
        if self.family == "normal":
            return given["mean"], given["std"]
        if self.family != "lognormal":
            return None
        if "log_mean" in given:
            return given["log_mean"], given["log_std"]
        cov = given["std"] / given["mean"]
        variance = log1p(cov * cov)
        return log(given["mean"]) - variance / 2, sqrt(variance)

    @cached_property
    def parent(self) -> Any:
        """The OpenTURNS distribution before truncation.

        OpenTURNS' own truncation also cuts the open side, at about 7.6 standard deviations.
        """
        import openturns as ot

        given = self._given
        moments = (given["mean"], given["std"]) if "std" in given else None
        builders = {
            "normal": lambda: ot.Normal(*self._gaussian() or ()),
            "lognormal": lambda: ot.LogNormal(*self._gaussian() or ()),
            "gumbel": lambda: (
                ot.GumbelMuSigma(*moments).getDistribution()
                if moments
                else ot.Gumbel(given["scale"], given["location"])
            ),
            "weibull": lambda: ot.WeibullMin(
                *(_weibull_from_moments(*moments) if moments else (given["scale"], given["shape"]))
            ),
            "gamma": lambda: (
                ot.GammaMuSigma(*moments, 0.0).getDistribution()
                if moments
                else ot.Gamma(given["shape"], given.get("rate") or 1 / given["scale"])
            ),
            "uniform": lambda: ot.Uniform(*self.support),
            "exponential": lambda: ot.Exponential(given.get("rate") or 1 / given["mean"]),
            "triangular": lambda: ot.Triangular(given["low"], given["mode"], given["high"]),
            "beta": lambda: (
                ot.BetaMuSigma(*moments, *self.support).getDistribution()
                if moments
                else ot.Beta(given["alpha"], given["beta"], *self.support)
            ),
        }
        try:
            return builders[self.family]()
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"no {self.family} has the parameters {given}.") from None

    @cached_property
    def mean(self) -> float:
        if self.truncated:
            return self._moments()[0]
        given = self._given
        if "mean" in given:
            return given["mean"]
        # Closed forms spare `uq check` the import of OpenTURNS.
        low, high = self.support
        means = {
            "lognormal": lambda: exp(given["log_mean"] + given["log_std"] ** 2 / 2),
            "gumbel": lambda: given["location"] + np.euler_gamma * given["scale"],
            "weibull": lambda: given["scale"] * gamma(1 + 1 / given["shape"]),
            "gamma": lambda: given["shape"] * (given.get("scale") or 1 / given["rate"]),
            "uniform": lambda: (low + high) / 2,
            "exponential": lambda: 1 / given["rate"],
            "triangular": lambda: (low + given["mode"] + high) / 3,
            "beta": lambda: low + (high - low) / (1 + given["beta"] / given["alpha"]),
        }
        try:
            return means[self.family]()
        except OverflowError:
            raise InputError(f"a {self.family} with {given} has no finite mean.") from None

    @cached_property
    def std(self) -> float:
        if "std" in self._given and not self.truncated:
            return self._given["std"]
        return self._moments()[1]

    def _moments(self) -> tuple[float, float]:
        if not self.truncated:
            return self.parent.getMean()[0], self.parent.getStandardDeviation()[0]
        # Integrating in standard space keeps the digits whatever the input's units.
        u = np.linspace(-9, 9, 721)
        weights = np.exp(-u * u / 2)
        x = self.from_standard(u)
        mean = np.average(x, weights=weights)
        return float(mean), sqrt(np.average((x - mean) ** 2, weights=weights))

    def _apply(self, method: str, x: ArrayLike) -> Array:
        x = np.asarray(x, dtype=float)
        if not x.size:
            return x
        column = np.ascontiguousarray(x.reshape(-1, 1))
        return np.array(getattr(self.parent, method)(column)).reshape(x.shape)

    def _parent_tails(self, x: ArrayLike) -> tuple[Array, Array]:
        below = self._apply("computeCDF", x)
        if self.family == "weibull" and (far := below < _LOST_BESIDE_ONE).any():
            scaled = np.maximum(np.asarray(x, dtype=float)[far], 0) / self.parent.getBeta()
            below[far] = scaled ** self.parent.getAlpha()
        return below, self._apply("computeComplementaryCDF", x)

    def tails(self, x: ArrayLike) -> tuple[Array, Array]:
        below, above = self._parent_tails(x)
        if not self.truncated:
            return below, above
        below, above = (
            np.maximum(t - cut, 0) / self._mass
            for t, cut in zip((below, above), self._cut, strict=True)
        )
        # Beyond a cut that takes most of the parent, only the other tail has any digits.
        if self._cut[0] > 0.5:
            below = 1 - above
        elif self._cut[1] > 0.5:
            above = 1 - below
        return np.clip(below, 0, 1), np.clip(above, 0, 1)

    def pdf(self, x: ArrayLike) -> Array:
        return np.exp(self.logpdf(x))

    def logpdf(self, x: ArrayLike) -> Array:
        x = np.asarray(x, dtype=float)
        density = self._apply("computeLogPDF", x)
        if not self.truncated:
            return density
        outside = (x < self.support[0]) | (x > self.support[1])
        return np.where(outside, -np.inf, density - log(self._mass))

    def quantile(self, p: ArrayLike, *, upper: bool = False) -> Array:
        p = np.asarray(p, dtype=float)
        if not p.size:
            return p
        if self.truncated:
            if self._cut[upper] > 0.5:
                p, upper = 1 - p, not upper
            p = np.minimum(self._cut[upper] + p * self._mass, 1.0)
        found = self.parent.computeQuantile(np.ascontiguousarray(p.ravel()), upper)
        found = np.array(found).reshape(p.shape)
        if self.family == "weibull" and not upper and (far := p < _LOST_BESIDE_ONE).any():
            found[far] = self.parent.getBeta() * p[far] ** (1 / self.parent.getAlpha())
        return np.clip(found, *self.support)

    def from_standard(self, u: ArrayLike) -> Array:
        u = np.asarray(u, dtype=float)
        if self.gaussian:
            scaled = self.gaussian[0] + self.gaussian[1] * u
            return scaled if self.family == "normal" else np.exp(scaled)
        from scipy.special import ndtr

        if self.family == "uniform":
            low, high = self.support
            return low + (high - low) * ndtr(u)
        return super().from_standard(u)

    def to_standard(self, x: ArrayLike) -> Array:
        x = np.asarray(x, dtype=float)
        if self.gaussian and (self.family == "normal" or (x > 0).all()):
            scaled = x if self.family == "normal" else np.log(x)
            return (scaled - self.gaussian[0]) / self.gaussian[1]
        return super().to_standard(x)


def _weibull_from_moments(mean: float, std: float) -> tuple[float, float]:
    """The scale and shape, from 1 + cov² = Γ(1 + 2/k) / Γ(1 + 1/k)²."""
    from scipy.optimize import brentq
    from scipy.special import gammaln

    target = log1p((std / mean) ** 2)
    inverse = brentq(
        lambda t: gammaln(1 + 2 * t) - 2 * gammaln(1 + t) - target, 1e-7, 100, xtol=1e-20
    )
    return mean / exp(gammaln(1 + inverse)), 1 / inverse
