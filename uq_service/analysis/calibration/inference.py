"""Bayesian inference of a slow model's parameters, in few runs."""

from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from uq_service.errors import RunError
from uq_service.inputs import Inputs
from uq_service.streams import stream
from . import next_points
from .belief import Belief, frames_of, sample_size
from .blend import Blend, modes
from .inferred import Check, Inferred, least_budget
from .ledger import Ledger
from .observed import Array, Observed
from .tempering import temper

#: The surrogate is done when it puts the log likelihood's error below this...
_TOLERANCE = 0.1
#: ...and so many fresh runs, predicted before they were made, put it below this.
_CHECKS, _CHECK_TOLERANCE = 4, 0.25
_SAMPLES, _PREDICTIONS = 4000, 500
#: Batches grow to this share of the runs so far: by then, a fit costs much and changes little.
_BATCH_SHARE = 0.12
#: Learning ends after so many batches without a tenth off the error.
_PATIENCE, _PROGRESS = 10, 0.9
#: The first design is drawn again, at most so often, until enough of its runs succeed.
_DESIGNS = 10
#: The sampler must draw this share of its samples afresh.
_MIXED = 0.5


def infer(
    prior: Inputs,
    predict: Callable[[Array], Array],
    observed: Observed,
    *,
    budget: int,
    batch: int = 4,
    seed: int = 0,
    earlier: tuple[Array, Array] | None = None,
) -> Inferred:
    """The posterior of the prior's standard normal coordinates.

    `predict` maps such points to the measured cells, with NaN for a failed run, and is asked for
    at most `budget` of them. `earlier` holds points and their cells that cost nothing.
    """
    ledger = Ledger(predict, observed, prior.dimension, budget)
    if earlier is not None:
        rows = np.sort(np.unique(earlier[0], axis=0, return_index=True)[1])
        rows = rows[np.isfinite(earlier[0][rows]).all(axis=1)]
        ledger.add(earlier[0][rows], earlier[1][rows])
    with threadpool_limits(1):
        inference = _Inference(prior, ledger, batch, seed)
        inference.learn()
        return inference.conclude()


class _Inference:
    def __init__(self, prior: Inputs, ledger: Ledger, batch: int, seed: int) -> None:
        self.ledger, self.batch, self.frames = ledger, batch, frames_of(prior)
        self.rng = stream(seed, "inference")
        self.hints: Blend | None = None
        #: How far off the log likelihood was predicted, for each run that the surrogate chose.
        self.misses: list[float] = []
        self._start(seed)
        self.belief = Belief.of(ledger, self.frames, None, None, self.rng)

    def _start(self, seed: int) -> None:
        ledger, needed = self.ledger, least_budget(self.ledger.dimension)
        for attempt in range(_DESIGNS):
            rng = stream(seed, "first runs", attempt)
            points = next_points.first_points(ledger.dimension, self.batch, rng)
            if attempt:
                self.scouts = np.append(self.scouts, ledger.run(points[1:]))
            else:
                rows = next_points.stand_ins(points, ledger.u)
                self.scouts = np.append(rows[rows >= 0], ledger.run(points[rows < 0]))
            if ledger.ok.sum() >= needed:
                return
        raise RunError(
            f"only {ledger.ok.sum()} of {len(ledger.u)} runs over the priors succeeded, and "
            f"calibration needs {needed}: narrow the priors to where the model runs, or raise "
            "the budget"
        )

    @property
    def check(self) -> Check:
        latest = self.misses[-_CHECKS:]
        error = float(np.sqrt(np.mean(np.square(latest)))) if latest else np.nan
        return Check(len(latest), error, len(latest) == _CHECKS and error <= _CHECK_TOLERANCE)

    @property
    def settled(self) -> bool:
        return self.belief.error <= _TOLERANCE and self.check.passed

    def learn(self) -> None:
        least, idle = np.inf, 0
        while self.ledger.left and not self.settled and idle < _PATIENCE:
            self._add_batch()
            error = self.belief.error
            least, idle = (error, 0) if error < _PROGRESS * least else (least, idle + 1)

    def _add_batch(self) -> None:
        ledger, belief = self.ledger, self.belief
        count = self.batch * max(int(_BATCH_SHARE * len(self.misses) / self.batch), 1)
        rows = ledger.run(next_points.learning_points(belief, count, self.rng))
        good = rows[ledger.ok[rows]]
        expected = ledger.observed.log_likelihood(belief.surrogate.plain_squares(ledger.u[good]))
        self.misses += list(ledger.log_likelihood[good] - expected)
        ledger.run(next_points.probes(ledger.u[rows[~ledger.ok[rows]]], belief.samples.u, self.rng))
        self.belief = Belief.of(ledger, self.frames, belief, self.hints, self.rng)

    def conclude(self) -> Inferred:
        ledger, belief, rng, observed = self.ledger, self.belief, self.rng, self.ledger.observed
        surrogate, likelihood = belief.surrogate, belief.log_likelihood
        size = sample_size(ledger)
        samples = temper(likelihood, ledger.dimension, size, rng, belief.samples.blend, _SAMPLES)
        u = samples.u
        squares = surrogate.squares(u)[0]
        doubts = {
            "budget": not self.settled,
            "failed": likelihood.may_fit_where_failing(u),
            "mixing": samples.renewed < _MIXED,
        }
        return Inferred(
            u=u,
            noise=observed.stds(squares, rng.random(squares.shape)),
            predictions=surrogate.draws(u[:_PREDICTIONS], ledger.y[surrogate.residuals.rows], rng),
            modes=modes(u, rng),
            best_u=ledger.u[ledger.best],
            best_prediction=ledger.y[ledger.best],
            log_likelihood=likelihood,
            basis="surrogate",
            surrogate_error=belief.error,
            check=self.check,
            doubts=tuple(name for name, held in doubts.items() if held),
            points=ledger.points,
            failed=ledger.failures,
        )
