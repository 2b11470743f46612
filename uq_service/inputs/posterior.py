"""What a calibration leaves for later analyses: its parameters' joint distribution."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from uq_service.errors import InputError
from uq_service.inputs.calibrated.matching import Match, match
from uq_service.inputs.marginal import Array, Marginal, score_of
from uq_service.inputs.survey import survey_chances, survey_points

#: Above this error, a parameter's normal score no longer stands for its value. The variance that
#: the score then fails to explain is 1%.
_BENT = 0.1
#: A parameter whose correlations are all weaker is called independent of the others.
_WEAK = 0.01
#: A larger error of the map's log density is mentioned.
_ROUGH = 0.3
#: The least share of a score that is its own, which keeps the copula's matrix invertible.
_LEAST_OWN = 1e-3
#: The normal scores at which a parameter's own distribution is kept.
_SCORES = np.linspace(-8, 8, 641)


class Prior(Protocol):
    """The `Inputs` of the parameters alone."""

    names: tuple[str, ...]
    random_names: tuple[str, ...]
    random_columns: list[int]

    def from_standard(self, u: Array) -> Array: ...

    def to_standard(self, x: Array) -> Array: ...

    @property
    def nominal(self) -> Array: ...


class Posterior:
    """A map from the parameters' normal scores to their values, as for any other inputs.

    `samples` and the points of `log_likelihood` are in the prior's standard normal space. The
    likelihood gives the tails, which no sample reaches; it must call no model, and must pickle.
    So must `outskirts`, which finds points in those tails and in modes that have no sample.
    Nothing is computed until the map is needed.
    """

    def __init__(
        self,
        prior: Prior,
        samples: Array,
        log_likelihood: Callable[[Array], Array] | None,
        outskirts: Callable[[], Array] | None = None,
        flaw: str | None = None,
    ) -> None:
        self.prior, self.samples, self._log_likelihood = prior, samples, log_likelihood
        self.names, self._outskirts = prior.random_names, outskirts
        #: Why it cannot be relied on, to follow "a calibration".
        self.flaw = flaw

    @cached_property
    def match(self) -> Match:
        far = self._outskirts() if self._outskirts else self.samples[:0]
        return match(self.samples, self._log_density if self._log_likelihood else None, far)

    def _log_density(self, v: Array) -> Array:
        assert self._log_likelihood
        with np.errstate(all="ignore"):
            found = self._log_likelihood(v) - np.square(v).sum(axis=1) / 2
        return np.where(np.isfinite(found), found, -np.inf)

    def ratios(self, z: Array) -> Array:
        """The posterior's density over that of the map, at these normal scores."""
        if self.match.log_constant is None:
            return np.ones(len(z))
        v = self._in_prior(z)
        return np.exp(
            self._log_density(v) - self.match.mixture.log_density(v) - self.match.log_constant
        )

    def from_scores(self, z: Array) -> Array:
        """`(n, parameters)` from normal scores that have the correlation `factor @ factor.T`."""
        return self._values(self._in_prior(z))

    def to_scores(self, x: Array) -> Array:
        whole = np.tile(self.prior.nominal, (len(x), 1))
        whole[:, self.prior.random_columns] = x
        return self.match.mixture.to_standard(self.prior.to_standard(whole)) @ self.factor.T

    def _in_prior(self, z: Array) -> Array:
        # A solver for triangles would round differently from one batch size to another.
        u = np.array(z, dtype=float, order="F")
        for i, row in enumerate(self.factor):
            for j in range(i):
                u[:, i] -= row[j] * u[:, j]
            u[:, i] /= row[i]
        return self.match.mixture.from_standard(u)

    def _values(self, v: Array) -> Array:
        return self.prior.from_standard(v)[:, self.prior.random_columns]

    @cached_property
    def _surveyed(self) -> tuple[dict[str, "CalibratedMarginal"], Array]:
        """Each parameter's own distribution, and the slopes of its normal score in `u`."""
        u = survey_points(len(self.names), len(self.names))
        chances, v = survey_chances(u), self.match.mixture.from_standard(u)
        x, mixture = self._values(v), self.match.mixture
        # The means of a curved ridge, or of two modes, lie where the data allow nothing.
        tried = np.vstack([mixture.means, v[:: len(v) // 4096]])
        likeliest = self._values(tried[[mixture.log_density(tried).argmax()]])[0]
        marginals = {
            name: CalibratedMarginal(self, x[:, i], chances, float(likeliest[i]))
            for i, name in enumerate(self.names)
        }
        marginals[self.names[0]].doubts = tuple(self._doubts())
        z = np.array([each.to_standard(x[:, i]) for i, each in enumerate(marginals.values())])
        root = np.sqrt(chances)[:, None]
        return marginals, np.tril(np.linalg.lstsq(root * u, root * z.T)[0].T)

    def _doubts(self) -> Iterator[str]:
        if self.flaw:
            yield f"comes from a calibration {self.flaw}, so what rests on it may be wrong"
        if self.match.log_constant is None:
            yield (
                f"has a posterior that is known only from {len(self.samples):,} samples. Its tails "
                "beyond them are taken to be Gaussian, which a rare event may depend on"
            )
        elif self.match.error > _ROUGH:
            yield (
                "has a posterior with a sharp edge or a long thin curve, which later steps follow "
                f"only roughly: far out, its density is off by about {self.match.error:.0%}"
            )

    @property
    def marginals(self) -> dict[str, "CalibratedMarginal"]:
        return self._surveyed[0]

    @cached_property
    def bent(self) -> bool:
        """Whether correlations fail to describe how the parameters depend on each other."""
        return bool(np.square(self._surveyed[1]).sum(axis=1).min() < 1 - _BENT**2)

    @property
    def tied(self) -> list[str]:
        """The parameters whose deviation would be at least halved by knowing the others."""
        inflations = np.square(np.linalg.inv(self.factor)).sum(axis=0)
        return [name for name, each in zip(self.names, inflations, strict=True) if each > 2**2]

    @cached_property
    def factor(self) -> Array:
        """The lower factor of the scores' correlation. The map is exact whatever it is."""
        factor = self._surveyed[1].copy()
        np.fill_diagonal(factor, np.maximum(factor.diagonal(), _LEAST_OWN))
        others = abs(factor @ factor.T) * (1 - np.eye(len(factor)))
        alone = others.max(axis=0) < _WEAK
        factor = np.where(alone | alone[:, None], np.eye(len(factor)), factor)
        return np.asarray(factor / np.linalg.norm(factor, axis=1, keepdims=True))


class CalibratedMarginal(Marginal):
    """One parameter over all values of the others. It describes; the posterior maps."""

    def __init__(self, posterior: Posterior, sample: Array, chances: Array, nominal: float) -> None:
        self.posterior, self._nominal = posterior, nominal
        self._mean = float(chances @ sample)
        self._std = float(np.sqrt(chances @ (sample - self._mean) ** 2))
        order = np.argsort(sample)
        chances = chances[order]
        below, above = np.cumsum(chances), np.cumsum(chances[::-1])[::-1]
        scores = score_of(below - chances / 2, above - chances / 2)
        self._values = np.interp(_SCORES, scores, sample[order])
        self.support = (-np.inf, np.inf)

    @property
    def kind(self) -> str:
        return "calibrated"

    @property
    def as_written(self) -> str:
        return f"posterior with mean {self.mean:.6g}, std {self.std:.3g}"

    @property
    def mean(self) -> float:
        return self._mean

    @property
    def std(self) -> float:
        return self._std

    @property
    def nominal(self) -> float:
        return self._nominal

    def from_standard(self, u: ArrayLike) -> Array:
        return np.asarray(np.interp(np.asarray(u, dtype=float), _SCORES, self._values))

    def to_standard(self, x: ArrayLike) -> Array:
        return np.asarray(np.interp(np.asarray(x, dtype=float), self._values, _SCORES))

    def tails(self, x: ArrayLike) -> tuple[Array, Array]:
        from scipy.special import ndtr

        return ndtr(z := self.to_standard(x)), ndtr(-z)

    def quantile(self, p: ArrayLike, *, upper: bool = False) -> Array:
        from scipy.special import ndtri

        return self.from_standard(-ndtri(p) if upper else ndtri(p))


def posteriors_among(marginals: Mapping[str, Marginal]) -> tuple[Posterior, ...]:
    calibrated = {n: m for n, m in marginals.items() if isinstance(m, CalibratedMarginal)}
    for name, marginal in calibrated.items():
        together = marginal.posterior.marginals
        if together.get(name) is not marginal or any(
            calibrated.get(other) is not each for other, each in together.items()
        ):
            raise InputError(
                f"this is part of the joint posterior of {', '.join(together)}. Give them all, "
                "under those names.",
                key=("inputs", name),
            )
    return tuple(dict.fromkeys(each.posterior for each in calibrated.values()))
