"""Following a run that no piece explains: runs around it give the slope of a further piece."""

from collections.abc import Callable

import numpy as np

from uq_service.models.protocol import Array
from .event_process import EventProcess
from .levels import SPREAD_OUT
from .margin import FEWEST_RUNS, MOST_PIECES, Margin, Purpose
from .next_runs import first_runs
from .points import Points
from .reduction import MOST_INPUTS, Reduction, Rows, reduce, simplex
from .sifting import Sieve
from .splitting import SPARE_RUNS

#: The runs' distance from the lead in each input, in standard deviations: short enough to stay on
#: the piece, and long enough that noise turns the slope by about a tenth.
_SHORTEST, _LONGEST, _PER_NOISE = 0.05, 0.5, 10
#: Among many inputs a stochastic model's noise would drown the first slope, so it is measured by so
#: many close runs, and the others may spread as far as the region that they must point to.
_REPEATS, _WIDEST = 3, 2.0
#: They spread only until noise is this share of their scatter, since curvature grows with it.
_BEARABLE = 0.25
#: A member's plane is exact, so its runs may lie this close, where no other member takes over.
_ON_MEMBER = 0.01
#: Among many inputs, runs are added so many at a time until a few inputs explain them.
_SCREENED = 12
#: Where a slope through many inputs is tried: standard deviations beyond its predicted limit.
_TRIALS = np.array([-0.5, -0.2, 0.1, 0.4, 0.7, 1.0])
#: Runs down a slope: shares of the way to its predicted limit, and standard deviations more.
_DESCENT = np.array([(0.5, 0.0), (1.0, 0.2), (1.0, 1.0)])
#: Runs along that limit: shares of the lead's distance from its likeliest point, and how far in.
_ACROSS = np.array([(0.6, 0.1), (0.3, 0.15), (0.0, 0.25)])
#: Shares of the way from the median to a lead.
_RETREAT = np.array([0.85, 0.7, 0.55, 0.4])
#: A piece is probed once it has so many runs a coordinate, with errors this share of its scatter.
_RUNS_TO_PROBE, _ROUGH = 2.5, 0.1
#: In fewer coordinates than this, a process takes kinks in its stride.
_LEAST_WIDTH = 4
#: A gate's edge is sifted again when its runs have grown by this factor; each try costs two.
_GROWTH_TO_SIFT = 2
#: No limit further out than this matters.
_FURTHEST = 7.0


def next_lead(process: EventProcess) -> int | None:
    """The stray that has yet to be followed and is likeliest to matter."""
    leads = {
        (margin.g[row] > 0 or not margin.pieces, _rank(process, margin, row), row)
        for margin in process.margins
        for row in margin.strays
        if row not in process.followed and len(margin.pieces) < MOST_PIECES
    }
    return min(leads)[-1] if leads else None


def _rank(process: EventProcess, margin: Margin, row: int) -> float:
    # Beside a plateau, the run that is furthest below it has the most room around it.
    if not margin.pieces and margin.levels.flat.any():
        return abs(float(margin.g[row]))
    return float(process.distance(process.u[row]))


def follow(process: EventProcess, lead: int, last_call: int, rng: np.random.Generator) -> None:
    """Start a piece at the run `lead` in each margin that it strays from, if the calls allow.

    If sifting finds a further input instead, the lead is left to be judged by the wider fit.
    """
    if process.sifts and sift(process, lead, last_call, rng):
        return
    margins = [margin for margin in process.margins if lead in margin.strays]
    noise = max(margin.relative_noise for margin in margins)
    peeled = all(margin.peeled for margin in margins)
    reach = _ON_MEMBER if peeled else float(np.clip(_PER_NOISE * noise, _SHORTEST, _LONGEST))

    def run(u: Array) -> Rows:
        """The runs are held back from the pieces until it is clear whose they are."""
        first = len(process.u)
        process.run(u[: last_call - process.limit_state.calls], Purpose.SCREENING)
        process.fit()
        return np.arange(first, len(process.u))

    first, known = len(process.u), any(margin.pieces for margin in margins)
    if process.limit_state.stochastic and not known and not margins[0].whole():
        repeats = [lead, *run(_around(process, lead, _ON_MEMBER, rng)[:_REPEATS])]
        noise = max(_share(each.g[repeats], each.g[:first][:SPREAD_OUT]) for each in margins)
        reach = float(np.clip(noise / _BEARABLE, _LONGEST, _WIDEST))
    around = [_around(process, lead, reach, rng) for _ in range(2)]
    if all(margin.whole() for margin in margins):
        rows, found = run(around[0]), {margin: margin.whole() for margin in margins}
    else:
        rows, found = _screen(run, np.vstack(around), margins, lead)
    for margin, reduction in found.items():
        own = _smooth(margin, np.append(lead, rows))
        if not reduction or lead not in margin.strays or len(own) < FEWEST_RUNS:
            continue
        inward, distance = _slope(process.u[own], margin.g[own], reduction, process)
        close = len(own)
        if reduction.slopes is not None:
            # A slope through all the inputs fits its own runs too well to be judged on them.
            drawn = rng.standard_normal((len(_TRIALS), process.dimension))
            trials = drawn + np.outer(distance + _TRIALS - drawn @ inward, inward)
            own, close = _smooth(margin, run(trials)), 0
        elif not peeled:
            steps = _onward(process.u[lead], inward, distance, safe=bool(margin.g[lead] > 0))
            own = np.append(own, _smooth(margin, run(steps)))
        if lead in margin.strays:
            margin.start(own.tolist(), reduction, close * bool(margin.pieces))
    process.followed.update([lead, *range(first, len(process.u))])
    if process.width <= MOST_INPUTS and not peeled:
        process.purposes[first:] = Purpose.LEARNING
    if known and lead not in process.strays and not peeled:
        # On the way back to the median, runs show whether the pieces meet in a kink or a jump.
        process.run(np.outer(_RETREAT, process.u[lead])[: last_call - process.limit_state.calls])


def probe_rough_piece(process: EventProcess, last_call: int, rng: np.random.Generator) -> bool:
    """Run close together on a piece that stays rough; say if there was one.

    Where many members of a system take turns at being the weakest, no run stands out from a fit
    to them all. Such runs lie on one member, or else show the model's noise.
    """
    for margin in process.margins:
        for piece in margin.pieces:
            width, rows = piece.reduction.width, np.array(piece.rows)
            able = not (piece.probed or piece.ignores_inputs or margin.stochastic)
            able &= width >= _LEAST_WIDTH and len(rows) >= _RUNS_TO_PROBE * (width + SPARE_RUNS)
            if not able or margin.roughness(piece) < _ROUGH:
                continue
            # Noise matters at the limit, and like members tie at the median.
            radii, first = process.distance(process.u[rows]), len(process.u)
            rows = rows[(radii > 0) & (radii <= np.median(radii))]
            piece.probed, centre = True, rows[abs(margin.g[rows]).argmin()]
            around = _around(process, centre, _ON_MEMBER, rng)
            process.run(around[: last_call - process.limit_state.calls], Purpose.SCREENING)
            process.fit()
            margin.peel(piece, [int(centre), *range(first, len(process.u))])
            # One close pair shows noise; many would make a rough margin look smooth.
            process.purposes[first : first + 1] = Purpose.LEARNING
            return True
    return False


def sift_gate(process: EventProcess, last_call: int, rng: np.random.Generator) -> bool:
    """Sift at the run that a gate comes nearest to shutting out; say if there was one.

    An input that only throws a switch moves nothing at a lead far inside the switched region.
    """
    gates = [piece.gate for margin in process.margins for piece in margin.pieces if piece.gate]
    for gate in gates if process.active is not None else ():
        if len(held := gate.held) > _GROWTH_TO_SIFT * gate.sifted_with:
            gate.sifted_with = len(held)
            mean, _ = gate.predict(Points(process.frame, process.u[held]))
            sift(process, held[mean.argmax()], last_call, rng)
            return True
    return False


def sift(process: EventProcess, lead: int, last_call: int, rng: np.random.Generator) -> bool:
    """Find the inputs that matter at the lead, and say if they are not the known ones."""
    sieve, known = Sieve(process, last_call, rng), process.active
    # At the median one factor of a product hides the other, so the first search has two starts.
    others = [row for row in process.strays if row != lead][: known is None]
    active = sieve.sift([lead, *others])
    if known is not None and active is not None and len(active) == len(known):
        return False
    process.narrow(active)
    if known is None and active is not None:
        # The first runs again, now spread out in the few inputs and ordinary in the others.
        spread = first_runs(process.width, 1, rng)[1:]
        drawn = rng.standard_normal((len(spread), process.dimension))
        drawn += process.lifted(spread - process.narrowed(drawn))
        process.run(drawn[: last_call - process.limit_state.calls])
        process.fit()
    sieve.hand_over()
    return True


def _around(process: EventProcess, row: int, reach: float, rng: np.random.Generator) -> Array:
    return process.u[row] + reach * process.lifted(simplex(process.width, rng))


def _share(g: Array, spread_out: Array) -> float:
    """The scatter of some runs over that of others; 0 if either is unknown."""
    own, whole = (values[~np.isnan(values)] for values in (g, spread_out))
    known = min(len(own), len(whole)) > 1 and np.ptp(whole)
    return float(own.std(ddof=1) / whole.std()) if known else 0.0


def _onward(lead: Array, inward: Array, distance: float, *, safe: bool) -> Array:
    """Down a lead's slope to its limit, and along that towards its likeliest point, as in FORM."""
    along = lead @ inward
    steps = (distance - along) * _DESCENT[:, 0] + _DESCENT[:, 1]
    down = lead + np.outer(steps, inward)
    aside = lead - along * inward
    across = np.outer(distance + _ACROSS[:, 1], inward) + np.outer(_ACROSS[:, 0], aside)
    return np.vstack([down[: len(down) * safe], across[: len(across) * bool(aside @ aside > 1)]])


def _screen(
    run: Callable[[Array], Rows], around: Array, margins: list[Margin], lead: int
) -> tuple[Rows, dict[Margin, Reduction | None]]:
    """Run points from `around`, two simplexes, until it is clear what each margin follows."""
    found: dict[Margin, Reduction | None] = dict.fromkeys(margins)
    rows, whole = np.arange(0), len(around) // 2
    while not all(found.values()) and any(lead in margin.strays for margin in margins):
        # One batch ends with the first simplex, which gives the whole slope.
        size = min(_SCREENED, whole - len(rows)) if len(rows) < whole else _SCREENED
        if not len(new := run(around[len(rows) : len(rows) + size])):
            break
        rows = np.append(rows, new)
        for margin in [margin for margin in margins if not found[margin]]:
            own = _smooth(margin, rows)
            found[margin] = reduce(margin.points, own, margin.g[own], int((own >= new[0]).sum()))
    return rows, found


def _slope(u: Array, g: Array, reduction: Reduction, process: EventProcess) -> tuple[Array, float]:
    """The direction in which a plane through these runs falls, and its distance from the origin."""
    span = np.eye(process.dimension)
    if reduction.slopes is None and len(reduction.columns):
        span = process.limit_state.inputs.cholesky[reduction.columns]
    centre = u.mean(axis=0)
    slope = np.linalg.lstsq((u - centre) @ span.T, g - g.mean())[0] @ span
    steepness = float(np.linalg.norm(slope)) or np.inf
    distance = (g.mean() - centre @ slope) / steepness
    return -slope / steepness, float(np.clip(distance, -_FURTHEST, _FURTHEST))


def _smooth(margin: Margin, rows: Rows) -> Rows:
    """Those of the runs that lie on no plateau and on no known piece."""
    rows = rows[~margin.levels.flat[rows] & ~np.isnan(margin.g[rows])]
    for piece in margin.pieces:
        found = piece.process.surprise(piece.coordinates(margin.points)[rows], margin.g[rows])
        rows = rows[~found.sharp]
    return rows
