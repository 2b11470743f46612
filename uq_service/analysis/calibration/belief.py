"""The posterior under a surrogate of the runs so far, and how much its error may matter."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uq_service.inputs import Inputs
from .blend import Blend
from .exclusions import Excluding
from .fence import Fenced, known_modes
from .ledger import REACH, Ledger
from .observed import Array, Indices
from .output_process import Frame, OutputProcess
from .outskirts import outskirts
from .surrogate_likelihood import UNKNOWN, Residuals, SurrogateLikelihood, bulk
from .tempering import Samples, log_prior, polish, temper

#: A process is fitted to at most so many runs, or so many for each parameter.
_MOST_RUNS, _MOST_RUNS_EACH = 200, 15
#: Of that, the shares for scouts and for runs inside the posterior, unless there are no others.
_SCOUTS, _INSIDE = 1 / 3, 0.7
#: Frames and kernels are compared again when the runs have grown by this factor.
_GROWTH = 1.2
#: Samples while learning: at least so many, and so many for each parameter.
_SAMPLES, _SAMPLES_EACH = 800, 100
#: Between runs on either side of a jump, a process errs by about so many times its own estimate.
_ACROSS_A_JUMP = 15.0
#: Samples of a result.
_FINAL_SAMPLES = 4000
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
    basins: Blend | None

    @classmethod
    def of(
        cls,
        ledger: Ledger,
        frames: list[Frame],
        last: "Belief | None",
        basins: Blend | None,
        rng: np.random.Generator,
        scouts: Indices,
    ) -> "Belief":
        """`last` is the belief before the latest runs.

        `basins` are the best that a search has found, and the belief is kept near them.
        """
        squares = ledger.squares[ledger.best]
        if last:
            believed = last.surrogate.plain_squares(last.samples.u)
            squares = np.minimum(squares, np.median(believed, axis=0))
        residuals = Residuals.of(
            ledger, _chosen(ledger, scouts), ledger.observed.typical_stds(squares)
        )
        training, count = residuals.training, len(ledger.u)
        shape = last.surrogate.process.shape if last else None
        if last and shape and count < _GROWTH * last.compared_at:
            shape, count = training.tuned(shape), last.compared_at
        else:
            around = last.samples.u if last else basins.draw(_SAMPLES, rng) if basins else None
            shape = training.best_shape(frames, around, shape)
        surrogate = SurrogateLikelihood(ledger.observed, residuals, OutputProcess(training, shape))
        fence = hints = basins
        if last:
            hints = Blend.joined((1.0, last.samples.blend), (1.0, basins))
        if last and basins:
            fence = Blend.joined(
                (1.0, known_modes(last.surrogate, last.samples.u, rng)), (1.0, basins)
            )
        log_likelihood = Excluding.of(Fenced(surrogate, fence) if fence else surrogate, ledger)
        size = max(_SAMPLES, _SAMPLES_EACH * ledger.dimension)
        samples = temper(log_likelihood, ledger.dimension, size, rng, hints)
        return cls(surrogate, log_likelihood, samples, count, basins)

    def in_full(self, rng: np.random.Generator) -> "Belief":
        """With as many samples as a result has, and as well mixed."""
        if len(self.samples.u) == _FINAL_SAMPLES:
            return self
        hints = Blend.joined((1.0, self.samples.blend), (1.0, self.basins))
        samples = temper(self.log_likelihood, self.samples.u.shape[1], _FINAL_SAMPLES, rng, hints)
        return replace(self, samples=polish(self.log_likelihood, samples, rng, hints))

    def tails(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Samples of a wider posterior, and the log likelihood's variance at each."""
        fenced = Fenced(self.surrogate, known_modes(self.surrogate, self.samples.u, rng))
        u = outskirts(replace(self.log_likelihood, inner=fenced), self.samples.blend, rng)
        return _with_doubt(u, self.surrogate)

    def light_modes(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The same, with the far places where the surrogate half expects a fit."""
        return _with_doubt(outskirts(self.log_likelihood, self.samples.blend, rng), self.surrogate)

    def hidden_modes(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The same, of the posterior if the process erred far more than it thinks."""
        own, samples = self.surrogate, self.samples
        wary = SurrogateLikelihood(own.observed, own.residuals, own.process, _ACROSS_A_JUMP)
        likelihood = replace(self.log_likelihood, inner=wary)
        found = temper(likelihood, samples.u.shape[1], _SAMPLES, rng, samples.blend)
        return _with_doubt(found.u, wary)

    def fenced(self, rng: np.random.Generator) -> "Belief":
        """Without the last of the mass that only the surrogate's ignorance puts far away."""
        samples = self.samples
        inner = Fenced(self.surrogate, known_modes(self.surrogate, samples.u, rng))
        rows = np.flatnonzero(inner.penalty(samples.u) < rng.exponential(size=len(samples.u)))
        rows = np.resize(rows, len(samples.u))
        samples = replace(samples, u=samples.u[rows], log_likelihood=samples.log_likelihood[rows])
        likelihood = replace(self.log_likelihood, inner=inner)
        return replace(self, log_likelihood=likelihood, samples=samples)

    @cached_property
    def doubt(self) -> tuple[Array, Array]:
        """At each sample, the variance of the log likelihood; and the part that runs can remove.

        Far samples count for more, as they do in a standard deviation.
        """
        u = self.samples.u
        variances, removable = self.surrogate.errors(u)
        leverage = (((u - u.mean(axis=0)) / (u.std(axis=0) + 1e-300)) ** 2).mean(axis=1)
        doubt = np.minimum(variances, UNKNOWN) * (1 + leverage) / 2
        return doubt, doubt * removable

    @property
    def error(self) -> float:
        """The typical error of the log likelihood, which bounds the shift of a mean in stds."""
        return float(np.sqrt(self.doubt[0].mean()))

    @property
    def removable_error(self) -> float:
        return float(np.sqrt(self.doubt[1].mean()))

    @property
    def typical_error(self) -> float:
        """The median, which goes on falling while `error` is still at its ceiling."""
        return float(np.sqrt(np.median(self.surrogate.errors(self.samples.u)[0])))

    def holds(self, best: Array) -> bool:
        """Whether the samples reach as high as the best run, and are hemmed in by no bad ones."""
        likelihood, samples = self.log_likelihood, self.samples
        there = likelihood(best[None]) + log_prior(best[None])
        reached = samples.log_density.max() > there[0] - bulk(len(best)) / 2
        return bool(reached) and not likelihood.presses(samples.u, likelihood.refuting)

    def miss_ratios(self, rows: Indices) -> Array:
        """For these runs: their error when left out, over their distance from a good fit."""
        residuals = self.surrogate.residuals
        misfits = (residuals.training.values**2).sum(axis=1)
        best = np.median(self.surrogate.plain_squares(self.samples.u) @ residuals.stds**-2)
        gaps = np.maximum(misfits - best, 0.0) + bulk(self.samples.u.shape[1])
        errors = (self.surrogate.process.left_out() ** 2).sum(axis=1)
        return np.sqrt(errors / gaps)[np.isin(residuals.rows, rows)]


def _with_doubt(u: Array, surrogate: SurrogateLikelihood) -> tuple[Array, Array]:
    u = u[np.abs(u).max(axis=1) < REACH]
    return u, np.minimum(surrogate.errors(u)[0], UNKNOWN)


def _chosen(ledger: Ledger, scouts: Indices) -> Indices:
    """The runs to fit: the scouts, the latest in the posterior, and the best outside it."""
    rows, most = np.flatnonzero(ledger.ok), max(_MOST_RUNS, _MOST_RUNS_EACH * ledger.dimension)
    depths = ledger.log_density.max() - ledger.log_density[rows]
    inside = depths < bulk(ledger.dimension)
    latest, nearest = rows[inside][::-1], rows[~inside][np.argsort(depths[~inside])]
    first, scouts = int(_INSIDE * most), scouts[ledger.ok[scouts]][: int(_SCOUTS * most)]
    ranked = np.hstack([ledger.best, scouts, latest[:first], nearest, latest])
    return np.sort(ranked[np.sort(np.unique(ranked, return_index=True)[1])][:most])
