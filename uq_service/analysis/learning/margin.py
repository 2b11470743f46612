"""One comparison's margin, as the least of several smooth pieces.

A `min`, a switch or a second mechanism inside a model leaves runs that lie far below what one
smooth process predicts. Such a stray is a lead, safe or not: runs around it start a piece of its
own. A piece that a safe run contradicts gets a gate, which learns where the piece applies.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum

import numpy as np

from uq_service.events import Junction
from uq_service.models.protocol import Array
from .levels import SPREAD_OUT, Levels
from .limits import Constant, Gate, Limit, Piece
from .margin_warps import bounded
from .points import Mask, Points
from .reduction import MOST_INPUTS, Reduction, Rows
from .splitting import SPARE_RUNS, absorbed, split

_STRAY, _UNUSED = -1, -2
#: A run this many standard deviations from a piece does not lie on it.
_APART = 4.0
#: A run teaches a piece something if it is this many standard deviations from the prediction...
_TELLING = 2.0
#: ...or if the prediction is within this many of the limit.
_NEAR_LIMIT = 8.0
#: The latest runs, whose median error says how far the pieces can be trusted to predict.
_JUDGED = 12
_MEDIAN_OF_NORMAL = 0.6745
#: A piece is tried for being two once it has this many runs a coordinate, and more as it grows...
_RUNS_TO_SPLIT, _GROWTH = 2, 1.4
#: ...unless it predicts its own runs to this share of their scatter.
_SHARP = 0.005
#: Beyond so many pieces, a margin is rough rather than made of parts.
MOST_PIECES = 16
FEWEST_RUNS = 3
#: A piece is half known while its errors are this share of its scatter.
HALF_KNOWN = 0.3


class Purpose(IntEnum):
    """Why a run was made, which decides whether a piece is fitted to it."""

    LEARNING = 0
    SCOUTING = 1
    #: So far out that it would only bend the fit, unless it was mispredicted.
    REMOTE = 2
    #: To find the inputs that matter; a slope through these runs fits them too well.
    SCREENING = 3


class Margin:
    """`zero` is the margin at which the compared quantity is 0, where that is known."""

    def __init__(self, zero: float, hint: int | None, *, strict: bool, stochastic: bool) -> None:
        self.zero, self.strict, self.hint = zero, strict, hint
        self.stochastic = stochastic
        self.pieces: list[Piece] = []
        #: The plateaus inside the event that no piece accounts for.
        self.flag: Gate | None = None
        self.g = np.empty(0)
        #: For each run, its piece, or else whether it is a stray.
        self._owner: list[Piece | int] = []
        #: For each run, how wrong the predictions of its like are, in standard deviations.
        self._leeway = np.empty(0)
        self._errors: list[float] = []
        #: The runs, fitted to no piece, that are safe by half their predicted margin or more.
        self.mild: set[int] = set()
        self._tried: list[int] = []
        #: Whether it has shown itself to be the least of many members, so that strays are mixed.
        self.peeled = False
        #: Among many inputs, the few that move the model, where sifting has found them.
        self._active: Rows | None = None

    @property
    def strays(self) -> list[int]:
        return [row for row, owner in enumerate(self._owner) if owner == _STRAY]

    def limits(self, first: int) -> tuple[list[Limit], Junction]:
        """Its limits and how they join, numbered from `first`."""
        groups: list[list[Limit]] = [[p, p.gate] if p.gate else [p] for p in self.pieces]
        groups += [[self.flag]] if self.flag else []
        if not groups:
            known = self.g[~np.isnan(self.g)]
            groups = [[Constant(float((known > 0).all()) - float((known <= 0).all()))]]
        numbers = iter(range(first, first + 2 * len(groups)))
        parts = tuple(Junction("and", tuple(next(numbers) for _ in group)) for group in groups)
        return [limit for group in groups for limit in group], Junction("or", parts)

    def fit(self, points: Points, margin: Array, purposes: Rows) -> None:
        """Take all the runs so far, the earlier ones first; a NaN margin is passed over."""
        self.points, self.purposes = points, purposes
        self.levels = levels = Levels.of(bounded(margin), strict=self.strict)
        self.g = bounded(margin) - levels.edge
        known = len(self._owner)
        self._owner += [_UNUSED] * (len(margin) - known)
        self._leeway = np.append(self._leeway, np.ones(len(margin) - known))
        smooth = ~levels.flat & ~np.isnan(margin)
        self._keep(smooth)
        for row in np.flatnonzero(smooth & (purposes != Purpose.SCREENING)).tolist():
            if self._owner[row] == _UNUSED:
                self._owner[row] = _STRAY
        self._assign(known)
        self._absorb_or_start()
        for piece in self.pieces.copy():
            self._revise(piece)
        for piece in self.pieces[1:]:
            self._give_back(piece)
        self._confine()

    def start(self, rows: list[int], reduction: Reduction, close: int = 0) -> None:
        """A further piece from these runs, unless they turn out to lie on a known one.

        The first `close` of them lie close together, and so give its slope.
        """
        if not self._varied(rows) or self._absorb(rows, reduction):
            return
        noisy = self.stochastic or any(piece.noise for piece in self.pieces[:1])
        piece = Piece(reduction, rows, self.zero, noisy, member=self.peeled)
        piece.process.close = close
        # Among members, runs that lie on no plane have straddled two of them.
        if not self.peeled or piece.fit(self.points, self.g, self.levels.step).process.planar:
            self._replace(None, piece)

    def peel(self, piece: Piece, rows: list[int]) -> None:
        """Start afresh from these close runs, if the piece's others lie on their plane or below."""
        rows = [row for row in rows if not (self.levels.flat[row] or np.isnan(self.g[row]))]
        if len(rows) < piece.reduction.width + SPARE_RUNS or not self._varied(rows):
            return
        member = Piece(piece.reduction, rows, self.zero, member=True)
        member.fit(self.points, self.g, self.levels.step)
        others = np.setdiff1d(piece.rows, rows)
        found = member.process.surprise(member.coordinates(self.points)[others], self.g[others])
        if member.process.planar and found.errors.max() < _APART and found.sharp.any():
            self.peeled = True
            self._replace(piece, member)

    def likeliest(self, points: Points, g: Array) -> Array:
        """For each of these further runs, the number of the piece that predicts it best."""
        densities = [p.process.surprise(p.coordinates(points), g).density for p in self.pieces]
        return np.argmax(densities, axis=0)

    def whole(self) -> Reduction | None:
        """The coordinates of a new piece, if no runs are needed to find them."""
        dimension, hint = self.points.u.shape[1], None if self.pieces else self.hint
        if dimension <= MOST_INPUTS:
            return Reduction(np.arange(dimension), hint=hint, complete=True)
        if self._active is not None:
            return Reduction(self._active, complete=True)
        return None if hint is None else Reduction(np.arange(0), hint=hint)

    def narrow(self, active: Rows | None) -> None:
        """Follow these of many inputs from now on; None if they are no longer known."""
        self._active = active
        if active is None:
            return
        for piece in self.pieces.copy():
            if len(columns := np.union1d(piece.reduction.columns, active)) == piece.reduction.width:
                continue
            if piece.process.planar:
                # It is exact as it is, and its runs may be too few to fix a wider plane.
                piece.reduction = replace(piece.reduction, complete=False)
            else:
                wider = piece.with_only(piece.rows)
                wider.reduction = Reduction(columns, complete=True)
                self._replace(piece, wider)

    @property
    def relative_noise(self) -> float:
        """Of a run, as a share of the margin's scatter; infinite if nothing is known of it."""
        if not self.pieces:
            return np.inf
        first = self.pieces[0]
        spread = np.std(first.process.warp(self.g[first.rows[:SPREAD_OUT]]))
        rounding = self.levels.step / np.sqrt(12) / np.std(self.g[first.rows[:SPREAD_OUT]])
        return float(max(first.noise / spread, rounding))

    def roughness(self, piece: Piece) -> float:
        """A piece's errors at its own runs, each left out in turn, as a share of their scatter."""
        errors = np.sqrt(np.mean(piece.process.misfits**2))
        return float(errors / np.std(piece.process.warp(self.g[piece.rows])))

    def lying_on(self, piece: Piece) -> list[int]:
        """The runs that the piece accounts for, fitted or not."""
        return [row for row, owner in enumerate(self._owner) if owner is piece]

    def _varied(self, rows: list[int]) -> bool:
        """Whether a piece can be fitted to these runs; rounding may leave them all one value."""
        return len(rows) >= FEWEST_RUNS and bool(np.ptp(self.g[rows]))

    def _replace(self, old: Piece | None, new: Piece | None) -> None:
        self._owner = [(new or _STRAY) if owner is old else owner for owner in self._owner]
        at = self.pieces.index(old) if old else len(self.pieces)
        self.pieces[at : at + 1] = [new.fit(self.points, self.g, self.levels.step)] if new else []
        for row in new.rows if new else ():
            self._owner[row] = new  # type: ignore[assignment]

    def _keep(self, smooth: Mask) -> None:
        """Let go of the runs that have turned out to lie on a plateau."""
        for piece in self.pieces.copy():
            if len(rows := [row for row in piece.rows if smooth[row]]) < len(piece.rows):
                varied = self._varied(rows)
                self._replace(piece, Piece(piece.reduction, rows, self.zero) if varied else None)
        self._owner = [own if ok else _UNUSED for own, ok in zip(self._owner, smooth, strict=True)]

    def _assign(self, known: int) -> None:
        """Give each run to the piece that predicts it best, unless it lies below that one.

        A run that no piece is fitted to is judged again each time, as the pieces grow sharper.
        """
        fitted = {row for piece in self.pieces for row in piece.rows}
        loose = [row for row, owner in enumerate(self._owner) if owner != _UNUSED]
        if not self.pieces or not len(rows := np.setdiff1d(loose, list(fitted))):
            return
        points, purposes = self.points, self.purposes[rows]
        found = [p.process.surprise(p.coordinates(points)[rows], self.g[rows]) for p in self.pieces]
        best = np.argmax([each.density for each in found], axis=0)
        errors = np.choose(best, [each.errors for each in found])
        scores = np.choose(best, [each.scores for each in found])
        self.mild = set(rows[(self.g[rows] > 0) & (errors > -scores / 2)].tolist())
        learning = (rows >= known) & (purposes == Purpose.LEARNING)
        self._errors += errors[learning].tolist()
        self._leeway[rows[learning]] = _leeway(self._errors[-max(_JUDGED, learning.sum()) :])
        for purpose in (Purpose.SCOUTING, Purpose.REMOTE):
            self._leeway[rows[purposes == purpose]] = _leeway(errors[purposes == purpose])
        # A run that fails where it was predicted to shows no further region, however low it lies.
        ungated = [each.scores for each, p in zip(found, self.pieces, strict=True) if not p.gate]
        foreseen = set(rows[(self.g[rows] <= 0) & np.any(np.less(ungated, 0), axis=0)].tolist())
        for row, number, error, score in zip(rows.tolist(), best, errors, scores, strict=True):
            piece, purpose = self.pieces[number], self.purposes[row]
            # No leeway excuses a failure that the piece neither foresaw nor can learn from.
            missed = piece.ignores_inputs and self.g[row] <= 0 < score
            if error < -_APART * (1 if piece.process.planar or missed else self._leeway[row]):
                self._owner[row] = _UNUSED if row in foreseen else _STRAY
                continue
            self._owner[row] = piece
            if purpose == Purpose.LEARNING:
                teaches = abs(error) > _TELLING or abs(score) < _NEAR_LIMIT
            elif piece.ignores_inputs:
                # The inputs that it leaves out scatter a scout more than they do any other run.
                teaches = False
            else:
                # A low run may yet stray from the first piece as that grows sharper. A further
                # piece grows no sharper without it, and would hide it for good.
                off = abs(error) if number else error
                nearer = purpose == Purpose.SCOUTING and (off > _TELLING or score < _TELLING)
                teaches = nearer or self.g[row] <= 0 < score
            if teaches:
                piece.rows.append(row)
        for piece in self.pieces:
            piece.fit(points, self.g, self.levels.step)

    def _absorb_or_start(self) -> None:
        strays, whole = self.strays, self.whole()
        if strays == self._tried or not strays:
            return
        self._tried = strays
        enough = whole and len(strays) >= whole.width + SPARE_RUNS - (whole.hint is not None)
        room = not self.peeled and len(self.pieces) < MOST_PIECES
        # Until one of them has been sifted, strays may be the work of a further input.
        room &= self._active is None or not self.pieces
        if whole and enough and room and self._varied(strays):
            self.start(strays, whole)
        else:
            self._absorb(strays, None)

    def _absorb(self, rows: list[int], reduction: Reduction | None) -> bool:
        """Join the runs to the piece that predicts them best, if the evidence allows."""
        if not self.pieces or self.peeled:
            return False
        points, g = self.points, self.g
        piece = max(
            self.pieces,
            key=lambda p: p.process.surprise(p.coordinates(points)[rows], g[rows]).density.sum(),
        )
        if reduction and piece.ignores_inputs:
            return False
        if grown := absorbed(piece, rows, points, g, self.levels.step):
            self._replace(piece, grown)
        return grown is not None

    def _revise(self, piece: Piece) -> None:
        """Give a piece that fits its runs badly a further input, or split it in two."""
        rows, width = np.array(piece.rows), piece.reduction.width
        if len(rows) < max(_GROWTH * piece.tried, _RUNS_TO_SPLIT * (width + SPARE_RUNS)):
            return
        piece.tried = len(rows)
        if self._merged(piece) or self.roughness(piece) < _SHARP:
            return
        many = self.points.u.shape[1] > MOST_INPUTS
        if many and (wider := piece.reduction.widened(self.points, rows, piece.process.misfits)):
            self._replace(piece, piece := Piece(wider, piece.rows, self.zero))
            self._revise(piece)
        elif not piece.ignores_inputs and len(self.pieces) < MOST_PIECES:
            self._split(piece)

    def _split(self, piece: Piece) -> None:
        if parts := split(piece, self.points, self.g, self.levels.step):
            core, rest = parts
            core.tried = len(core.rows)
            self._replace(piece, None)
            self._replace(None, core)
            if len(rest) >= piece.reduction.width + SPARE_RUNS and self._varied(rest):
                self._replace(None, other := Piece(piece.reduction, rest, self.zero))
                self._revise(other)
            self._assign(len(self.g))
            self._tried = self.strays

    def _give_back(self, piece: Piece) -> None:
        """Free a gated piece of safe runs that the first has since come to predict closely.

        It took them while the first was vague there, and they would misplace its gate.
        """
        first, rows = self.pieces[0], np.array(piece.rows)
        if not piece.gate or first.gate:
            return
        found = first.process.surprise(first.coordinates(self.points)[rows], self.g[rows])
        kept = rows[~(found.sharp & (self.g[rows] > 0))].tolist()
        if len(kept) < len(rows) and self._varied(kept):
            self._replace(piece, piece.with_only(kept))

    def _merged(self, piece: Piece) -> bool:
        """Join a further piece to the first, if they were only following different inputs."""
        first, step = self.pieces[0], self.levels.step
        if piece is first or not piece.ignores_inputs or piece.process.planar:
            return False
        if not (both := first.reduction.joined(piece.reduction)):
            return False
        wider = Piece(both, first.rows, self.zero, first.process.noisy)
        whole = absorbed(
            wider.fit(self.points, self.g, step), piece.rows, self.points, self.g, step
        )
        if whole:
            self._replace(piece, None)
            self._replace(first, whole)
        return whole is not None

    def _confine(self) -> None:
        """Hold each piece to what the runs on the others, and on plateaus, say of it."""
        g, flat = self.g, self.levels.flat
        unflagged = np.zeros(len(g), dtype=bool)
        for piece in self.pieces:
            own = np.array([owner is piece for owner in self._owner])
            piece.process.release()
            z = piece.coordinates(self.points)
            rows = np.flatnonzero(~own & ~np.isnan(g) & (self.purposes != Purpose.SCREENING))
            found = piece.process.surprise(z[rows], g[rows])
            errors = found.errors / self._leeway[rows]
            safe, doubted = g[rows] > 0, found.scores < _TELLING
            reached = flat[rows] & ~safe & (errors > -_APART)
            unflagged[rows[reached]] = True
            others = np.array([isinstance(self._owner[row], Piece) for row in rows], dtype=bool)
            # The first piece has runs everywhere, so only a wrong side tells against it.
            telling = (safe & doubted) | (others & (piece is not self.pieces[0]))
            piece.eclipse = (
                float(np.median(g[rows[others & safe]])) / 2 if (others & safe).any() else None
            )
            if (telling & (errors > _APART)).any():
                holds = own.copy()
                holds[rows[reached & (found.scores < 0)]] = True
                told = holds.copy()
                below = np.where(others | (safe & doubted), 0, _APART)
                told[rows[~reached & (errors > below)]] = True
                piece.gate = piece.gate or Gate()
                # The runs around a lead share its idle inputs, which would seem to set them apart.
                piece.gate.fit(self.points, np.flatnonzero(told), holds[told], self._active)
                # Every safe run must tell against the piece or its gate, or doubt there would stay.
                above = rows[safe & ~told[rows]]
            else:
                piece.gate, above = None, rows[safe & (errors < _APART)]
                piece.process.bound(z[rows[reached]], g[rows[reached]], -1)
            piece.process.bound(z[above], g[above], 1)
        flagged, safe = flat & (g <= 0) & ~unflagged, g > 0
        self.flag = (self.flag or Gate()) if flagged.any() and safe.any() else None
        if self.flag:
            self.flag.fit(self.points, np.flatnonzero(flagged | safe), flagged[flagged | safe])


def _leeway(errors: Sequence[float] | Array) -> float:
    """The errors' standard deviation, by their median, if they are enough and it is above 1."""
    enough = len(errors) >= _JUDGED / 2
    return max(float(np.median(np.abs(errors))) / _MEDIAN_OF_NORMAL, 1.0) if enough else 1.0
