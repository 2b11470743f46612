"""`model: {registered: ...}`: a model that the service's operator has vouched for."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import Field

from uq_service.curves import Axes
from uq_service.errors import InputError, suggest
from uq_service.formulas.labels import Categories
from uq_service.models.protocol import Model
from uq_service.study.catalogue import MODEL_KINDS
from uq_service.study.files import Files
from uq_service.study.model_kind import ModelKind, Scope


@dataclass(frozen=True)
class Registration:
    description: str
    #: All that a study may set; any other argument or parameter of the model is the operator's.
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    kind: str
    entries: Mapping[str, Any]
    folder: Path
    stochastic: bool = False
    #: The only text that a study may hand to the model, by input.
    categories: Categories = field(default_factory=dict)
    #: The operator's. A study's own never reach the model, where one could set an argument.
    axes: Axes = field(default_factory=dict)


class ServedFiles(Files):
    """A submitted study's files, and the models that it may name."""

    def __init__(self, folder: Path, models: Mapping[str, Registration]) -> None:
        super().__init__(folder, confined=True)
        self.models = models


class Kind(ModelKind):
    """A model that the operator of `uq serve` has registered."""

    registered: str = Field(description="The model's name, as listed at /models.")

    @contextmanager
    def _chosen(self, scope: Scope) -> Iterator[tuple[ModelKind, Scope]]:
        key = ("registered",)
        if not isinstance(scope.files, ServedFiles):
            advice = "only `uq serve` has registered models. Submit it there, or give the model."
            raise InputError(advice, key=key)
        if (found := scope.files.models.get(self.registered)) is None:
            advice = suggest(self.registered, scope.files.models)
            raise InputError(f"no model is registered as '{self.registered}'. {advice}", key=key)
        for name in scope.inputs.names:
            if name not in found.inputs:
                advice = f"'{self.registered}' has no such input. {suggest(name, found.inputs)}"
                raise InputError(advice, key=("inputs", name))
            labels, allowed = scope.inputs.categories.get(name, ()), found.categories.get(name, ())
            if not set(labels) <= set(allowed) or (allowed and not labels):
                takes = (
                    f"a category with values among: {', '.join(allowed)}" if allowed else "a number"
                )
                raise InputError(
                    f"'{self.registered}' takes this as {takes}.", key=("inputs", name)
                )
        for name, axis in found.axes.items():
            if scope.axes.get(name, axis) != axis:
                advice = f"'{self.registered}' has its own {axis}. Leave {name} out of `axes`."
                raise InputError(advice, key=key)
        try:
            # Its files are found apart from the study's, which are copied into the run.
            yield (
                MODEL_KINDS.find(found.kind).read(found.entries),
                Scope(scope.inputs, Files(found.folder), found.axes),
            )
        except InputError as error:
            at_input = error.file is None and error.key[:1] == ("inputs",)
            raise InputError(error.message, key=error.key if at_input else key) from None

    def check(self, scope: Scope) -> tuple[str, ...]:
        with self._chosen(scope) as (kind, own):
            return kind.check(own)

    def is_stochastic(self, scope: Scope) -> bool:
        with self._chosen(scope) as (kind, own):
            return kind.is_stochastic(own)

    def build(self, scope: Scope) -> Model:
        with self._chosen(scope) as (kind, own):
            return kind.build(own)
