"""Loops that numba compiles when they are first needed."""

from collections.abc import Callable
from functools import cache
from typing import Any


@cache
def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """The machine code is kept on disk, unless no folder can be written."""
    import numba

    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
