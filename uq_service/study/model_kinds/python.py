"""A Python function as a study's model: one in a file, or from Python the function itself."""

import os
from inspect import Parameter
from pathlib import Path
from typing import Any

from pydantic import Field, InstanceOf, field_validator
from pydantic.json_schema import SkipJsonSchema

from uq_service.axes import ReturnedOutput, units_of
from uq_service.curves import Axes, batch_rows
from uq_service.errors import InputError, under
from uq_service.models import python_source
from uq_service.models.captured import CapturedFunction
from uq_service.models.captured_call import CapturedCall
from uq_service.models.external import ExternalModel
from uq_service.models.programs import with_parts
from uq_service.models.python import PythonCall, PythonFunction, check_arguments, keywords
from uq_service.models.sources import Sources
from uq_service.study.model_kind import Scope
from uq_service.study.model_kinds._external import (
    MOST_OUTPUTS,
    ExternalKind,
    by_name,
    output_names,
)

_CHUNK_SIZE = 8192


class Kind(ExternalKind):
    """A Python function that takes the inputs by keyword and returns a number or a dict."""

    python: str | SkipJsonSchema[InstanceOf[CapturedFunction]] = Field(
        description="The file and the function, as in beam.py:deflection."
    )
    outputs: dict[str, ReturnedOutput] = Field(
        min_length=1, max_length=MOST_OUTPUTS, description="The outputs' names."
    )
    vectorized: bool = Field(False, description="Pass arrays of points, and do not store the runs.")
    store: bool = Field(
        False, description="For a slow vectorized function: store its runs, one point at a time."
    )
    chunk_size: int = Field(
        _CHUNK_SIZE, ge=1, le=10**6, description="The most points in one vectorized call."
    )

    @field_validator(
        "outputs", mode="before", json_schema_input_type=list[str] | dict[str, ReturnedOutput]
    )
    @classmethod
    def _by_name(cls, outputs: Any) -> Any:
        return by_name(outputs)

    @property
    def _stored(self) -> bool:
        return self.store or not self.vectorized

    def check(self, scope: Scope) -> tuple[str, ...]:
        given = self.model_fields_set
        if "store" in given and not self.store and not self.vectorized:
            raise InputError(
                "only a function with `vectorized: true` skips the store.", key=("store",)
            )
        if "chunk_size" in given and self._stored:
            raise InputError(
                "applies only with `vectorized: true` and no `store`.", key=("chunk_size",)
            )
        if not self._stored and (keys := given & {"retries", "version", "cores"}):
            raise InputError("applies only to stored runs. Add `store: true`.", key=(min(keys),))
        self.named_files(scope)
        self._unused_inputs(scope)
        for module in self._modules(scope):
            scope.files.find(os.path.relpath(module, scope.files.folder))
        return output_names(self.outputs, scope)

    def build(self, scope: Scope) -> ExternalModel:
        folder = scope.files.folder
        sources = Sources(folder, [*self._modules(scope), *self.named_files(scope).values()])
        names = self.columns(scope), output_names(self.outputs, scope)
        watched = sources.digests if self._stored else None
        simulator: PythonCall
        identity: str | list[str]
        if isinstance(self.python, CapturedFunction):
            simulator = CapturedCall(
                self.python, *names, folder=folder, vectorized=self.vectorized, watched=watched
            )
            identity, label = self.python.key, self.python.name
        else:
            file, function = self._function(scope)
            simulator = PythonFunction(
                file, function, *names, folder=folder, vectorized=self.vectorized, watched=watched
            )
            identity, label = [file.name, function], f"{file.name}:{function}"
        settings: dict[str, Any] = {
            "python": identity,
            "arrays": self.vectorized,
            "version": self.version,
        }
        simulator.axes = self._axes(scope)
        simulator.along = {name: each.along for name, each in self.outputs.items() if each.along}
        if simulator.axes or simulator.along:
            settings["axes"] = {name: axis.values.tolist() for name, axis in simulator.axes.items()}
            settings["along"] = simulator.along
        chunk_size = self.chunk_size
        if "chunk_size" not in self.model_fields_set and len(names[1]) > len(self.outputs):
            chunk_size = batch_rows(len(names[1]), chunk_size)
        model = ExternalModel(
            simulator,
            sources,
            settings,
            label=label,
            policy=self.policy(),
            costly=self._stored,
            categories=scope.inputs.categories,
            chunk_size=1 if self._stored else chunk_size,
        )
        model.units = units_of(self.outputs, scope.axes)
        model.warnings = self._unused_inputs(scope)
        model.unread = frozenset(scope.inputs.names) - self._taken(scope, scope.inputs.names)
        if isinstance(self.python, CapturedFunction):
            model.warnings += tuple(self.python.doubts(folder))
        return model

    def _function(self, scope: Scope) -> tuple[Path, str]:
        written, _, function = (part.strip() for part in str(self.python).rpartition(":"))
        with under("python"):
            if not written.endswith(".py") or not function.isidentifier():
                raise InputError("write the file and the function, as in beam.py:deflection.")
            return scope.files.find(written), function

    def _modules(self, scope: Scope) -> list[Path]:
        if isinstance(self.python, CapturedFunction):
            return self.python.files(scope.files.folder)
        file, _ = self._function(scope)
        return with_parts(file, python_source.import_folders(file, scope.files.folder))

    def _parameters(self, scope: Scope) -> tuple[str, list[Parameter]]:
        """The function's name, and its parameters if they can be told without running it."""
        if isinstance(self.python, CapturedFunction):
            signature = self.python.signature
            return self.python.name, list(signature.parameters.values()) if signature else []
        file, function = self._function(scope)
        with under("python"):
            arguments = python_source.arguments(python_source.parse(file), function)
        return function, python_source.parameters(arguments) if arguments else []

    def _axes(self, scope: Scope) -> Axes:
        """Those that the function may take. Another has no say in its runs, or in their key."""
        taken = self._taken(scope, tuple(scope.axes))
        return {name: axis for name, axis in scope.axes.items() if name in taken}

    def _taken(self, scope: Scope, names: tuple[str, ...]) -> set[str]:
        """Those of the names that the function may take."""
        parameters = self._parameters(scope)[1]
        if not parameters or any(p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL) for p in parameters):
            return set(names)
        return set(keywords(list(names), [parameter.name for parameter in parameters]))

    def _unused_inputs(self, scope: Scope) -> tuple[str, ...]:
        """Check the function's arguments; warn of an input that may be misspelt."""
        function, parameters = self._parameters(scope)
        handed = (*self.handed(scope), *scope.axes)
        kinds = {parameter.kind for parameter in parameters}
        by_keyword = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        named = [parameter.name for parameter in by_keyword]
        with under("python"):
            if Parameter.POSITIONAL_ONLY in kinds:
                raise InputError(f"inputs are passed by name. Remove the / from '{function}'.")
            required = [p.name for p in by_keyword if p.default is Parameter.empty]
            check_arguments(function, required, handed)
        matched, shaping = keywords(handed, named), scope.inputs.shaping
        unused = [name for name in scope.inputs.names if name not in {*matched, *shaping}]
        left = [name for name in named if name not in matched.values()]
        if Parameter.VAR_KEYWORD in kinds or not (unused and left):
            return ()
        return (
            f"'{function}' does not take the input {', '.join(unused)}, and keeps its default "
            f"for {', '.join(left)}. Check the spelling.",
        )
