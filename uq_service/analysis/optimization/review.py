"""The best design on the surrogate as it stands, its rivals, and what is in doubt about them."""

from dataclasses import replace

import numpy as np

from surrogates.activity import counting, doing
from uq_service.models.protocol import Array
from .descent import ROUGH, Appraisal, Landscape, Rank, descend
from .questions import Question, of_figure, of_probability
from .screening import starts
from .surrogate import LEAST_SCATTERS

#: The standard error that a probability may keep as a share of its target; more if it is not met.
_PROBABILITY_TOLERANCE, _BLOCKED_TOLERANCE = 0.03, 0.15
#: A probability under its target may also keep an error of this share of the gap.
_SHARE_OF_GAP = 0.25
#: Runs that fail tell only their side. So the edge of their region need only be so many of its
#: standard errors away, or known to this share of the scatter's standard deviation.
_CLEAR_OF_FAILURES, _EDGE_TOLERANCE = 1.5, 0.25
#: No design may remain that would be better by this share of the objective...
_OBJECTIVE_TOLERANCE = 0.004
#: ...if every figure were better by so many standard deviations of its error.
_HOPE = 2.5
#: That share is of the objective itself, held between these multiples of its spread.
_OBJECTIVE_SIZES = (0.01, 2.0)
#: Where no design is feasible, a rival must cut the shortfall by this share and this amount.
_NEARER = (0.2, 0.05)
#: Descents that look for a rival: after each batch, and before the search may end.
_STARTS, _LAST_STARTS = 2, 8
#: As shares of the box: rivals this close are one, and one this far off may be in another basin.
_SAME, _ELSEWHERE = 0.01, 0.1


def best_from(landscape: Landscape, design: Array, count: int) -> Appraisal:
    """The best end of descents from `design`, and from `count` starts elsewhere."""
    best = descend(landscape, design)
    for start in counting(starts(landscape, best, count), "descent"):
        best = min(best, descend(landscape, start, best.rank))
    return best


class Review:
    """A rival is a design that would beat the best if the surrogate erred against it."""

    def __init__(self, landscape: Landscape, design: Array) -> None:
        self.landscape, self.best = landscape, best_from(landscape, design, 1)
        self.rivals: list[Appraisal] = []
        self._seek_rivals(_STARTS)
        if self._sure(self._own_questions()):
            self._seek_rivals(_LAST_STARTS)
        own = self._own_questions()
        #: Whether the best design's figures are within tolerance, and it has no rival.
        self.sure = self._sure(own)
        self.questions = own + [each for rival in self.rivals for each in _questions_of(rival)]

    @property
    def tolerance(self) -> float:
        """In the objective's units."""
        least, most = (size * self.landscape.spread for size in _OBJECTIVE_SIZES)
        return _OBJECTIVE_TOLERANCE * min(max(abs(self.best.objective), least), most)

    def refine(self) -> bool:
        """Keep less clear of limits with little scatter, if that buys a better design.

        The clearance follows a margin's spread, so wide bounds make it dear, or close a window.
        """
        surrogate, best = self.landscape.surrogate, self.best
        finer = [each for each in LEAST_SCATTERS if each < surrogate.least_scatter]
        if not finer or not any(each.tail.scales.clearances.any() for each in best.slacks):
            return False
        present, surrogate.least_scatter = surrogate.least_scatter, finer[-1]
        other = descend(self.landscape, best.design)
        gain = best.objective - other.objective if best.feasible else np.inf
        worthwhile = other.feasible and gain > self.tolerance / 2
        surrogate.least_scatter = finer[0] if worthwhile else present
        return worthwhile

    @property
    def _to_beat(self) -> Rank:
        broken, shortfall, objective = self.best.rank
        if shortfall:
            return Rank(broken, max((1 - _NEARER[0]) * shortfall - _NEARER[1], 0.0), np.inf)
        return Rank(broken, 0.0, objective - self.tolerance)

    def _sure(self, questions: list[Question]) -> bool:
        return not self.rivals and all(each.doubt < 1 for each in questions)

    @doing("looking for rival designs")
    def _seek_rivals(self, count: int) -> None:
        hopeful, space = replace(self.landscape, hope=_HOPE), self.landscape.space
        for number, start in enumerate([self.best.design, *starts(hopeful, self.best, count)]):
            rival = descend(hopeful, start, self.best.rank if number else self._to_beat)
            places = space.shares(np.array([each.design for each in (self.best, *self.rivals)]))
            apart = abs(places - space.shares(rival.design)).max(axis=1)
            if rival < self.best and apart.min() > _ELSEWHERE:
                self.best = min(self.best, descend(self.landscape, rival.design, self.best.rank))
            if rival.rank < self._to_beat and (apart[1:] > _SAME).all():
                if _questions_of(rival):
                    self.rivals.append(rival)
                else:
                    # Nothing about it is in doubt, so it is simply better.
                    self.best = min(self.best, descend(self.landscape, rival.design))
        self.rivals = [each for each in self.rivals if each.rank < self._to_beat]

    def _own_questions(self) -> list[Question]:
        best, statement, questions = self.best, self.landscape.surrogate.statement, []
        tolerance = _PROBABILITY_TOLERANCE if best.feasible else _BLOCKED_TOLERANCE
        for slack in best.slacks[: len(statement.limits)]:
            gap = -np.expm1(-max(slack.value, 0) / slack.decay)
            questions.append(of_probability(slack, ROUGH).within(tolerance + _SHARE_OF_GAP * gap))
        for slack in best.slacks[len(statement.limits) :] if statement.dimension else ():
            tolerance = max(slack.value / _CLEAR_OF_FAILURES, _EDGE_TOLERANCE)
            questions.append(of_figure(slack, best.design).within(tolerance))
        if best.statistic and best.feasible:
            questions.append(of_figure(best.statistic, best.design).within(self.tolerance))
        return questions


def _questions_of(rival: Appraisal) -> list[Question]:
    """The figures that it owes to hope; each is to be known well enough to dash that."""
    figures = [*(each for each in rival.slacks if each.value < 0), *filter(None, [rival.statistic])]
    questions = [of_figure(each, rival.design) for each in figures]
    return [each.within(each.doubt / _HOPE) for each in questions if each.doubt]
