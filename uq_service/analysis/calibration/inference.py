"""Bayesian inference of a slow model's parameters, in few runs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from uq_service.inputs import Inputs
from uq_service.streams import stream
from .blend import Blend, modes
from .campaign import TOLERANCE, Campaign
from .direct import DensityRatio, ModelSampler
from .inferred import DIRECT_BUDGET, Check, Inferred
from .ledger import REACH, Ledger
from .observed import Array, Observed
from .tempering import Samples

_PREDICTIONS = 500
#: The sampler must draw this share of its samples afresh.
_MIXED = 0.5
#: No more than this share of the samples may lie this close to the limit of the runs.
_AT_REACH, _MARGIN = 0.01, 0.25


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
        campaign, rng = Campaign(prior, ledger, batch, seed), stream(seed, "posterior")
        campaign.run()
        inferred = _from_surrogate(campaign, rng)
        return _from_model(campaign, inferred, rng) if budget >= DIRECT_BUDGET else inferred


def _from_surrogate(campaign: Campaign, rng: np.random.Generator) -> Inferred:
    ledger, belief = campaign.ledger, campaign.belief
    surrogate, likelihood, samples = belief.surrogate, belief.log_likelihood, belief.samples
    u, accurate = samples.u, campaign.accurate
    squares = surrogate.squares(u)[0]
    doubts = {
        "budget": not accurate and not campaign.stalled,
        "rough": not accurate and campaign.stalled,
        "search": not campaign.covered,
        "failed": likelihood.may_fit_where_failing(u),
        **_sampling_doubts(samples),
    }
    return Inferred(
        u=u,
        noise=ledger.observed.stds(squares, rng.random(squares.shape)),
        predictions=surrogate.draws(u[:_PREDICTIONS], ledger.y[surrogate.residuals.rows], rng),
        modes=modes(u, rng),
        best_u=ledger.u[ledger.best],
        best_prediction=ledger.y[ledger.best],
        log_likelihood=likelihood,
        basis="surrogate",
        surrogate_error=belief.error,
        check=campaign.check,
        doubts=tuple(name for name, held in doubts.items() if held),
        points=ledger.points,
        failed=ledger.failures,
    )


def _from_model(campaign: Campaign, learnt: Inferred, rng: np.random.Generator) -> Inferred:
    """The posterior of true runs; or the surrogate's, if the budget ends before that is reached."""
    ledger, sampler = campaign.ledger, ModelSampler(campaign.ledger)
    samples = sampler.sample(campaign.belief.samples.blend, _PREDICTIONS + 1, rng)
    if samples is None or (samples.renewed < _MIXED and learnt.converged):
        return replace(learnt, points=ledger.points, failed=ledger.failures)
    order = rng.permutation(len(samples.u))
    u, squares = samples.u[order], sampler.squares(samples.u)[order]
    ledger.run(samples.u[[samples.log_density.argmax()]])
    predictions = ledger.unrecorded(u[:_PREDICTIONS])
    misses = samples.log_likelihood - learnt.log_likelihood(samples.u)
    follows = learnt.converged and np.sqrt(np.mean(misses**2)) <= TOLERANCE
    # Tempering finds a basin that is far narrower than the prior only by luck.
    doubts = {
        "search": not campaign.covered,
        "failed": "failed" in learnt.doubts,
        **_sampling_doubts(samples),
    }
    return Inferred(
        u=u,
        noise=ledger.observed.stds(squares, rng.random(squares.shape)),
        predictions=predictions,
        modes=modes(u, rng),
        best_u=ledger.u[ledger.best],
        best_prediction=ledger.y[ledger.best],
        log_likelihood=learnt.log_likelihood if follows else DensityRatio(Blend.fitted(u, rng)),
        basis="model",
        surrogate_error=0.0,
        check=Check(len(u), 0.0, True),
        doubts=tuple(name for name, held in doubts.items() if held),
        points=ledger.points,
        failed=ledger.failures,
    )


def _sampling_doubts(samples: Samples) -> dict[str, bool]:
    beyond = np.abs(samples.u).max(axis=1) > REACH - _MARGIN
    return {"reach": beyond.mean() > _AT_REACH, "mixing": samples.renewed < _MIXED}
