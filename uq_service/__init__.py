"""Failure probabilities, surrogates and sensitivities from one study file.

The names below are the public interface. Each is imported on first use, to keep the start quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from uq_service.errors import InputError, RunError, UQError

if TYPE_CHECKING:
    from uq_service.inputs.joint import Inputs
    from uq_service.study.conduct import run_study

_HOMES = {
    "Inputs": "inputs.joint",
    "run_study": "study.conduct",
}

__all__ = ["InputError", "Inputs", "RunError", "UQError", "run_study"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
