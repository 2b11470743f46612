"""The loop of active learning: fit, follow the leads, judge the estimate, choose the next runs."""

from math import log

import numpy as np

from uq_service.analysis.arguments import fraction, whole_number
from uq_service.analysis.probability.coverage import searched
from uq_service.analysis.probability.estimate import Search, unseen_bound
from uq_service.analysis.probability.label_search import Label, count_labels, doubtful_labels
from uq_service.exhibits.wording import counted
from uq_service.models.protocol import Array
from uq_service.streams import stream
from . import next_runs
from .earlier_runs import EarlierRuns, add_earlier_runs
from .event_process import MOST_RUNS, EventProcess
from .event_survey import BEYOND_PROBES, Region, Survey, large_survey, survey
from .leads import follow, next_lead, probe_rough_piece, sift, sift_gate
from .limits import Constant, Piece
from .margin import HALF_KNOWN, Margin, Purpose
from .points import Points
from .reduction import MOST_INPUTS
from .results import Stage
from .scouting import Scouts
from .weighted_pool import systematic

BATCH = 4
MOST_BATCH = 256
TOLERANCES = (0.001, 0.5)
#: Scouts start once the bounds are this close, because their distance depends on the estimate...
_ROUGH = 1.0
#: ...or else after so many runs, and so many more for each input.
_PATIENCE, _PATIENCE_AN_INPUT = 20, 10
#: The last scouts wait for bounds this close, by which a safe run can surprise the fit.
_SHARP = 0.4
#: Noise keeps them wider for hundreds of runs, yet hides nothing under this share of the scatter.
_SLIGHT_NOISE = HALF_KNOWN / 2
#: Before a check, scouts go so many at a time: the fit seldom changes between them.
_SCOUTS_AT_ONCE = 12
#: Once the bounds are within this many tolerances, this many runs must bear them out...
_CLOSE, _CONFIRMING = 4, 8
#: ...without moving the estimate by more than this share beyond its last bounds.
_SLACK = 0.2
#: A fit is as good as its noise allows once its own error is under this share of the noise.
_NOISE_LIMITED = 0.6
#: The bounds need take up only this share of the way to a required probability, in logarithms.
_TO_REQUIRED = 0.25
#: After so many batches the fit is the cost and a batch changes it little, so batches grow.
_SMALL_BATCHES = 16
#: The runs, besides so many for each input, before an event is called out of reach: where the
#: margin has a slope to follow, and where it has none.
_SLOPED_SEARCH, _FLAT_SEARCH = (16, 4), (40, 20)
#: A pool that leaves a larger CoV than this has not caught the region.
_THIN = 0.1
#: The region where runs fail is mapped if the bounds that count it are within this factor.
_MAPPED = 2.0
#: Bounds are rough if they were this factor apart in so many of so many last batches.
_WIDE, _OFTEN, _LATELY = 4.0, 4, 10
#: A fit with fewer runs than this, besides one for each coordinate, bounds nothing.
_FEWEST = 3
#: A region that holds under this share of the estimate may have been met only at its far end.
_GLIMPSE = 0.1
#: What the progress bar is told: runs, besides so many for each input.
_USUAL_RUNS = (30, 4)
UNSEARCHED = "the search for further failure regions is unfinished"
UNEXPLAINED = "some runs lie far below the fit, on a branch of the model that it could not map"


class Learner:
    """The batches of one run. None depends on the budget, which only cuts the last one short."""

    def __init__(self, process: EventProcess, batch: int, tolerance: float, seed: int) -> None:
        self.process, self.limit_state, self.seed = process, process.limit_state, seed
        self.batch = whole_number("batch", batch, 1, MOST_BATCH)
        self.tolerance = fraction("tolerance", tolerance, *TOLERANCES)
        self.pool: Survey | None = None
        self.stages: list[Stage] = []
        self.notes: list[str] = []
        self.scouts = Scouts(process, seed)
        #: Whether enough scouts have run, and every region that they met has been climbed.
        self.searched = False
        #: Why the estimate cannot yet be trusted; None once it can.
        self.obstacle: str | None = "there are too few runs"
        self._checked, self._scouted = False, False
        self._require: float | None = None
        self._scout_from = _PATIENCE + _PATIENCE_AN_INPUT * process.dimension
        #: Runs near the limit since the bounds came close and the estimate last left them.
        self._confirming = 0
        #: Runs at the far points that are predicted to come nearest to the limit.
        self._chased = 0
        self._large: Survey | None = None

    def prepare_for_check(self, scouts: int, last_call: int, require: float | None) -> None:
        """Run so many scouts by `last_call`, and leave to the check what it does better."""
        self.scouts.want(scouts, require)
        self._checked, self._scouted, self._require = True, False, require
        self.obstacle = self.obstacle or UNSEARCHED
        self._scout_from = last_call - self.scouts.least - _SCOUTS_AT_ONCE

    def learn(self, last_call: int, data: EarlierRuns | None = None) -> None:
        """Add batches until the estimate is settled, or the model has had `last_call` calls."""
        process, limit_state = self.process, self.limit_state
        usual = self._sized(_USUAL_RUNS) + self.scouts.wanted - self.scouts.count
        limit_state.expect(max(min(last_call - limit_state.calls, usual), 0))
        if not len(process.u):
            self._start(last_call, data)
        while True:
            rng = stream(self.seed, "batch", len(self.stages))
            last = min(last_call, limit_state.calls + MOST_RUNS - len(process.u))
            self.follow_leads(last, rng)
            self.pool, self._large = survey(process, self.pool, rng), None
            self._note_stage(self.pool)
            points, purpose = self._searching_runs(self.pool, rng)
            self.obstacle = self._obstacle(self.pool) or (UNSEARCHED if len(points) else None)
            self.obstacle = self.obstacle or self._obstacle(self.large)
            if limit_state.calls >= last or not (len(points) or self._can_learn):
                return
            if not len(points):
                points, purpose = (
                    self._learning_runs(self._large or self.pool, rng),
                    Purpose.LEARNING,
                )
            process.run(points[: last - limit_state.calls], purpose)

    def start_by_sifting(self, last_call: int) -> None:
        """Make the first runs, and look among many inputs for the few that move the model."""
        self._start(last_call, None)
        self.process.fit()
        if (lead := next_lead(self.process)) is not None:
            sift(self.process, lead, last_call, stream(self.seed, "sifting"))

    def follow_leads(self, last_call: int, rng: np.random.Generator) -> None:
        """Fit the runs, and run around each stray, or on a piece that keeps the bounds open."""
        process = self.process
        process.fit()
        while self.limit_state.calls < last_call:
            rough = self.pool is not None and self.pool.region.width > _ROUGH
            if (lead := next_lead(process)) is not None:
                follow(process, lead, last_call, rng)
            elif not (
                sift_gate(process, last_call, rng)
                or (rough and probe_rough_piece(process, last_call, rng))
            ):
                return
            process.fit()

    def visit_likeliest(self, last_call: int) -> None:
        """Spend a call on the most likely failure point, so that it is a true run."""
        if not self.obstacle and self.limit_state.calls < last_call:
            rng = stream(self.seed, "likeliest")
            self.process.run(next_runs.likeliest_run(self.process, self.large, rng))

    @property
    def large(self) -> Survey:
        if self._large is None:
            assert self.pool
            rng = stream(self.seed, "large pool", len(self.process.u))
            self._large = large_survey(self.process, self.pool, rng)
        return self._large

    @property
    def close(self) -> bool:
        """Whether the bounds are close enough for a safe run to surprise the fit."""
        return self.pool is not None and self.pool.region.width <= _SHARP

    @property
    def _only_noisy(self) -> bool:
        """Whether slight noise keeps the bounds apart, though a scout can surprise the fit."""
        assert self.pool
        margins = [each for each in self.process.margins if each.pieces and each.pieces[0].scatter]
        noise = max((each.relative_noise for each in margins), default=np.inf)
        return self.pool.region.width < _ROUGH and noise < _SLIGHT_NOISE

    @property
    def confirmed(self) -> bool:
        return self._confirming >= _CONFIRMING and self.searched

    @property
    def rough(self) -> bool:
        """Whether the bounds have stayed far apart over the last batches."""
        wide = [stage.high > _WIDE * stage.low for stage in self.stages[-_LATELY:]]
        return bool(self.obstacle) and sum(wide) >= _OFTEN

    @property
    def unmapped(self) -> float:
        """A bound on the regions that runs have met, and that the fit has not mapped."""
        hits = len(self.process.unexplained) + self._glimpsed
        return self.scouts.bound(hits, self.stages[-1].probability) if hits else 0.0

    @property
    def _glimpsed(self) -> int:
        """How many further regions have been met, but not followed to where they matter."""
        return sum(
            self._is_glimpsed(margin, piece)
            for margin in self.process.margins
            for piece in margin.pieces
            # Among many inputs the first piece may be a blend, which a later one has replaced.
            if piece is not margin.pieces[0] or (piece.ignores_inputs and len(margin.pieces) > 1)
        )

    def _is_glimpsed(self, margin: Margin, piece: Piece) -> bool:
        """Its climbs were given up, or it is so vague that it would explain any run."""
        process, pool = self.process, self.large
        vague = margin.roughness(piece) > HALF_KNOWN
        rows = margin.lying_on(piece) if vague else [piece.stuck_at]
        if not (rows := [row for row in rows if row is not None and process.within_reach(row)]):
            return False
        other = next(each for each in margin.pieces if each is not piece)
        if (other.predict(Points(process.frame, process.u[rows]))[0] <= 0).all():
            return False
        columns = [process.limits.index(each) for each in (piece, piece.gate) if each]
        own = pool.region.inside @ (pool.belief.mean[:, columns] <= 0).all(axis=1)
        # The check tests a piece that weighs something, unless it may point the wrong way.
        return bool(own < _GLIMPSE * pool.region.mass) or (vague and piece.ignores_inputs)

    @property
    def search(self) -> Search:
        process = self.process
        usual = process.inside == (self.pool is not None and self.pool.region.complement)
        usual[process.strays] = False
        found = sum(max(len(each.pieces) + bool(each.flag) - 1, 0) for each in process.margins)
        met = f"the fit took in {counted(found, 'further piece')}" if found else "met none"
        if self.unmapped:
            met = "met what the fit does not explain"
        return searched(self.scouts.count, process.u[usual & ~process.failed], met)

    def labels_in_doubt(self, pool: Survey) -> list[Label]:
        """Where no limit is in reach, the run that came nearest shows the way to try them."""
        process, region, inputs = self.process, pool.region, self.limit_state.inputs
        if not count_labels(inputs):
            return []
        u, weights = pool.u[region.inside > 0], region.inside[region.inside > 0]
        if region.unreached or not len(u):
            margin = np.nan_to_num(abs(process.event.combine(process.margin)), nan=np.inf)
            u, weights = process.u[[margin.argmin()]], np.array([BEYOND_PROBES])
        rare = (process.inside != region.complement) & ~process.failed
        return doubtful_labels(inputs, u, weights, process.u, rare)

    def bounds(self, region: Region) -> tuple[float, float, float]:
        """The event's probability, and an interval for the processes' error and the pool's."""
        process = self.process
        mass, (low, high) = region.mass, region.interval
        runs = max(int((~process.failed).sum()), self.limit_state.calls - self.limit_state.failed)
        crossed = (process.inside != region.complement).any()
        if region.unreached:
            mass, low, high = mass * crossed, 0.0, BEYOND_PROBES
        if not crossed:
            low = 0.0
        if (not crossed and (self.flat or self.obstacle)) or (region.unreached and self.blind):
            # Only the runs themselves speak, and they lie wider than the inputs scatter.
            high = max(high, unseen_bound(runs))
        if runs < self._sized((_FEWEST, 1)) or (self.flat and process.strays):
            low, high = 0.0, 1.0
        return region.as_event(mass, low, high)

    def _sized(self, runs: tuple[int, int]) -> int:
        return runs[0] + runs[1] * min(self.process.dimension, MOST_INPUTS)

    @property
    def _count(self) -> int:
        return self.batch * max(len(self.process.u) // (_SMALL_BATCHES * self.batch), 1)

    @property
    def flat(self) -> bool:
        """Whether a margin has not varied, and so gives no hint of where its limit is."""
        return any(isinstance(limit, Constant) for limit in self.process.limits)

    @property
    def blind(self) -> bool:
        """Whether, among many inputs, the fit leaves out much of what moves a margin."""
        return self.process.dimension > MOST_INPUTS and self.process.roughness > HALF_KNOWN

    @property
    def _can_learn(self) -> bool:
        return self.obstacle not in (None, UNEXPLAINED)

    def _start(self, last_call: int, data: EarlierRuns | None) -> None:
        rng = stream(self.seed, "first runs")
        points = next_runs.first_runs(self.process.dimension, self.batch, rng)
        if data is not None:
            if not self.limit_state.model.output_names:
                # A plain callable names its outputs at its first call.
                self.process.run(points[:1])
                points = points[1:]
            self.notes += add_earlier_runs(self.process, data)
            points = points[: max(len(points) - len(self.process.u), 0)]
        self.process.run(points[: last_call - self.limit_state.calls])

    def _note_stage(self, pool: Survey) -> None:
        stage = Stage(len(self.process.u), *self.bounds(pool.region))
        last, slack = self.stages[-1] if self.stages else stage, _SLACK * pool.region.mass
        steady = last.low - slack <= stage.probability <= last.high + slack
        if not steady or pool.region.width > _CLOSE * self.tolerance:
            self._confirming = 0
        self.stages.append(stage)
        self.limit_state.report(stage.probability, (stage.low, stage.high))

    def _searching_runs(self, pool: Survey, rng: np.random.Generator) -> tuple[Array, Purpose]:
        """The next scouts, or else the next climbs; none if the search has no more to ask now."""
        region, scouts, points = pool.region, self.scouts, pool.u[:0]
        if region.width < _ROUGH or region.unreached or self.limit_state.calls >= self._scout_from:
            size = self.batch * -(-_SCOUTS_AT_ONCE // self.batch) if self._checked else self._count
            # A further region could only break a broken requirement further.
            moot = self._require is not None and self.stages[-1].low > self._require
            thorough = (region.unreached or self.close or self._only_noisy) and not moot
            untried = [each.trial for each in self.labels_in_doubt(pool) if not each.missed]
            if untried and not moot:
                self.searched = False
                return np.array(untried[:size]), Purpose.LEARNING
            points, purpose = scouts.next(pool, size, rng, thorough=thorough)
            self._scouted |= not len(points) or (
                purpose == Purpose.SCOUTING and scouts.count >= scouts.least
            )
        climbs = next_runs.climbing_runs(self.process, rng)
        self.searched = self._scouted and not len(climbs)
        if len(climbs):
            more = next_runs.learning_runs(self.process, pool, -len(climbs) % self.batch, rng)
            return np.vstack([climbs, more]), Purpose.LEARNING
        return points, purpose if len(points) else Purpose.SCOUTING

    def _learning_runs(self, pool: Survey, rng: np.random.Generator) -> Array:
        process, region, count = self.process, pool.region, self._count
        if region.unreached and not self.flat:
            self._chased += count
            return next_runs.chasing_runs(process, pool, count, rng)
        if region.width <= _CLOSE * self.tolerance:
            self._confirming += count
        points = next_runs.learning_runs(process, pool, count, rng)
        if len(points) < count and region.mass:
            # Nothing is in doubt, so test that at the likeliest points of the rarer side.
            rows = np.unique(systematic(region.inside, count - len(points), rng))
            points = np.vstack([points, pool.u[rows]])
        scattered = next_runs.scattered_runs(count - len(points), process.dimension, rng)
        return np.vstack([points, scattered])

    def _is_fine(self, pool: Survey) -> bool:
        """Whether the bounds are as close as is asked for, or as further runs can make them."""
        region = pool.region
        if region.width <= self.tolerance:
            return True
        if not self._checked or not region.mass or not region.doubt.any():
            return False
        if self._require and region.width <= min(
            _TO_REQUIRED * abs(log(self._require / max(self.stages[-1].probability, 1e-300))),
            _SHARP,
        ):
            return True
        # Once noise is most of the doubt, a check does better than further learning.
        deciding = pool.belief.deciding(region.score)
        noise = np.array([limit.noise for limit in self.process.limits])[deciding]
        std = np.take_along_axis(pool.belief.std, deciding[:, None], axis=1)[:, 0]
        return bool(region.doubt @ (std < _NOISE_LIMITED * noise) > region.doubt.sum() / 2)

    def _obstacle(self, pool: Survey) -> str | None:
        process, region = self.process, pool.region
        runs, rare = len(process.u), int((process.inside != region.complement).sum())
        if region.unreached:
            enough = self._sized(_FLAT_SEARCH if self.flat else _SLOPED_SEARCH)
            if runs < enough or not self.searched or (not self.flat and self._chased < _CONFIRMING):
                return "the search for the limit is unfinished"
        elif not self._is_fine(pool):
            return "the bounds are still too far apart"
        elif rare < 1 or rare == runs:
            return "no run has yet crossed the limit"
        elif self._confirming < _CONFIRMING and not self._checked:
            return "the bounds have only just closed, and further runs have yet to confirm them"
        elif not self.searched:
            return UNSEARCHED
        elif region.error > _THIN * region.mass and pool is self._large:
            return "the predicted region is too thin to measure"
        if len(pool.regions) > 1:
            worst = pool.regions[1]
            _, low, high = worst.as_event(worst.mass, *worst.bounds)
            if high > _MAPPED * low + BEYOND_PROBES:
                return "the region where runs fail is not mapped"
        return (
            UNEXPLAINED if process.unexplained or (pool is self._large and self._glimpsed) else None
        )
