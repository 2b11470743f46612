"""Numerical pieces that the components share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.extending import register_jitable

from uq_service.models.protocol import Array

Values = TypeVar("Values", float, Array)
Function = TypeVar("Function", bound=Callable[..., Any])

_NARROWEST_BRACKET = 1e-14  # relative
_SECANT_ITERATIONS = 30
_MOST_ITERATIONS = 100


def compilable(function: Function) -> Function:
    """Leave a function as plain Python, and let the kernel compile it into itself."""
    return cast(Function, register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function))


@compilable
def lag(start: float, target: float, dt: float, time_constant: float) -> float:
    """One implicit step of a first-order lag."""
    return (time_constant * start + dt * target) / (time_constant + dt)


@compilable
def valve_opening(start: float, error: float, band: float, dt: float, valve_lag: float) -> float:
    """One implicit step of a proportional valve that is half open at no error."""
    demand = min(max(0.5 + error / band, 0.0), 1.0)
    return min(max(lag(start, demand, dt, valve_lag), 0.0), 1.0)


def root_finder(
    balance: Callable[[float, Any], Any],
) -> Callable[[float, float, float, float, float, Any], tuple[Any, float]]:
    """A bracketed secant search on `balance(x, conditions).residual`, which must fall with x.

    The search starts from a guess and a slope, and returns the balance at the root with the
    last slope, so that the next time step starts warm. SciPy's cannot be compiled by numba.
    """

    @compilable
    def find(
        x: float, slope: float, low: float, high: float, tolerance: float, conditions: Any
    ) -> tuple[Any, float]:
        last_x = last_residual = 0.0
        iteration = 0
        while True:
            state = balance(x, conditions)
            residual = state.residual
            if residual > 0.0:
                low = x
            else:
                high = x
            if (
                abs(residual) < tolerance
                or high - low <= _NARROWEST_BRACKET * high
                or iteration == _MOST_ITERATIONS
            ):
                return state, slope
            falling = iteration == 0 or (residual - last_residual) * (x - last_x) < 0.0
            if falling and iteration > 0:
                slope = (residual - last_residual) / (x - last_x)
            last_x, last_residual = x, residual
            x -= residual / slope
            if not (falling and low <= x <= high and iteration < _SECANT_ITERATIONS):
                x = (low + high) / 2.0
            iteration += 1

    return find
