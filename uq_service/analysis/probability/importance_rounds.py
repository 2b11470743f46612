"""Fits a Gaussian mixture to an event's known regions, and refines it on its own samples."""

import numpy as np

from .design_points import behind, find_design_points
from .exploration import Exploration
from .importance_draws import MOST_NUMBERS, REPLICATES, Draws, ImportanceResult
from .mixture import Cloud, Component, Mixture, fit_mixture
from .subset_descents import Descents

#: Beyond this, no affordable sample places a mixture.
MOST_INPUTS = 300
LEAST_BUDGET = 1_000
#: From this probability up, the inputs' own distribution is as good a proposal as any.
_COMMON = 0.3
#: Each pass of the search adds a region or a few; what is left after so many is the mixture's.
_MOST_PASSES = 4
#: A region with less than this share of the probability is lost in the final sample's error.
_NEGLIGIBLE = 0.003
#: This share of the calls left is kept from the search, for the samples.
_RESERVED = 0.4
#: Design points, each pass of the search, and each trial round take this share of the calls left.
_SHARE_OF_CALLS = 0.25
#: Placing the known regions may take a trial round's calls, and so many more for each input.
_PLACING_PER_INPUT = 30
#: A trial round's fewest points, its points for each input, and the most such rounds.
_TRIAL_SIZE, _TRIAL_PER_INPUT, _MOST_TRIALS = 512, 16, 8
#: A mixture is good enough once its effective points are this share of a round.
_EFFICIENT = 1 / 8
#: Below so many effective points an input, the largest weights are cut down before a fit.
_STEADY_PER_INPUT = 10
#: The chains' points stay in a fit until the draws are worth this many times as much.
_OUTWEIGHED = 3
#: The fitted components' share that has tails as heavy as the inputs', to bound the weights.
_WIDENED = 0.2
#: The share scattered as widely as an average scout, which goes on looking for regions.
_SCATTERED = 0.05
#: The anchors' share is at first a half. Later it is what fits best, within these limits...
_ANCHORED = (0.1, 0.8)
#: ...and scaled by this, as the next fit has more points than the one that was on trial.
_ANCHOR_DISCOUNT = 0.8
#: Steps of expectation-maximisation for that one number.
_SHARE_STEPS = 10
#: An anchor's share goes as its density to this power: a small region's weight is the least
#: certain, and the cheapest to overstate.
_FLATTENING = 0.7
#: The least share, of the first anchor's, for a design point and for a centre. A centre is rough,
#: so its distance says little of its weight.
_LEAST_SHARES = (1e-3, 0.2)
#: A larger sample aims this far past the target, and grows by a factor within these limits.
_OVERSHOOT, _GROWTH = 1.3, (1.5, 3)
#: Noise skews the weights, and a sample that passes the target narrowly has then mostly missed the
#: heavy ones, and errs low. So it gets this many times the points that earlier draws call for.
_AMPLE = 3
#: Where a point fails with the chance p, the failures follow φp, but the best proposal is φ√p: the
#: geometric mean of their law and φ. With this share, neither costs over twice what it would alone.
_TEMPERED = 0.5


class Rounds:
    def __init__(self, guide: Descents, known: Exploration, seed: int) -> None:
        self.guide, self.known, self.dimension = guide, known, known.limit_state.dimension
        self.draws = Draws(guide.result, known, seed)
        self.fitted: Mixture | None = None
        #: A unit Gaussian in each known region; they stay in every proposal.
        self.anchors: Mixture | None = None
        spread = (1 + known.search.widest) / 2 if known.search else 2
        self.wide = Mixture.of([Component.round(np.zeros(self.dimension), spread)])

    @property
    def _allowance(self) -> int:
        return int(_SHARE_OF_CALLS * self.known.left)

    def estimate(self, size: int, target_cov: float) -> ImportanceResult:
        known, guide = self.known, self.guide.result
        if common := guide.probability >= _COMMON:
            proposal = Mixture.of([Component.round(np.zeros(self.dimension))])
        else:
            reserve = int(_RESERVED * known.left)
            known.last_call -= reserve
            self._explore()
            known.last_call += reserve
            if not known.parts and not self.anchors:
                fields = {name: getattr(guide, name) for name in ("interval", "warnings")}
                nothing = ImportanceResult(
                    probability=0.0,
                    cov=None,
                    converged=False,
                    model_calls=0,
                    rounds=(self.draws.add(self.wide, REPLICATES).round,),
                    proposal=None,
                    **fields,
                )
                return self.guide.judged(nothing, known, counted=False)
            proposal = self._adapt(size)
        while True:
            if known.limit_state.stochastic:
                size = max(size, _AMPLE * self.draws.size_for(proposal, target_cov))
            size = min(size, known.left, MOST_NUMBERS // self.dimension)
            self.draws.add(proposal, size)
            result = self.draws.result(target_cov)
            known.limit_state.report(result.probability, result.interval)
            if result.converged or known.left < size:
                return self.guide.judged(result, known, counted=True)
            shortfall = ((result.cov or 1) / target_cov) ** 2
            size = int(size * np.clip(_OVERSHOOT * shortfall, *_GROWTH))
            if not common:
                proposal = self._fit()

    def _explore(self) -> None:
        """Put an anchor in every region that the branches, the slopes and the search lead to."""
        known = self.known
        self.guide.visit_branches(known)
        fits = [(self._fitted_to(part.cloud), part.probability**0.5) for part in known.parts]
        starts = np.reshape(
            [c.mean for fit, _ in fits for c in fit.components], (-1, self.dimension)
        )
        if known.search:
            hits = known.search.u[known.search.inside]
            starts = np.vstack([starts, hits[np.argsort(np.square(hits).sum(axis=1))]])
        points = find_design_points(known.limit_state, known.branches, starts, self._allowance)
        known.centres = np.vstack([points, known.centres])
        known.place(min(self._allowance, _PLACING_PER_INPUT * self.dimension + _TRIAL_SIZE))
        for _ in range(_MOST_PASSES):
            if not known.look_further(self._allowance, _NEGLIGIBLE):
                break
        fits += [
            (self._fitted_to(part.cloud), part.probability**0.5)
            for part in known.parts[len(fits) :]
        ]
        self.fitted = Mixture.blend(*fits) if fits else None
        others = known.centres[~behind(known.centres, points)]
        least = np.repeat(_LEAST_SHARES, [len(points), len(others)])
        if len(points := np.vstack([points, others])):
            squares = np.square(points).sum(axis=1)
            shares = np.exp(-_FLATTENING * (squares - squares.min()) / 2) + least
            self.anchors = Mixture.of([Component.round(point) for point in points], shares)

    def _fitted_to(self, cloud: Cloud) -> Mixture:
        return fit_mixture(cloud, sharp=not self.known.limit_state.stochastic)

    def _adapt(self, final_size: int) -> Mixture:
        proposal = self._blend(0.5)
        # Several regions need a second round, as each gets only a share of the first.
        fewest = 1 if self.anchors and len(self.anchors.components) == 1 else 2
        for trials in range(1, _MOST_TRIALS + 1):
            size = min(max(_TRIAL_SIZE, _TRIAL_PER_INPUT * self.dimension), self._allowance)
            efficient = self.draws.add(proposal, size).round.effective_size >= _EFFICIENT * size
            proposal = self._fit()
            if (efficient and trials >= fewest) or self.known.left < 2 * final_size:
                break
        return proposal

    def _blend(self, anchored: float) -> Mixture:
        plain = Mixture.blend(
            (self.fitted, (1 - _WIDENED) * (1 - anchored)),
            (self.fitted and self.fitted.widened(), _WIDENED * (1 - anchored)),
            (self.anchors, anchored),
            (self.wide, _SCATTERED),
        )
        if not (self.known.limit_state.stochastic and self.fitted):
            return plain
        return Mixture.blend((plain, 1 - _TEMPERED), (self.fitted.tempered(), _TEMPERED))

    def _fit(self) -> Mixture:
        u, weights = self.draws.failures()
        clouds = (
            [Cloud.stack([part.cloud for part in self.known.parts])] if self.known.parts else []
        )
        if weights.any():
            ones = np.ones(len(u))
            drawn = Cloud(u, weights, ones, np.arange(len(u))).part(ones)
            if drawn.effective_size < _STEADY_PER_INPUT * self.dimension:
                drawn = drawn.clipped()
            kept = [c for c in clouds if _OUTWEIGHED * c.effective_size > drawn.effective_size]
            clouds = [drawn, *kept]
        anchored = self._anchors_share()
        if clouds:
            self.fitted = self._fitted_to(Cloud.join(clouds))
        return self._blend(anchored)

    def _anchors_share(self) -> float:
        """How the anchors compare with the last fit, on points that neither has seen."""
        from scipy.special import expit, logit

        draw, share = self.draws[-1], 0.5
        u, weights = draw.u[draw.inside], draw.weights[draw.inside]
        if not self.anchors:
            return 0.0
        if not self.fitted or not weights.any():
            return share
        evidence = self.fitted.log_ratio(u) - self.anchors.log_ratio(u)
        for _ in range(_SHARE_STEPS):
            share = float(np.average(expit(logit(share) + evidence), weights=weights))
        return float(np.clip(_ANCHOR_DISCOUNT * share, *_ANCHORED))
