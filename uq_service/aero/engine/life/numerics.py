"""Compilation, an exponential that vectorises, and random numbers addressed by their purpose."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar, cast

import numpy as np
from numba.core.event import Listener, install_listener
from numba.extending import register_jitable

from uq_service.progress import Progress

Function = TypeVar("Function", bound=Callable[..., Any])

LIFE, DETECTION, PRODUCTION, ASSEMBLY = range(4)

# The constants of SplitMix64 (Steele, Lea and Flood 2014).
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_LOWEST, _HIGHEST = -40.0, 20.0
_HALVINGS = 10
# Sums may be reordered, so that their loops vectorise.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}, "no_cfunc_wrapper": True}


def jitable(function: Function) -> Function:
    """Compiled into the kernel that calls it. It makes no arrays, so it counts no references."""
    return cast(Function, register_jitable(_nrt=False, **_OPTIONS)(function))


def allocating(function: Function) -> Function:
    """The same for a function that makes arrays, or calls one that does."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


class _Announcer(Listener):
    def __init__(self, progress: Progress) -> None:
        self.progress: Progress | None = progress

    def on_start(self, event: Any) -> None:
        if self.progress:
            self.progress.note("Compiling the flight loop; later runs find it in the cache.")
        self.progress = None

    def on_end(self, event: Any) -> None:
        """numba requires this."""


def announce_compilation(progress: Progress) -> AbstractContextManager[Any]:
    """Explain the pause, if there is one."""
    return install_listener("numba:compile", _Announcer(progress))


@jitable
def exponential(x: float) -> float:
    """e^x to 1e-8, held between e^-40 and e^20. The C library's takes one number at a time."""
    y = min(max(x, _LOWEST), _HIGHEST) * 0.5**_HALVINGS
    value = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120)))))
    for _ in range(_HALVINGS):
        value *= value
    return value


@jitable
def _mixed(state: Any, word: int) -> Any:
    z = state + _GOLDEN * np.uint64(word + 1)
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


@jitable
def uniform(key: int, purpose: int, owner: int, piece: int, occasion: int) -> float:
    """Strictly between 0 and 1, and the same in every scenario, whatever was drawn before."""
    z = _mixed(_mixed(_mixed(_mixed(np.uint64(key), purpose), owner), piece), occasion)
    return (float(z >> np.uint64(12)) + 0.5) * 0.5**52


@jitable
def normal(key: int, purpose: int, owner: int, occasion: int) -> float:
    radius = math.sqrt(-2 * math.log(uniform(key, purpose, owner, 0, occasion)))
    return radius * math.cos(2 * math.pi * uniform(key, purpose, owner, 1, occasion))
