"""Whether some runs are one smooth piece or two, by the evidence of Gaussian processes."""

import numpy as np

from uq_service.models.protocol import Array
from .limits import Piece
from .points import Points
from .reduction import Rows

#: The log odds against a run lying on a piece of which nothing is known: one in twenty.
_PRICE_OF_STRAY = 3.0
#: What two pieces must gain in log evidence over one, which the choice of the split flatters.
_PRICE_OF_SPLIT = 10.0
#: A piece starts with this many runs more than it has coordinates.
SPARE_RUNS = 2
#: A plane is believed if it holds this many runs more than it has coordinates.
_CONSENSUS = 5
#: Planes are started around so many runs, and each is moved to its best runs so often.
_STARTS, _CONCENTRATIONS = 24, 6
#: The core takes in the runs that it predicts within so many standard deviations, so many times.
_NEAR, _GROWTHS = 3.0, 2


def as_strays(count: int, g: Array) -> float:
    """The cost, in log evidence, of leaving runs unexplained among the margins `g`."""
    return count * (_PRICE_OF_STRAY + np.log(np.ptp(g)))


def absorbed(piece: Piece, rows: list[int], points: Points, g: Array, step: float) -> Piece | None:
    """The piece with these runs, if a smooth bend explains them better than another piece."""
    grown = piece.with_rows(rows).fit(points, g, step, search=True)
    apart = as_strays(len(rows), g[grown.rows])
    if len(rows) >= piece.reduction.width + SPARE_RUNS and np.ptp(g[rows]):
        own = Piece(piece.reduction, rows, piece.zero).fit(points, g, step)
        apart = min(apart, own.process.cost + _PRICE_OF_SPLIT)
    return grown if grown.process.cost < piece.process.cost + apart else None


def split(piece: Piece, points: Points, g: Array, step: float) -> tuple[Piece, list[int]] | None:
    """A smooth core of the piece and the runs that lie below it, if the evidence favours that."""
    rows, width = np.array(piece.rows), piece.reduction.width
    views = [piece.reduction(points, view)[rows] for view in range(points.frame.views)]
    sizes = {width + _CONSENSUS, max(width + _CONSENSUS, len(rows) // 2)}
    _, held = max(
        (_flattest(view, g[rows], size) for view in views for size in sizes), key=lambda f: f[0]
    )
    if not np.ptp(g[rows[held]]):
        # Runs on one step of a rounded margin lie on a plane, but on no piece.
        return None
    core = Piece(piece.reduction, np.sort(rows[held]).tolist(), piece.zero).fit(points, g, step)
    rest = np.setdiff1d(rows, core.rows)
    for growth in range(_GROWTHS + 1):
        errors = core.process.surprise(core.coordinates(points)[rest], g[rest]).errors
        # Under a `min`, another piece's runs are lower; higher ones are the core's own.
        joining = errors > -_NEAR if growth == _GROWTHS else abs(errors) < _NEAR
        if joining.all():
            return None
        if joining.any():
            core, rest = core.with_rows(rest[joining].tolist()).fit(points, g, step), rest[~joining]
    apart = as_strays(len(rest), g[rows])
    if len(rest) >= width + SPARE_RUNS and np.ptp(g[rest]):
        own = Piece(piece.reduction, rest.tolist(), piece.zero).fit(points, g, step)
        apart = min(apart, own.process.cost + len(rows) * np.log(2))
    better = core.process.cost + apart + _PRICE_OF_SPLIT < piece.process.cost
    return (core, rest.tolist()) if better else None


def _flattest(z: Array, g: Array, size: int) -> tuple[float, Rows]:
    """The `size` runs that lie nearest to one plane, and the log evidence of that.

    This is least trimmed squares, by the concentration steps of Rousseeuw and Van Driessen (2006).
    """
    terms = np.column_stack([np.ones(len(z)), z])
    facing = z / np.maximum(np.linalg.norm(z, axis=1), 1e-9)[:, None]
    starts = np.unique(np.linspace(0, len(z) - 1, _STARTS).astype(int))
    held = np.argsort(-facing[starts] @ facing.T, axis=1)[:, :size]
    for _ in range(_CONCENTRATIONS):
        planes = np.linalg.pinv(terms[held]) @ g[held, None]
        squares = np.square(planes[..., 0] @ terms.T - g)
        held = np.argsort(squares, axis=1)[:, :size]
    misfits = np.take_along_axis(squares, held, axis=1).sum(axis=1) / (size - terms.shape[1])
    best = int(misfits.argmin())
    return (size - terms.shape[1]) * np.log(g.var() / (misfits[best] + 1e-16 * g.var())), held[best]
