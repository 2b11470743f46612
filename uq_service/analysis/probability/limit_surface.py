"""The nearest point of one smooth limit, and its curvature there; OpenTURNS does both."""

from collections.abc import Callable
from typing import Any

import numpy as np

from uq_service.models.protocol import Array

#: How far a design point may be from the limit, and from its normal through the origin.
_OFF_LIMIT = 2e-3
_OFF_NORMAL = 0.03
_MOST_ITERATIONS = 40


class GiveUp(Exception):
    """Ends one search: the calls are spent, or the limit has no usable slope."""


class LimitSurface:
    """A margin over standard normal points, with derivatives by central differences."""

    def __init__(self, margin: Callable[[Array], Array], dimension: int, step: float) -> None:
        self.margin, self.dimension, self.step = margin, dimension, step

    def gradient(self, u: Array) -> Array:
        steps = self.step * np.eye(self.dimension)
        above, below = self.margin(u + np.vstack([steps, -steps])).reshape(2, -1)
        with np.errstate(invalid="ignore"):
            slope = (above - below) / (2 * self.step)
        if not np.isfinite(slope).all() or not slope.any():
            raise GiveUp
        return slope

    def hessian(self, u: Array) -> Array:
        # Second differences magnify noise more, so their step is longer.
        step, (i, j) = 5 * self.step, np.triu_indices(self.dimension, 1)
        axes = step * np.eye(self.dimension)
        steps = np.vstack([axes, axes[i] + axes[j]])
        values = self.margin(u + np.vstack([np.zeros(self.dimension), steps, -steps]))
        if not np.isfinite(values).all():
            raise GiveUp
        bends = (values[1:].reshape(2, -1) - values[0]).sum(axis=0) / step**2
        hessian = np.diag(bends[: self.dimension])
        hessian[i, j] = hessian[j, i] = (bends[self.dimension :] - bends[i] - bends[j]) / 2
        return hessian

    def nearest(self, start: Array) -> tuple[Array, Array] | None:
        """A design point and the gradient there; None if the search from `start` finds none."""
        import openturns as ot

        try:
            scale = float(np.linalg.norm(self.gradient(start)))
            for solver in (ot.AbdoRackwitz, ot.SQP):
                u = self._solve(solver, start, scale)
                slope = self.gradient(u)
                length = np.linalg.norm(slope)
                across = np.linalg.norm(u - (u @ slope) * slope / length**2)
                if abs(self.margin(u[None])[0]) < _OFF_LIMIT * length and across < _OFF_NORMAL:
                    return u, slope
                if self.dimension > 20:
                    break
        except GiveUp:
            pass
        return None

    def _solve(self, solver: Any, start: Array, scale: float) -> Array:
        import openturns as ot

        raised: list[BaseException] = []
        last = [start]

        def guarded(compute: Callable[[Array], Any]) -> Callable[[Any], Any]:
            # OpenTURNS would turn an interrupt or the model's own error into one of its own.
            def call(point: Any) -> Any:
                try:
                    if raised or not np.abs(u := np.array(point)).max() < 1e6:
                        raise GiveUp
                    return compute(u)
                except BaseException as error:
                    raised.append(error)
                    raise RuntimeError from None

            return call

        def value(u: Array) -> list[float]:
            # A failed run sends the line search back.
            return [float(np.nan_to_num(self.margin(u[None])[0] / scale, nan=1e9).clip(-1e9, 1e9))]

        def gradient(u: Array) -> Any:
            last[0] = u
            return ot.Matrix(self.gradient(u)[:, None] / scale)

        def hessian(u: Array) -> Any:
            return _tensor(self.hessian(u) / scale)

        function = ot.PythonFunction(
            self.dimension, 1, guarded(value), gradient=guarded(gradient), hessian=guarded(hessian)
        )
        search = solver(ot.NearestPointProblem(function, 0.0))
        search.setStartingPoint(start)
        search.setMaximumIterationNumber(_MOST_ITERATIONS)
        search.setMaximumCallsNumber(10 * _MOST_ITERATIONS)
        search.setMaximumAbsoluteError(1e-4)
        search.setMaximumRelativeError(1e-5)
        search.setCheckStatus(False)
        shown = ot.Log.Flags()
        ot.Log.Show(ot.Log.NONE)
        try:
            search.run()
            last[0] = np.array(search.getResult().getOptimalPoint())
        except (RuntimeError, TypeError, ValueError):
            pass  # the caller judges the last point
        finally:
            ot.Log.Show(shown)
        if raised and not isinstance(raised[0], GiveUp):
            raise raised[0]
        return last[0] if len(last[0]) else start


def _tensor(hessian: Array) -> Any:
    import openturns as ot

    return ot.SymmetricTensor(len(hessian), 1, hessian.ravel().tolist())


def second_order(beta: float, slope: Array, hessian: Array) -> dict[str, float | None]:
    """SORM's three formulas; None where the limit bends too sharply for one."""
    import openturns as ot

    dimension, length = len(slope), np.linalg.norm(slope)
    # The formulas hold for the side away from the origin.
    side = 1 if beta >= 0 else -1
    u = -beta * slope / length
    quadric = ot.QuadraticFunction(
        u, [0.0], ot.Matrix(side * slope[:, None] / length), _tensor(side * hessian / length)
    )
    margin = ot.CompositeRandomVector(quadric, ot.RandomVector(ot.Normal(dimension)))
    result = ot.SORMResult(u, ot.ThresholdEvent(margin, ot.LessOrEqual(), 0.0), False)
    found: dict[str, float | None] = {}
    for name in ("Breitung", "Hohenbichler", "Tvedt"):
        try:
            far = getattr(result, f"getEventProbability{name}")()
        except (RuntimeError, TypeError, ValueError):
            far = np.nan
        found[name.lower()] = (far if side > 0 else 1 - far) if 0 <= far <= 1 else None
    return found
