"""Which runs to make, and when to stop.

Scouts spread over the prior, and batches then go where the surrogate's error matters most. If the
surrogate cannot predict its scouts, it cannot vouch for the rest of the prior, and descents on true
runs search that instead.
"""

import numpy as np

from surrogates.activity import doing
from uq_service.errors import RunError
from uq_service.inputs import Inputs
from uq_service.streams import stream
from . import next_points
from .basins import Search, fits_poorly
from .belief import Belief, frames_of
from .fence import beyond_reach, known_modes
from .inferred import Check, least_budget
from .ledger import Ledger
from .observed import Array
from .surrogate_likelihood import UNKNOWN, bulk

#: The log likelihood's error must be below this; and the part that more runs would remove, this.
TOLERANCE, _REMOVABLE = 0.25, 0.1
#: So many fresh runs, predicted before they were made, must bear that out.
_CHECKS = 4
#: Batches grow to this share of the runs so far: by then, a fit costs much and changes little.
_BATCH_SHARE = 0.12
#: Learning ends after so many batches, and runs for each parameter, without progress: a fifth off
#: the error, or a better fit.
_PATIENCE, _PATIENCE_EACH, _PROGRESS = 10, 10, 0.8
#: The first design is drawn again, at most so often, until enough of its runs succeed.
_DESIGNS = 10
#: The surrogate covers the prior if three in four scouts, and all, are predicted from the other
#: runs to within these shares of their distance from a good fit.
_MOST_MISSES, _ALL_MISSES = 0.3, 0.6
#: Scouts are doubled once before a search; with one or two parameters, up to this number.
_SCOUTS_IN_A_PLANE = 64
#: Runs for each parameter: that learning gets before a search, that a search needs at least, and
#: that it leaves for the learning after it.
_BEFORE_SEARCH, _FOR_SEARCH, _AFTER_SEARCH = 3, 30, 15
#: Batches spent at most on the posterior's tails, and on each kind of rival mode.
_OUTER_BATCHES = 2
#: A far run hints at a rival mode if its log density is within so many times the bulk of the best.
_NEAR_MISS = 2
#: Batches spent on the border of a failing region that cuts into the posterior.
_BORDER_BATCHES = 10


class Campaign:
    def __init__(self, prior: Inputs, ledger: Ledger, batch: int, seed: int) -> None:
        self.ledger, self._batch, self._seed = ledger, batch, seed
        self._frames, self._rng = frames_of(prior), stream(seed, "campaign")
        self._scouts, self._designs = np.empty(0, dtype=np.intp), 0
        self._search: Search | None = None
        #: How far off the log likelihood was predicted, for each run that the surrogate chose.
        self._misses: list[float] = []
        #: Whether learning ended because more runs had ceased to help.
        self.stalled = False
        self._start()
        self.belief = Belief.of(ledger, self._frames, None, None, self._rng, self._scouts)

    @property
    def check(self) -> Check:
        latest = self._misses[-_CHECKS:]
        error = float(np.sqrt(np.mean(np.square(latest)))) if latest else np.nan
        return Check(len(latest), error, len(latest) == _CHECKS and error <= TOLERANCE)

    @property
    def accurate(self) -> bool:
        belief = self.belief
        small = belief.error <= TOLERANCE and belief.removable_error <= _REMOVABLE
        return small and self.check.passed and belief.holds(self.ledger.u[self.ledger.best])

    @property
    def covered(self) -> bool:
        """Whether a good fit elsewhere in the prior would have been noticed."""
        if self._search:
            return self._search.settled
        ratios = self.belief.miss_ratios(self._scouts)
        if not len(ratios):
            return False
        return bool(np.quantile(ratios, 0.75) <= _MOST_MISSES and ratios.max() <= _ALL_MISSES)

    def run(self) -> None:
        self._settle()
        if not self._search and self.accurate and self.covered and self._finds_rivals():
            self._settle()
        self._trace_border()
        self.belief = self.belief.in_full(self._rng)
        if self.accurate and self.covered:
            self.belief = self.belief.fenced(self._rng)

    def _settle(self) -> None:
        ledger, dimension = self.ledger, self.ledger.dimension
        self._learn(may_yield=True)
        self._scout_again()
        if not self.covered and ledger.left >= _FOR_SEARCH * dimension:
            self._search = Search(ledger, self._scouts, self._rng)
            # A second search gets what the learning did not need.
            for spare in (0 if self.accurate else _AFTER_SEARCH * dimension, 0):
                self._descend(self._search, max(spare, 2 * max(_CHECKS, self._batch)))
        elif not self.stalled:
            self._learn()
        self._learn_tails()

    def _start(self) -> None:
        ledger, needed = self.ledger, least_budget(self.ledger.dimension)
        points = next_points.first_points(ledger.dimension, self._batch, self._next_design())
        rows = next_points.stand_ins(points, ledger.u)
        self._scouts = np.append(rows[rows >= 0], ledger.run(points[rows < 0]))
        while (
            ledger.ok.sum() < needed
            or np.linalg.matrix_rank(np.cov(ledger.u[ledger.ok].T)) < ledger.dimension
        ):
            if self._designs == _DESIGNS or not ledger.left:
                raise RunError(
                    f"{ledger.ok.sum()} of {len(ledger.u)} runs over the priors succeeded, "
                    f"and calibration needs {needed}, in which every parameter varies: narrow the "
                    "priors to where the model runs, or raise the budget"
                )
            self._scout(len(points))

    def _next_design(self) -> np.random.Generator:
        self._designs += 1
        return stream(self._seed, "scouts", self._designs)

    def _scout(self, count: int) -> None:
        points = next_points.scouting_points(
            self.ledger.u[self._scouts], count, self._next_design()
        )
        self._scouts = np.append(self._scouts, self.ledger.run(points))

    def _scout_again(self) -> None:
        """Double the scouts if they are badly predicted; and once if the best fit is poor."""
        ledger, dimension = self.ledger, self.ledger.dimension
        most = _SCOUTS_IN_A_PLANE if dimension <= 2 else 2 * len(self._scouts)
        wanted = not self.covered or fits_poorly(ledger)
        while wanted and 0 < len(self._scouts) <= min(most / 2, ledger.left - 2 * _CHECKS):
            best = ledger.log_density.max()
            self._scout(len(self._scouts))
            self._update()
            if ledger.log_density.max() > best + dimension:
                self._misses = []
            if self.covered or dimension <= 2:
                self._learn(may_yield=True)
            wanted = not self.covered

    @doing("searching for the best fit")
    def _descend(self, search: Search, spare: int) -> None:
        ledger, best = self.ledger, self.ledger.log_density.max()
        if search.go_on(self._batch, spare):
            self._misses = []
            self._update(afresh=ledger.log_density.max() > best + bulk(ledger.dimension) / 2)
        if not (self.stalled and self._misses):
            self._learn()

    @doing("learning the outputs")
    def _learn(self, may_yield: bool = False) -> None:
        """With `may_yield`, stop early if the runs are better spent on a search."""
        ledger, dimension, start = self.ledger, self.ledger.dimension, self.ledger.points
        least, best, idle, since = np.inf, ledger.log_density.max(), 0, start
        self.stalled = False
        while not self._confirmed() and ledger.left and not self.stalled:
            tried = ledger.points - start >= _BEFORE_SEARCH * dimension
            affordable = ledger.left >= (_FOR_SEARCH + _AFTER_SEARCH) * dimension
            if may_yield and tried and affordable and not self.covered:
                return
            count = self._batch * max(int(_BATCH_SHARE * len(self._misses) / self._batch), 1)
            self._add(next_points.learning_points(self.belief, count, self._rng))
            error, idle = self.belief.typical_error, idle + 1
            if error < _PROGRESS * least or ledger.log_density.max() > best + dimension:
                least, best, idle, since = error, ledger.log_density.max(), 0, ledger.points
            self.stalled = idle >= _PATIENCE and ledger.points - since >= _PATIENCE_EACH * dimension

    def _learn_tails(self) -> None:
        """A few runs further out, where a rare event would lie."""
        for _ in range(_OUTER_BATCHES):
            if not (self.accurate and self._affords_more):
                return
            if not self._run_in_doubt(*self.belief.tails(self._rng)):
                return
            self._learn()

    @doing("looking for other fits")
    def _finds_rivals(self) -> bool:
        """A few runs far from every known mode, where a light one or one behind a jump may lie."""
        ledger, belief, start = self.ledger, self.belief, len(self.ledger.u)
        known = known_modes(belief.surrogate, belief.samples.u, self._rng)
        for places in (Belief.hidden_modes, Belief.light_modes):
            for _ in range(_OUTER_BATCHES):
                if not self._affords_more:
                    break
                u, doubt = places(self.belief, self._rng)
                unknown = (doubt > TOLERANCE**2) & (beyond_reach(known, u) > 0)
                if not self._run_in_doubt(u, np.where(unknown, UNKNOWN, 0.0)):
                    break
        depths = ledger.log_density.max() - ledger.log_density[start:]
        if (depths < _NEAR_MISS * bulk(ledger.dimension)).any():
            return True
        # Far runs that found nothing would only strain the process where it matters.
        self.belief = belief
        return False

    @property
    def _affords_more(self) -> bool:
        """Whether a batch outside the posterior would leave enough to learn from what it shows."""
        return self.ledger.left >= 3 * max(self._batch, _CHECKS)

    def _run_in_doubt(self, u: Array, doubt: Array) -> bool:
        """A batch among these samples, unless their doubt is tolerable; whether one was run."""
        if not len(u) or doubt.mean() <= TOLERANCE**2:
            return False
        process, count = self.belief.surrogate.process, max(self._batch, _CHECKS)
        self.ledger.run(next_points.most_telling(process, u, doubt, count, self._rng))
        self._update()
        return True

    def _confirmed(self) -> bool:
        """Whether still accurate with more samples, which may find a small share in doubt."""
        if self.accurate and (self.covered or self._search):
            self.belief = self.belief.in_full(self._rng)
        return self.accurate

    @doing("tracing where runs fail")
    def _trace_border(self) -> None:
        """Each run that succeeds next to a failing region wins back some of the posterior."""
        for _ in range(_BORDER_BATCHES):
            u, likelihood = self.belief.samples.u, self.belief.log_likelihood
            if not (self.ledger.left and likelihood.may_fit_where_failing(u)):
                return
            u = self._rng.permutation(np.unique(u, axis=0))
            inland = ~likelihood.beside(u, likelihood.failing)
            self._add(u[np.argsort(inland, kind="stable")[: max(self._batch, _CHECKS)]])

    def _add(self, u: Array) -> None:
        ledger, belief = self.ledger, self.belief
        rows = ledger.run(u)
        good, failed = rows[ledger.ok[rows]], ledger.u[rows[~ledger.ok[rows]]]
        expected = ledger.observed.log_likelihood(belief.surrogate.plain_squares(ledger.u[good]))
        self._misses += list(ledger.log_likelihood[good] - expected)
        likelihood = belief.log_likelihood
        alone = failed[~likelihood.beside(failed, likelihood.failing)]
        ledger.run(next_points.probes(alone, belief.samples.u, self._rng))
        self._update()

    def _update(self, afresh: bool = False) -> None:
        last, hints = None if afresh else self.belief, self._search.hints if self._search else None
        self.belief = Belief.of(self.ledger, self._frames, last, hints, self._rng, self._scouts)
