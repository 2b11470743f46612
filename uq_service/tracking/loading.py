"""Loads MLflow in little over half the time, by putting off what most records never use."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

#: MLflow does without these where they are not installed, as in its `mlflow-skinny`.
_OPTIONAL = ("pandas", "pyarrow", "scipy")
#: The store takes a few modules from inside these packages, whose `__init__` loads much more.
_DEFERRED = ("mlflow.gateway", "mlflow.genai", "mlflow.genai.judges", "mlflow.genai.scorers")


def load_mlflow() -> None:
    """Import MLflow and its SQL store. Whatever is left out is loaded when it is asked for."""
    sys.meta_path.insert(0, finder := _Finder())
    try:
        import_module("mlflow.store.tracking.sqlalchemy_store")
        _run_on_demand(import_module("mlflow.models"))  # without pandas it lacks signatures
    except Exception:
        # A release that cannot be loaded so is loaded whole, by whoever imports it next.
        for name in [name for name in sys.modules if name.partition(".")[0] == "mlflow"]:
            del sys.modules[name]
    finally:
        sys.meta_path.remove(finder)


def _run_on_demand(package: ModuleType) -> None:
    """Have the package's `__init__` run when a name that it lacks is first asked for."""

    def run_and_get(name: str) -> Any:
        if name.startswith("__") and name != "__all__":
            raise AttributeError(name)  # `inspect` and its like ask every module for these
        del vars(package)["__getattr__"]
        SourceFileLoader(package.__name__, str(package.__file__)).exec_module(package)
        return getattr(package, name)

    vars(package)["__getattr__"] = run_and_get


class _Deferring(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        _run_on_demand(module)


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, _: Any = None) -> ModuleSpec | None:
        if name in _OPTIONAL:
            raise ModuleNotFoundError(name=name)
        spec = PathFinder.find_spec(name, path) if name in _DEFERRED else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Deferring(name, spec.loader.path)
        return spec
