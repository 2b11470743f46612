"""How a stochastic model gets its seed: by name, or else through the generators that it uses."""

import gc
import random
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from uq_service.errors import InputError
from uq_service.models.fingerprint import variables
from uq_service.models.own_code import home_of, installed, members, own_file, travels_whole

#: The argument, JSON key or placeholder.
SEED = "seed"
#: The last column of a stochastic model's points, in a simulator and in the store. No input can
#: have this name. Above the seed itself it counts the earlier runs with that point and seed.
SEED_COLUMN = "run.seed"
#: Seeds lie from 1 to below this: many solvers hold one in 32 signed bits, and take 0 for none.
SEED_LIMIT = 2**31
TO_BE_SEEDED = "To have each run handed one, give the model `stochastic: true`."
#: A generator lies near the function; a search that goes on is lost in the model's data.
_MOST_OBJECTS = 100_000


def seed_of(column: float) -> int:
    return int(column) % SEED_LIMIT


def check_seed_is_free(inputs: tuple[str, ...]) -> None:
    if SEED in inputs:
        raise InputError(
            f"a stochastic model is handed its own '{SEED}'. Remove this input, or rename it.",
            key=("inputs", SEED),
        )


class Generators:
    """The global random generators of Python and NumPy, and those that the `roots` lead to.

    Left alone, one that is made as `default_rng(1)` would give every worker the same numbers.
    """

    def __init__(self, *roots: object) -> None:
        self._roots = roots
        self._found = self._find()
        self._runs = 0

    def _find(self) -> list[Any]:
        shared: list[Any] = [vars(random)["_inst"], vars(np.random.mtrand)["_rand"]]
        return list({id(each): each for each in [*shared, *_reached(self._roots)]}.values())

    def seed(self, seed: int) -> None:
        self._runs += 1
        if self._runs == 2:  # the first run may have made one
            self._found = self._find()
        for number, generator in enumerate(self._found):
            own = seed + number * SEED_LIMIT
            if isinstance(generator, random.Random):
                generator.seed(own)
            elif isinstance(generator, np.random.RandomState):
                with suppress(TypeError):  # one that wraps another kind than the Mersenne Twister
                    generator.seed([seed, number])
            else:
                generator.state = type(generator)(own).state

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Leave them as they were, for the program that owns them."""
        states = [(each, each.__getstate__()) for each in self._found]
        try:
            yield
        finally:
            for generator, state in states:
                generator.__setstate__(state)


def _reached(roots: tuple[object, ...]) -> Iterator[Any]:
    """Breadth first and by name, so that every process finds them in the same order."""
    waiting = deque(roots)
    # The objects are held, so that no id is given to another.
    met: dict[int, object] = {}
    while waiting and len(met) < _MOST_OBJECTS:
        each = waiting.popleft()
        if id(each) in met or isinstance(each, random.SystemRandom):
            continue
        met[id(each)] = each
        if isinstance(each, random.Random | np.random.RandomState | np.random.BitGenerator):
            yield each
        else:
            waiting.extend(part for part in _parts(each) if not isinstance(part, float | int | str))


def _parts(value: object) -> list[Any]:
    """What a value refers to, short of the insides of installed code."""
    if isinstance(value, np.random.Generator):
        return [value.bit_generator]
    if isinstance(value, ModuleType):
        return list(members(value).values()) if own_file(value) else []
    if isinstance(value, type):
        home = home_of(value)
        return [*vars(value).values(), *value.__bases__] if not home or travels_whole(home) else []
    if isinstance(value, FunctionType):
        if installed(value.__code__.co_filename):
            return list(value.__closure__ or ())  # a decorator's wrapper
        return [*variables(value).values(), value.__defaults__, value.__kwdefaults__, vars(value)]
    return gc.get_referents(value)
