"""A function pickled with all of the user's own code that it uses, as that is in memory."""

import functools
import io
import pickle
from collections.abc import Callable
from contextlib import ExitStack
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from uq_service.models.own_code import home_of, importable, members, travels_whole
from uq_service.pickling import Pickler

CACHED_FUNCTION = type(functools.cache(len))
_PLACE = ("__file__", "__package__", "__path__")

#: In a model's process: the copies of the user's modules, by name.
_copies: dict[str, ModuleType] = {}


def pack(value: object) -> bytes:
    """Only ever unpickled by a process of the same study; it is never written to a file."""
    buffer = io.BytesIO()
    with ExitStack() as registered:
        _Packer(buffer, registered).dump(value)
    return buffer.getvalue()


def global_random_state() -> object:
    """NumPy's own generator, which every frozen SciPy distribution refers to."""
    return np.random.mtrand._rand


class _Packer(Pickler):
    def __init__(self, file: io.BytesIO, registered: ExitStack) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._registered = registered

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType) and travels_whole(value):
            # The content follows as state, so that modules may refer to each other.
            return _copy_of, _identity(value), members(value)
        if value is global_random_state():
            return global_random_state, ()
        if isinstance(value, CACHED_FUNCTION) and not importable(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if type(value) is functools.cached_property:
            # Before Python 3.12 it holds a lock.
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        if isinstance(value, FunctionType | type):
            home = home_of(value)
            if home is not None and home.__name__ != "__main__" and travels_whole(home):
                self._by_value(home)
        return super().reducer_override(value)

    def _by_value(self, module: ModuleType) -> None:
        # After `module.gain = 2`, the module's functions must see that gain, as they do here.
        self.globals_ref.setdefault(id(vars(module)), _Namespace(module))
        if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._registered.callback(cloudpickle.unregister_pickle_by_value, module)


class _Namespace:
    """Unpickles as the variables of the module's copy."""

    def __init__(self, module: ModuleType) -> None:
        self._identity = _identity(module)

    def __reduce__(self) -> tuple[Any, ...]:
        return _variables_of, self._identity


def _identity(module: ModuleType) -> tuple[str, dict[str, Any]]:
    place = {name: vars(module)[name] for name in _PLACE if name in vars(module)}
    if "__path__" in place:
        place["__path__"] = list(place["__path__"])
    return module.__name__, place


def _copy_of(name: str, place: dict[str, Any]) -> ModuleType:
    module = _copies.setdefault(name, ModuleType(name))
    vars(module).update(place)
    return module


def _variables_of(name: str, place: dict[str, Any]) -> dict[str, Any]:
    return vars(_copy_of(name, place))


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)
