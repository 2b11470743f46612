"""What is still in doubt about the optimum, and the runs that would say most about it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, pairwise

import numpy as np

from uq_service.events import combined
from uq_service.models.protocol import Array
from .figures import Figure, Slack
from .responses import Response
from .surrogate import Surrogate
from .tails import resampled

#: So many points stand for all that are in doubt in a cloud.
_POINTS = 40
#: A limit is blurred over this share of the decay, so that a cloud always has points on it.
_BLUR = 0.3
#: A question with this little doubt has no say, and runs are spare once all are under the second.
_IDLE, _ANSWERED = 0.02, 0.5
#: A batch serves so many of the most doubtful, as memory grows with the square of their points.
_MOST_QUESTIONS = 24
#: A run removes, and leaves, at least this share of a variance, which keeps the updates stable.
_LEFT = 1e-6
#: No run is made this near to one that failed by chance, in half-ranges of the inputs.
_NEAR_FAILED = 0.02


@dataclass(frozen=True)
class Question:
    """A weighted sum of responses, whose standard deviation is to fall under 1."""

    responses: tuple[Response, ...]
    #: `(k, inputs)` and `(k, responses)`.
    x: Array
    weights: Array

    @cached_property
    def doubt(self) -> float:
        pairs = zip(self.responses, self.weights.T, strict=True)
        variance = sum(w @ each.covariances(self.x[None])[0] @ w for each, w in pairs if w.any())
        return float(np.sqrt(max(variance, 0.0)))

    def within(self, tolerance: float) -> "Question":
        return Question(self.responses, self.x, self.weights / max(tolerance, 1e-150))


def of_figure(figure: Figure, design: Array) -> Question:
    x = figure.surrogate.points(design[None], figure.u)
    slopes = figure.reduce(figure.surrogate.values(figure.responses, x, figure.u))[1]
    return Question(figure.responses, x[0], slopes[0])


def of_probability(slack: Slack, size: int) -> Question:
    """The probability's error, as a share of the target: the first term of its Hermite series.

    So it counts the doubt about where the known limit lies, and about regions not yet seen.
    """
    tail, cloud = slack.tail, slack.tail.cloud(size)
    x, structure = tail.points(cloud.u)[0], tail.requirement.structure
    stds = np.column_stack([each.std(x) for each in slack.responses])
    blurred = np.hypot(stds / tail.scales.units, _BLUR * slack.decay)
    each = (tail.values(cloud.u) / tail.scales.units - min(slack.value, 0.0)) / blurred
    scores = combined(structure, each)
    density = cloud.weights * np.exp(-np.square(scores) / 2) / np.sqrt(2 * np.pi)
    slopes = (each == scores[:, None]) * density[:, None] / (blurred * tail.scales.units)
    sizes = (slopes * stds).sum(axis=1) + 1e-300
    rows, counts = np.unique(resampled(sizes, _POINTS), return_counts=True)
    scale = counts * sizes.sum() / (_POINTS * sizes[rows] * tail.requirement.target)
    return Question(slack.responses, x[rows], slopes[rows] * scale[:, None])


class _Beliefs:
    """One response's covariances among the candidates, as runs are chosen."""

    def __init__(self, response: Response, x: Array, weights: Array) -> None:
        self.covariance = response.covariances(x[None])[0]
        self.weights = weights
        variances = self.covariance.diagonal()
        # What rounding leaves of a variance shows in those that come out below 0.
        rounding = max(response.resolution**2, -10 * variances.min(), 1e-300)
        left = 1 / response.yields(x).clip(_LEFT, 1 - _LEFT) - 1
        self._noise = response.noise**2 + left * abs(variances) + rounding

    def variances(self) -> tuple[Array, Array]:
        """Each question's now, and `(questions, candidates)` what a run would take from it."""
        links = self.weights @ self.covariance
        own = np.maximum(self.covariance.diagonal(), 0) + self._noise
        return (links * self.weights).sum(axis=1), np.square(links) / own

    def told(self, row: int) -> None:
        column = self.covariance[row].copy()
        self.covariance -= np.outer(column, column / (max(column[row], 0) + self._noise[row]))


def next_runs(
    surrogate: Surrogate, questions: list[Question], count: int, first: Array, spares: list[Array]
) -> Array:
    """`count` points: the `first`, then in turn that which most lowers the doubts together.

    Once nothing is left to ask, the `spares` in turn give their point furthest from any run.
    """
    from scipy.spatial.distance import cdist
    from scipy.special import ndtr

    questions = sorted((q for q in questions if q.doubt > _IDLE), key=lambda q: -q.doubt)
    del questions[_MOST_QUESTIONS:]
    x = np.vstack([first, *(each.x for each in questions), *spares])
    ends = len(x) - np.cumsum([0, *map(len, spares[::-1])])
    turns = cycle([slice(start, end) for end, start in pairwise(ends)][::-1])
    weights: dict[Response, Array] = {}
    end = len(first)
    for number, question in enumerate(questions):
        start, end = end, end + len(question.x)
        for response, column in zip(question.responses, question.weights.T, strict=True):
            table = weights.setdefault(response, np.zeros((len(questions), len(x))))
            table[number, start:end] += column
    beliefs = [_Beliefs(response, x, table) for response, table in weights.items()]
    z, made = surrogate.coordinates(x), surrogate.coordinates(surrogate.x)
    apart = cdist(z, made)
    nearest, chance = apart.min(axis=1), np.ones(len(x))
    if running := surrogate.running:
        chance = ndtr(running.mean(x) / running.std(x))
    elif surrogate.failed.any():
        chance *= apart[:, surrogate.failed].min(axis=1) > _NEAR_FAILED
    rows: list[int] = []
    while len(rows) < count:
        worth, now = np.zeros(len(x)), np.zeros(1)
        if parts := [each.variances() for each in beliefs]:
            now, taken = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
            now = np.maximum(now, 0)[:, None]
            worth = (np.log1p(now) - np.log1p(np.maximum(now - taken, 0))).sum(axis=0)
        worth *= chance * (surrogate.stochastic | (nearest > 0))
        if len(rows) < len(first):
            row = len(rows)
        elif worth[row := int(worth.argmax())] < _IDLE**2 or now.max() < _ANSWERED**2:
            some = next(turns)
            row = some.start + int((nearest * (chance + _IDLE))[some].argmax())
            if not nearest[row] and not nearest[row := int(nearest.argmax())]:
                break
        rows.append(row)
        nearest = np.minimum(nearest, np.linalg.norm(z - z[row], axis=1))
        for each in beliefs:
            each.told(row)
    return x[rows]
