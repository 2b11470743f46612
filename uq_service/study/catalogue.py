"""Finds methods, model kinds and built-in models by file name, importing only those in use."""

from dataclasses import dataclass
from importlib import import_module
from pkgutil import iter_modules
from typing import Generic, TypeVar

from uq_service.errors import InputError, suggest
from uq_service.study.model_kind import ModelKind
from uq_service.study.step import Step

Entry = TypeVar("Entry")


@dataclass(frozen=True)
class Catalogue(Generic[Entry]):
    package: str
    class_name: str
    noun: str

    def names(self) -> list[str]:
        modules = iter_modules(import_module(self.package).__path__)
        return sorted(module.name for module in modules if not module.name.startswith("_"))

    def find(self, name: object) -> type[Entry]:
        if name not in (names := self.names()):
            raise InputError(f"unknown {self.noun} '{name}'. {suggest(name, names)}")
        return getattr(import_module(f"{self.package}.{name}"), self.class_name)


METHODS = Catalogue[Step]("uq_service.study.methods", "Method", "method")
MODEL_KINDS = Catalogue[ModelKind]("uq_service.study.model_kinds", "Kind", "kind of model")
BUILTINS = Catalogue[ModelKind]("uq_service.study.builtins", "Builtin", "built-in model")
