"""Independent random streams, named by what they are for."""

from hashlib import blake2b
from operator import index

import numpy as np


def derive(seed: int, *names: str | int) -> int:
    """The seed of the part of the work that `names` identify."""
    path = [index(seed), *(name if isinstance(name, str) else index(name) for name in names)]
    return int.from_bytes(blake2b(repr(path).encode(), digest_size=16).digest())


def stream(seed: int, *names: str | int) -> np.random.Generator:
    """A generator for one part of the work, such as `stream(seed, "chunk", 3)`."""
    return np.random.Generator(np.random.PCG64(derive(seed, *names)))
