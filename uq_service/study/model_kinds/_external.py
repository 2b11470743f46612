"""What the kinds of model that run the user's own code have in common."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field

from uq_service.axes import Output, axes_of
from uq_service.curves import columns_of
from uq_service.errors import InputError, under
from uq_service.formulas.labels import Categories
from uq_service.formulas.syntax import check_name
from uq_service.models.external import RunPolicy
from uq_service.models.seeding import SEED, SEED_COLUMN, check_seed_is_free
from uq_service.models.sources import files_in
from uq_service.study.model_kind import ModelKind, Scope

MOST_OUTPUTS = 10_000
#: Waiting is counted in milliseconds, in 32 bits.
_LONGEST_TIMEOUT = 2_000_000


def by_name(outputs: Any) -> Any:
    """Turn `outputs: [a, b]` into the mapping that it abbreviates."""
    if isinstance(outputs, dict):
        return {name: {} if entry is None else entry for name, entry in outputs.items()}
    if not isinstance(outputs, list) or not all(isinstance(name, str) for name in outputs):
        raise InputError("should be a list of names, such as [y], or a mapping by name.")
    if len(set(outputs)) < len(outputs):
        raise InputError("an output is listed twice. Remove one.")
    return {name: {} for name in outputs}


class ExternalKind(ModelKind):
    runs_code: ClassVar[bool] = True

    files: list[str] = Field(
        [],
        max_length=1000,
        description="Further files and folders that the model reads. Editing one makes new runs.",
    )
    version: str | float | None = Field(
        None, description="Any label; changing it makes new runs. Use it for a solver's release."
    )
    timeout: float | None = Field(
        None, gt=0, le=_LONGEST_TIMEOUT, description="Seconds after which a run is ended as failed."
    )
    retries: int = Field(0, ge=0, le=100, description="Further attempts at a run that fails.")
    cores: int = Field(1, ge=1, le=4096, description="The cores that one run keeps busy.")
    give_up_after: int = Field(
        RunPolicy.give_up_after,
        ge=0,
        le=1_000_000,
        description="Stop the study if so many first runs all fail; 0 never stops.",
    )
    stochastic: bool = Field(
        False,
        description="The model draws its own random numbers, and is handed a `seed` if it "
        "takes one.",
    )

    def is_stochastic(self, scope: Scope) -> bool:
        return self.stochastic

    def columns(self, scope: Scope) -> tuple[str, ...]:
        """The simulator's `input_names`."""
        return scope.inputs.names + (SEED_COLUMN,) * self.stochastic

    def handed(self, scope: Scope) -> Categories:
        """The names under which a run is handed its values, with each category's labels."""
        if self.stochastic:
            check_seed_is_free(scope.inputs.names)
        return (
            dict.fromkeys(scope.inputs.names + (SEED,) * self.stochastic, ())
            | scope.inputs.categories
        )

    def policy(self, *, keep_folders: bool = False) -> RunPolicy:
        return RunPolicy(self.timeout, self.retries, self.cores, self.give_up_after, keep_folders)

    def named_files(self, scope: Scope) -> dict[str, Path]:
        """The entries of `files`, as written and as found."""
        found = {}
        for number, written in enumerate(self.files):
            with under("files", number):
                path = found[written] = scope.files.find(written)
                if scope.files.folder.is_relative_to(path):
                    raise InputError(
                        f"'{written}' holds the study itself and its results, which keep "
                        "changing. Name the model's files, or put them in a folder."
                    )
                for _ in files_in(path):
                    pass
        return found

    def copies(self, scope: Scope, reserved: set[str]) -> dict[str, Path]:
        """The entries of `files`, by their names in a run's folder."""
        copies: dict[str, Path] = {}
        for number, (written, path) in enumerate(self.named_files(scope).items()):
            with under("files", number):
                copies[unclaimed(name_in_run_folder(written), {*reserved, *copies})] = path
        return copies


def output_names(outputs: Mapping[str, Output], scope: Scope) -> tuple[str, ...]:
    """The outputs' columns."""
    with under("outputs"):
        for name in outputs:
            check_name(name)
            if name in scope.inputs.names:
                raise InputError(f"'{name}' is also an input. Rename one.")
        return columns_of(axes_of(outputs, scope.axes))


def refuse_one_value(output: Output) -> None:
    """A curve has every value, so the options that choose one do not apply."""
    for key in ("take", "at"):
        if output.over and key in output.model_fields_set:
            raise InputError(
                f"a curve keeps every value. Remove `{key}`, and ask for max(...) or at(...) of it "
                "under `derived`.",
                key=(key,),
            )


def name_in_run_folder(written: str) -> str:
    path = Path(os.path.normpath(os.path.expanduser(written)))
    return path.name if path.is_absolute() or ".." in path.parts else str(path)


def unclaimed(name: str, taken: set[str]) -> str:
    if name in taken:
        raise InputError(f"the run's folder gets another file called '{name}'. Rename one.")
    return name
