"""Loops that numba compiles when they are first needed."""

from collections.abc import Callable
from functools import cache
from typing import Any

from surrogates.activity import doing


@cache
def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """The machine code is kept on disk, unless no folder can be written."""
    import numba

    try:
        loop = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        loop = numba.njit(**options)(function)
    if hasattr(loop, "compile"):  # not with NUMBA_DISABLE_JIT
        loop.compile = doing("compiling")(loop.compile)
    return loop
