"""The limits from which a predicted event is joined. Each is at most 0 where it holds."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from math import comb, log
from typing import Self

import numpy as np

from uq_service.models.protocol import Array
from .margin_process import MarginProcess
from .points import Frame, Mask, Points
from .reduction import Reduction, Rows
from .sign_process import BENDS, SignProcess

#: The standard deviation given to a limit that is known, beside values of order 1.
_KNOWN = 1e-6
#: A new bend is sought when the runs have grown by this factor...
_GROWTH = 1.3
#: ...or when a batch costs the fit this much more log likelihood than tossing coins would.
_STRAIN = 4.0
#: Each round keeps this share of a gate's inputs. To leave any out must gain this log evidence.
_KEPT, _PRICE_OF_DROPPING = 0.7, 3.0
#: The power by which a piece's doubt fades where other pieces hide it.
_FADING = 4


class Limit(ABC):
    #: The standard deviation by which runs differ from the limit's smooth part...
    noise = 0.0
    #: ...and the part of that which moves them across the limit at random.
    scatter = 0.0

    @abstractmethod
    def predict(self, points: Points) -> tuple[Array, Array]:
        """The mean and its standard deviation, in units of the limit's own."""

    def covariance(self, points: Points) -> Array:
        return np.eye(len(points.u))

    def yield_of(self, scores: Array) -> Array:
        """The share of its doubt at a point that a run there removes."""
        return np.ones(len(scores))

    def span(self, dimension: int) -> Array:
        """The directions along which it varies, as rows among the inputs' normal scores."""
        return np.empty((0, dimension))


class Constant(Limit):
    """A margin that has not varied: 1 outside the event, -1 inside, 0 where nothing is known."""

    def __init__(self, sign: float) -> None:
        self.sign = sign

    def predict(self, points: Points) -> tuple[Array, Array]:
        return np.full(len(points.u), self.sign), np.full(len(points.u), _KNOWN)


class Known(Limit):
    """A comparison of inputs alone, which needs no run."""

    def __init__(self, margin: Callable[[Array], Array], columns: Rows, median: Array) -> None:
        self.margin, self.columns = margin, columns
        size = float(abs(margin(median))[0])
        self.scale = size if 0 < size < np.inf else 1.0

    def predict(self, points: Points) -> tuple[Array, Array]:
        mean = np.nan_to_num(
            np.arcsinh(self.margin(points.x) / self.scale), nan=1, posinf=1, neginf=-1
        )
        return mean, _KNOWN * np.maximum(abs(mean), 1e-200)

    def span(self, dimension: int) -> Array:
        return np.eye(dimension)[self.columns]


class Gate(Limit):
    """Where something holds, learnt from nothing but the runs at which it did and did not."""

    def __init__(self) -> None:
        self.signs: SignProcess | None = None
        #: The inputs that it follows.
        self.columns = np.arange(0)
        #: At how many runs it held when its edge was last sifted.
        self.sifted_with = 0
        self._labelled: list[tuple[int, bool]] = []
        self._searched = 0
        self._among = np.arange(0)

    def fit(self, points: Points, rows: Rows, holds: Mask, among: Rows | None = None) -> None:
        """It may follow any of the inputs `among`, which are all of them by default."""
        among = np.arange(points.u.shape[1]) if among is None else among
        if not np.array_equal(among, self._among):
            self.signs, self._labelled, self._among = None, [], among
        labelled = list(zip(rows.tolist(), holds.tolist(), strict=True))
        if labelled == self._labelled:
            return
        z, signs, last = points.scores[rows], np.where(holds, -1.0, 1.0), self.signs
        grown = labelled[: len(self._labelled)] == self._labelled
        tosses, self._labelled = abs(len(labelled) - len(self._labelled)), labelled
        if last:
            self.signs = SignProcess.fitted(
                z[:, self.columns], signs, last.bend, last if grown else None
            )
            strained = self.signs.evidence < last.evidence - _STRAIN - tosses
            if not strained and len(signs) < _GROWTH * self._searched:
                return
        deciding, flat = _deciding(z[:, among], signs)
        self.columns = among[deciding]
        fits = [SignProcess.fitted(z[:, self.columns], signs, bend, None) for bend in BENDS[1:]]
        self.signs, self._searched = max([flat, *fits], key=lambda fit: fit.evidence), len(signs)

    @property
    def held(self) -> list[int]:
        """The runs at which it held."""
        return [row for row, holds in self._labelled if holds]

    def predict(self, points: Points) -> tuple[Array, Array]:
        assert self.signs
        return self.signs.mean_and_std(points.scores[:, self.columns])

    def covariance(self, points: Points) -> Array:
        assert self.signs
        return self.signs.covariance(points.scores[:, self.columns])

    def yield_of(self, scores: Array) -> Array:
        from scipy.special import log_ndtr

        return np.exp(-np.square(scores) - log_ndtr(scores) - log_ndtr(-scores)) / (2 * np.pi)

    def span(self, dimension: int) -> Array:
        assert self.signs
        return self.signs.slope[None] @ np.eye(dimension)[self.columns]


def _deciding(z: Array, signs: Array) -> tuple[Rows, SignProcess]:
    """The inputs on which a plane best parts the runs, and that plane.

    The weakest are dropped in turn, and each choice pays for being one among so many.
    """
    count, columns, found = z.shape[1], np.arange(z.shape[1]), []
    while len(columns):
        fit = SignProcess.fitted(z[:, columns], signs, BENDS[0], None)
        price = log(comb(count, len(columns))) + _PRICE_OF_DROPPING * (len(columns) < count)
        found.append((fit.evidence - price, columns, fit))
        kept = min(int(_KEPT * len(columns)), len(columns) - 1)
        columns = np.sort(columns[np.argsort(-abs(fit.slope))[:kept]])
    return max(found, key=lambda each: each[0])[1:]


class Piece(Limit):
    """A smooth part of a margin, fitted to the runs that lie on it."""

    def __init__(
        self,
        reduction: Reduction,
        rows: list[int],
        zero: float,
        noisy: bool = False,
        *,
        member: bool = False,
    ) -> None:
        self.reduction, self.rows, self.zero = reduction, rows, zero
        self.process = MarginProcess(guided=reduction.hint is not None, zero=zero, noisy=noisy)
        if member:
            self.process.spare = 1
        #: Where the piece applies, once a safe run has shown that it does not everywhere.
        self.gate: Gate | None = None
        #: Above this margin the other pieces hide it, so no run could remove its doubt.
        self.eclipse: float | None = None
        #: How many runs it had when it was last tried for being two pieces.
        self.tried = 0
        #: The numbers of runs at which it was followed towards the median, and whether to its end.
        self.climbs: set[int] = set()
        self.climbed = False
        #: The run from which its last climb set out, if they were given up with more to gain.
        self.stuck_at: int | None = None
        #: Whether runs close together have been made on it, to see if it is made of planes.
        self.probed = False

    def fit(self, points: Points, g: Array, step: float, *, search: bool = False) -> Self:
        """`step` is that of a rounded margin, whose noise moves no run across the limit."""
        views = [self.reduction(points, view)[self.rows] for view in range(points.frame.views)]
        self.process.fit(views, g[self.rows], search=search)
        self.noise = self.process.noise
        rounding = abs(float(self.process.warp(np.array([step / 2]))[0]))
        self.scatter = np.sqrt(max(self.noise**2 - rounding**2, 0))
        return self

    def with_rows(self, rows: list[int]) -> "Piece":
        """A copy with further runs, yet to be fitted."""
        grown = copy(self)
        grown.rows, grown.process = [*self.rows, *rows], copy(self.process)
        return grown

    def with_only(self, rows: list[int]) -> "Piece":
        """A copy with some of its runs, yet to be fitted."""
        shrunk = copy(self)
        shrunk.rows = rows
        shrunk.process = MarginProcess(
            guided=self.process.guided, zero=self.zero, noisy=self.process.noisy
        )
        return shrunk

    def may_hold(self, frame: Frame, hope: float, u: Array) -> Mask:
        """Where its score, and its gate's, is at most `hope`."""
        pairs = [limit.predict(Points(frame, u)) for limit in (self, self.gate) if limit]
        return np.all([mean <= hope * std for mean, std in pairs], axis=0)

    @property
    def ignores_inputs(self) -> bool:
        return not self.reduction.complete

    def coordinates(self, points: Points) -> Array:
        return self.reduction(points, self.process.view)

    def predict(self, points: Points) -> tuple[Array, Array]:
        mean, std = self.process.predict(self.coordinates(points))
        if (
            self.eclipse is None
            or not 0 < (level := self.process.warped(np.array(self.eclipse))) < np.inf
        ):
            return mean, std
        return mean, std * (level / np.maximum(mean, level)) ** _FADING

    def covariance(self, points: Points) -> Array:
        return self.process.covariance(self.coordinates(points))

    def span(self, dimension: int) -> Array:
        return self.reduction.span(dimension)
