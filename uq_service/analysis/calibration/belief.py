"""The posterior under a surrogate of the runs so far, and how much its error may matter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uq_service.inputs import Inputs
from .blend import Blend
from .exclusions import Excluding
from .ledger import REACH, Ledger
from .observed import Array, Indices
from .output_process import Frame, OutputProcess
from .surrogate_likelihood import Residuals, SurrogateLikelihood, bulk
from .tempering import Samples, temper

#: A process is fitted to at most so many runs, or so many for each parameter.
_MOST_RUNS, _MOST_RUNS_EACH = 200, 15
#: Of that, the shares for runs inside the posterior, and for runs from anywhere.
_INSIDE, _ANYWHERE = 0.7, 0.1
#: Frames and kernels are compared again when the runs have grown by this factor.
_GROWTH = 1.2
#: Samples while learning: at least so many, and so many for each parameter.
_SAMPLES, _SAMPLES_EACH = 800, 100
#: An error in the log likelihood counts up to this variance: beyond it, a place is just unknown.
_UNKNOWN = 2.0
#: Physical values are cut at so many spreads, lest a heavy tail overflow.
_FURTHEST = 1e3


class Physical:
    """The parameters' own values, centred and scaled. Many models are nearly linear in them."""

    def __init__(self, prior: Inputs) -> None:
        self._prior = prior
        scores = np.outer([-1.0, 0.0, 1.0, 2.0], np.ones(prior.dimension))
        low, self._centre, high, far = prior.from_scores(scores)[:, prior.random_columns]
        self._spread = np.where(high != low, (high - low) / 2, 1.0)
        #: Whether they are anything but the standard coordinates again.
        self.differs = prior.correlated or not np.allclose((far - self._centre) / self._spread, 2)

    def __call__(self, u: Array) -> Array:
        x = self._prior.from_standard(np.clip(u, -REACH, REACH))[:, self._prior.random_columns]
        return np.clip((x - self._centre) / self._spread, -_FURTHEST, _FURTHEST)


def frames_of(prior: Inputs) -> list[Frame]:
    physical = Physical(prior)
    return [Frame(), Frame(physical)] if physical.differs else [Frame()]


@dataclass(frozen=True, eq=False)
class Belief:
    surrogate: SurrogateLikelihood
    log_likelihood: Excluding
    samples: Samples
    #: How many runs there were when frames and kernels were last compared.
    compared_at: int

    @classmethod
    def of(
        cls,
        ledger: Ledger,
        frames: list[Frame],
        last: "Belief | None",
        hints: Blend | None,
        rng: np.random.Generator,
    ) -> "Belief":
        """`last` is the belief before the latest runs; `hints` covers the basins that are known."""
        squares = ledger.squares[ledger.best]
        if last:
            believed = last.surrogate.plain_squares(last.samples.u)
            squares = np.minimum(squares, np.median(believed, axis=0))
        residuals = Residuals.of(
            ledger, _chosen(ledger, rng), ledger.observed.typical_stds(squares)
        )
        training, count = residuals.training, len(ledger.u)
        shape = last.surrogate.process.shape if last else None
        if last and shape and count < _GROWTH * last.compared_at:
            shape, count = training.tuned(shape), last.compared_at
        else:
            around = last.samples.u if last else hints.draw(_SAMPLES, rng) if hints else None
            shape = training.best_shape(frames, around, shape)
        surrogate = SurrogateLikelihood(ledger.observed, residuals, OutputProcess(training, shape))
        log_likelihood = Excluding.of(surrogate, ledger)
        known = [(1.0, each) for each in (hints, last and last.samples.blend) if each]
        hints = Blend.joined(*known) if known else None
        samples = temper(log_likelihood, ledger.dimension, sample_size(ledger), rng, hints)
        return cls(surrogate, log_likelihood, samples, count)

    @cached_property
    def doubt(self) -> tuple[Array, Array]:
        """At each sample, the variance of the log likelihood; and the part that runs can remove.

        Far samples count for more, as they do in a standard deviation.
        """
        u = self.samples.u
        variances, removable = self.surrogate.errors(u)
        leverage = (((u - u.mean(axis=0)) / (u.std(axis=0) + 1e-300)) ** 2).mean(axis=1)
        doubt = np.minimum(variances, _UNKNOWN) * (1 + leverage) / 2
        return doubt, doubt * removable

    @property
    def error(self) -> float:
        """The typical error of the log likelihood, which bounds the shift of a mean in stds."""
        return float(np.sqrt(self.doubt[0].mean()))

    @property
    def removable_error(self) -> float:
        return float(np.sqrt(self.doubt[1].mean()))


def sample_size(ledger: Ledger) -> int:
    return max(_SAMPLES, _SAMPLES_EACH * ledger.dimension)


def _chosen(ledger: Ledger, rng: np.random.Generator) -> Indices:
    """The runs to fit: the latest in the posterior, the best outside it, and a few others."""
    rows, most = np.flatnonzero(ledger.ok), max(_MOST_RUNS, _MOST_RUNS_EACH * ledger.dimension)
    if len(rows) <= most:
        return rows
    depths = ledger.log_density.max() - ledger.log_density[rows]
    inside = depths < bulk(ledger.dimension)
    kept = np.union1d(rows[inside][-int(_INSIDE * most) :], [ledger.best])
    nearest = rows[~inside][np.argsort(depths[~inside])]
    kept = np.append(kept, nearest[: int((1 - _ANYWHERE) * most) - len(kept)])
    others = rng.permutation(np.setdiff1d(rows, kept))
    return np.sort(np.append(kept, others[: most - len(kept)]))
