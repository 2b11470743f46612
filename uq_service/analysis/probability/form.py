"""The first- and second-order reliability methods, with a search for several design points."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import nan

import numpy as np

from uq_service.analysis.arguments import fraction, whole_number
from uq_service.analysis.problem import InputsLike, ModelLike, bind
from uq_service.errors import InputError
from uq_service.events import Event, Junction
from uq_service.exhibits.bars import with_bar
from uq_service.exhibits.wording import counted
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array
from uq_service.streams import stream
from .estimate import check_require
from .form_check import CALLS_PER_PROBE, FormCheck
from .form_result import DesignPoint, FormResult
from .form_system import added_shares, distinct, system_sorm
from .limit_state import ModelLimitState
from .limit_surface import GiveUp, LimitSurface, second_order

MOST_INPUTS = 300
MOST_PROBES = 10_000
#: Up to this many random inputs, curvatures are computed unless the user says otherwise.
SORM_INPUTS = 20
_MOST_DESIGN_POINTS = 12
#: The search for further design points ends after this many starts that led to nothing new.
_MOST_MISSES = 3
#: Points nearer than this are one, and a probe this near a tangent plane is explained by it.
_SAME_POINT = 0.3
#: The default budget: calls in any case, calls for each input, and sets of curvatures.
_BASE_CALLS, _CALLS_PER_INPUT, _CURVATURES = 1_000, 400, 6
#: The calls for each input that the progress bar expects: six gradients.
_USUAL_PER_INPUT = 12
#: An index this near 0 is on neither side of the origin.
_AT_ORIGIN = 0.01
#: Beyond this index a probability underflows.
_LARGEST_INDEX = 37
#: A limit that bends more than the sphere through the point, by this factor, comes nearer.
_SADDLE = 1.01
#: Probes are scattered by the nearest index, or else by the first of these, up to the second.
_USUAL_INDEX, _WIDEST = 4.0, 5
#: The first probe lies opposite the nearest point, and this many times as far out.
_OPPOSITE = 1.3
#: Further design points are mentioned if they raise the probability by this factor.
_WORTH_SAYING = 1.05


def form_budget(dimension: int, sorm: bool | None, probes: int) -> int:
    """The default bound on the calls."""
    if dimension > MOST_INPUTS:
        raise InputError(f"FORM takes at most {MOST_INPUTS} random inputs. Use subset_simulation.")
    curvatures = dimension * (dimension + 1) * (dimension <= SORM_INPUTS if sorm is None else sorm)
    return (
        (1 + CALLS_PER_PROBE) * probes
        + _BASE_CALLS
        + _CALLS_PER_INPUT * dimension
        + _CURVATURES * curvatures
    )


def check_event(event: Event) -> None:
    """Refuse an event that is not one inequality, or several joined by `or`."""

    def has_and(part: Junction | int) -> bool:
        return not isinstance(part, int) and (
            part.operator == "and" or any(map(has_and, part.parts))
        )

    if has_and(event.structure) or any(c.operator in ("==", "!=") for c in event.comparisons):
        raise InputError(
            "FORM needs smooth inequalities, joined by `or` at most. Use importance_sampling.",
            key=("event",),
        )


@with_bar
def form(
    model: ModelLike,
    inputs: InputsLike,
    *,
    event: Event | str | None = None,
    sorm: bool | None = None,
    probes: int = 50,
    step: float = 0.01,
    budget: int | None = None,
    require: float | None = None,
    seed: int = 0,
    vectorized: bool = True,
    stochastic: bool = False,
) -> FormResult:
    """Approximate a probability from the event's most likely points.

    Parameters
    ----------
    model : callable
        Takes an array for each input by name, or one array ``(n, inputs)``. Returns an array
        ``(n,)``, named ``y``, or a dict or frame of outputs. NaN marks a failed run.
    inputs : dict, pandas.Series or Inputs
        Numbers and distributions by name; see `Inputs`.
    event : str, optional
        One inequality, or an ``or`` of several. By default, the only output <= 0.
    sorm : bool, optional
        Also correct for curvature; by default, for up to 20 random inputs.
    probes : int
        Far-flung points that look for further failure regions.
    step : float
        The finite-difference step, in standard deviations. Raise it for a noisy model.
    budget : int, optional
        The most calls of `model`; by default it grows with the inputs.
    require : float, optional
        The most that the probability may be. With no interval, the `verdict` is ``"undecided"``.
    seed : int
        Fixes every random draw.
    vectorized : bool
        If False, `model` is called for one point at a time, with floats.
    stochastic : bool
        True is refused: a model's own noise hides its slopes.

    Returns
    -------
    FormResult
        The first-order `probability`, which has no interval; `reliability_index`, `design_points`,
        the second-order probabilities in `sorm`, `converged`, `model_calls` and `warnings`.

    Notes
    -----
    Cost: usually 100 to 1,000 calls, of which `sorm` takes d (d + 1) for each design point in d
    random inputs. The index is that of [1]_, and the first of the corrections that of [2]_.

    References
    ----------
    .. [1] A. M. Hasofer and N. C. Lind, "Exact and invariant second-moment code format", Journal of
           the Engineering Mechanics Division 100(1), 111-121, 1974.
    .. [2] K. Breitung, "Asymptotic approximations for multinormal integrals", Journal of
           Engineering Mechanics 110(3), 357-366, 1984.

    Examples
    --------
    ``R - S`` is normal, with a mean of three standard deviations.

    >>> import uq_service as uq
    >>> from scipy import stats
    >>> result = uq.form(lambda R, S: R - S, {"R": stats.norm(35, 3), "S": stats.norm(20, 4)})
    >>> print(f"{result.reliability_index:.2f}")
    3.00
    """
    limit_state = ModelLimitState(*bind(model, inputs, vectorized, stochastic=stochastic), event)
    check_model(limit_state.model.model.stochastic, limit_state.inputs)
    require = check_require(require)
    dimension = limit_state.dimension
    probes = whole_number("probes", probes, 0, MOST_PROBES)
    most = form_budget(dimension, sorm, probes)
    budget = most if budget is None else whole_number("budget", budget, 1, 10**9)
    if event is not None:
        check_event(Event(event) if isinstance(event, str) else event)
    curved = dimension <= SORM_INPUTS if sorm is None else sorm
    search = _Search(limit_state, fraction("step", step, 1e-8, 1), budget, curved)
    limit_state.expect(min(probes + _USUAL_PER_INPUT * dimension + curved * dimension**2, budget))
    origin = np.zeros(dimension)
    search.margins(origin[None])
    for comparison in range(len(limit_state.event.comparisons)):
        search.descend(comparison, origin)
    if probes:
        search.probe(probes, seed)
    return search.result(probes, seed).concluded(require)


def check_model(stochastic: bool, inputs: Inputs) -> None:
    inputs.require_continuous("FORM", "Use `importance_sampling` or `failure_probability`")
    if stochastic:
        raise InputError(
            "FORM follows slopes, which a stochastic model's noise hides. Use "
            "`importance_sampling` or `subset_simulation`, or make the noise an input."
        )


class _Search:
    def __init__(self, limit_state: ModelLimitState, step: float, budget: int, sorm: bool) -> None:
        self.limit_state, self.step, self.budget, self.sorm = limit_state, step, budget, sorm
        self.dimension = limit_state.dimension
        self.points: list[DesignPoint] = []
        #: Stationary points from which the limit comes nearer to the origin.
        self.saddles: list[DesignPoint] = []
        self.seen: dict[bytes, tuple[Array, Array]] = {}
        self.out_of_calls = False
        self.nearest_failed = np.inf
        #: The distance of the nearest probe in the event that no design point accounts for.
        self.stray = np.inf
        #: The length of the margin's gradient at each design point, by its coordinates' bytes.
        self.slopes: dict[bytes, float] = {}
        #: The probes' points, if they were run, and those that are outside the event.
        self.probed = (0, np.empty((0, self.dimension)))

    def margins(self, u: Array) -> Array:
        """No point is paid for twice."""
        keys = [row.tobytes() for row in u]
        if new := [row for row, key in enumerate(keys) if key not in self.seen]:
            if self.limit_state.calls + len(new) > self.budget:
                self.out_of_calls = True
                raise GiveUp
            for row, margin, y in zip(new, *self.limit_state(u[new]), strict=True):
                self.seen[keys[row]] = margin, y
                if np.isnan(margin).any():
                    self.nearest_failed = min(self.nearest_failed, float(np.linalg.norm(u[row])))
        return np.array([self.seen[key][0] for key in keys])

    def _margin(self, comparison: int, u: Array) -> Array:
        return self.margins(u)[:, comparison]

    def descend(self, comparison: int, start: Array) -> bool:
        """Search from `start`, and say whether that led somewhere new."""
        surface = LimitSurface(partial(self._margin, comparison), self.dimension, self.step)
        if len(self.points) + len(self.saddles) >= _MOST_DESIGN_POINTS:
            return False
        if (found := surface.nearest(start)) is None:
            return False
        point = self._design_point(comparison, *found)
        beta, slope = point.reliability_index, found[1]
        origin_inside = self._margin(comparison, np.zeros((1, self.dimension)))[0] <= 0
        known = [p.u for p in (*self.points, *self.saddles) if p.comparison == comparison]
        far_side = abs(beta) > _AT_ORIGIN and (beta < 0) != origin_inside
        if far_side or any(np.linalg.norm(u - point.u) < _SAME_POINT for u in known):
            return False
        with suppress(GiveUp):
            if self.sorm and abs(beta) < _LARGEST_INDEX:
                hessian = surface.hessian(point.u)
                point = replace(point, sorm=second_order(beta, slope, hessian))
                across = np.eye(self.dimension) - np.outer(point.normal, point.normal)
                bends, axes = np.linalg.eigh(beta * across @ hessian @ across)
                if bends[0] < -_SADDLE * np.linalg.norm(slope):
                    self.saddles.append(point)
                    for side in (1, -1):
                        self.descend(comparison, point.u + side * axes[:, 0])
                    return True
        self.points.append(point)
        return True

    def _design_point(self, comparison: int, u: Array, slope: Array) -> DesignPoint:
        from scipy.special import ndtr

        inputs = self.limit_state.inputs
        normal = -slope / np.linalg.norm(slope)
        beta = float(normal @ u)
        self.slopes[u.tobytes()] = float(np.linalg.norm(slope))
        squares = np.linalg.solve(inputs.cholesky.T, normal) ** 2
        factors = dict(zip(inputs.random_names, (squares / squares.sum()).tolist(), strict=True))
        x, y = inputs.from_standard(u[None])[0], self.seen[u.tobytes()][1]
        return DesignPoint(u, x, y, beta, normal, float(ndtr(-beta)), factors, None, comparison)

    def probe(self, count: int, seed: int) -> None:
        """Start again from far-flung points that the design points so far put on the wrong side."""
        nearest = min(
            (p.reliability_index for p in self.points + self.saddles), default=_USUAL_INDEX
        )
        half = self._noise((count + 1) // 2, seed, "probe") * np.clip(nearest, 1, _WIDEST)
        u = np.vstack([half, -half])[:count]
        if self.points:
            u[0] = -_OPPOSITE * min(self.points, key=lambda point: point.reliability_index).u
        try:
            margins = self.margins(u)
        except GiveUp:
            return
        self.probed = (count, u[(margins > 0).all(axis=1)])
        for comparison, margin in enumerate(margins.T):
            order = np.argsort(margin, kind="stable")
            starts, misses = list(u[order[margin[order] <= 0]]), 0
            if not starts and not any(p.comparison == comparison for p in self.points):
                self.descend(comparison, u[order[0]])
            starts.sort(key=np.linalg.norm)
            for start in starts:
                if self._explained(start):
                    continue
                if misses >= _MOST_MISSES or not self.descend(comparison, start):
                    misses += 1
                    self.stray = min(self.stray, float(np.linalg.norm(start)))

    def _noise(self, count: int, seed: int, purpose: str) -> Array:
        # Each input has its own stream, so that adding an unused one moves no point.
        names = self.limit_state.inputs.random_names
        return np.column_stack([stream(seed, purpose, n).standard_normal(count) for n in names])

    def _explained(self, u: Array) -> bool:
        return any(p.normal @ u >= p.reliability_index - _SAME_POINT for p in self.points)

    def result(self, probes: int, seed: int) -> FormResult:
        points = distinct(self.points or self.saddles)
        shares = added_shares(points)
        probability = min(float(shares.sum()), 1.0) if points else nan
        sorm = system_sorm(points, shares) if self.sorm and points else None
        check = FormCheck(self.limit_state, self.budget, stream(seed, "check"))
        doubts = self._doubts(points, probability, sorm)
        if 0 < probability < 1 and not doubts:
            doubts = check.doubts(points, shares, self.slopes, probes)
        warnings = [f"{doubt} Use importance_sampling." for doubt in doubts]
        if len(points) > 1 and probability > _WORTH_SAYING * points[0].probability:
            warnings.append(
                f"One design point is not enough: the first of {len(points)} gives only "
                f"{points[0].probability:.3g}. The probability is that of them all, and more may "
                "exist; check it with importance_sampling."
            )
        return FormResult(
            probability=probability,
            interval=None,
            cov=None,
            converged=not doubts,
            model_calls=self.limit_state.calls,
            warnings=tuple(warnings),
            failed=self.limit_state.failed,
            search=check.account(self.probed),
            design_points=tuple(points),
            sorm=sorm,
            problem=self.limit_state.problem,
        )

    def _doubts(
        self,
        points: list[DesignPoint],
        probability: float,
        sorm: dict[str, float | None] | None,
    ) -> list[str]:
        doubts = []
        limits = len(self.limit_state.event.comparisons)
        if self.out_of_calls:
            doubts.append(f"The budget of {self.budget:,} calls ran out during the search.")
        if lost := sorted(set(range(limits)) - {p.comparison for p in self.points + self.saddles}):
            which = f" for comparison {lost[0] + 1} of the event" * (limits > 1)
            hidden = "behind failed runs, " * bool(self.limit_state.failed)
            doubts.append(
                f"No design point was found{which}: the limit may be {hidden}out of reach, flat "
                "or not smooth. For a noisy model, raise `step`."
            )
            if any(np.isinf(margin).any() for margin, _ in self.seen.values()):
                doubts.append(
                    "The event's margin is infinite at some points, where it has no slope. If it "
                    "asks whether first(T > 400) ever comes, write max(T) > 400 instead."
                )
        if not points:
            return doubts
        if self.stray < points[0].reliability_index + 0.5:
            doubts.append("A likely point of the event lies beyond none of the design points.")
        if self.nearest_failed < max(points[0].reliability_index, 0) + 1:
            doubts.append(
                f"At {counted(self.limit_state.failed, 'point')} a failed run left the event "
                "undecided, where it may be likely, and FORM cannot bound what lies there."
            )
        second = sorm and (sorm["tvedt"] or sorm["hohenbichler"] or sorm["breitung"])
        if sorm and 0 < probability < 1:
            if not second or not self.points:
                doubts.append("The limit bends too sharply for FORM or SORM.")
            elif not 0.5 < second / probability < 2:
                doubts.append(f"The limit is strongly curved: SORM gives {second:.3g}.")
        return doubts
