"""An external program as a study's model."""

import os
import re
import shutil
import sys
from dataclasses import astuple
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from uq_service.errors import InputError, under
from uq_service.models.command import INPUTS, OUTPUTS, Command
from uq_service.models.command_outputs import Reading, Take
from uq_service.models.command_template import Template
from uq_service.models.external import STDERR, STDOUT, ExternalModel
from uq_service.models.programs import is_program, with_parts
from uq_service.models.python_source import imported_files
from uq_service.models.seeding import SEED
from uq_service.models.sources import Sources, digest
from uq_service.study.model_kind import Scope
from uq_service.study.model_kinds._external import (
    MOST_OUTPUTS,
    ExternalKind,
    Output,
    by_name,
    name_in_run_folder,
    output_names,
    unclaimed,
)

_TEMPLATE_ENDINGS = (".template", ".tmpl", ".tpl")
_SHELL_WORDS = ("|", "<", ">", ">>", "2>", "2>&1", "&&", "||")

Text = Annotated[str, Field(coerce_numbers_to_str=True, max_length=100_000, pattern=r"^[^\x00]*$")]


class CommandOutput(Output):
    file: Text | None = Field(
        None, description="The file to read; outputs.json, or standard output for a pattern."
    )
    pattern: str | None = Field(
        None,
        min_length=1,
        max_length=1000,
        description="A regular expression. The number follows it, or is its one group.",
    )
    key: Text | None = Field(None, description="A JSON key, or a path such as tip.stress.")
    column: Text | None = Field(None, description="A column of a table.")
    take: Take | None = Field(None, description="Which of several values; by default the last.")

    def reading(self, name: str) -> Reading:
        if sum(way is not None for way in (self.pattern, self.key, self.column)) > 1:
            raise InputError("give only one of `pattern`, `key` and `column`.")
        with under("file"):
            file = _inside_run_folder(self.file) if self.file is not None else None
        if self.pattern is not None:
            try:
                groups = re.compile(self.pattern).groups
            except (re.error, RecursionError, OverflowError) as error:
                advice = f"this is not a regular expression ({error}). Put \\ before ( ) [ * +."
                raise InputError(advice, key=("pattern",)) from None
            if groups > 1:
                advice = "only the number may be in a group. Write the others as (?:...)."
                raise InputError(advice, key=("pattern",))
            return Reading(file or STDOUT, "pattern", self.pattern, self.take)
        if self.column is not None:
            return Reading(file or STDOUT, "column", self.column, self.take)
        return Reading(file or OUTPUTS, "key", name if self.key is None else self.key, self.take)


class Kind(ExternalKind):
    """A program that reads inputs.json or filled-in templates, in a folder of its own."""

    command: list[Text] = Field(
        min_length=1, max_length=1000, description="The program and its arguments; no shell."
    )
    outputs: dict[str, CommandOutput] = Field(
        min_length=1,
        max_length=MOST_OUTPUTS,
        description="The keys of outputs.json, or by name where to read each output.",
    )
    templates: list[str] = Field(
        [], max_length=1000, description="Files whose {{placeholders}} are filled in for each run."
    )
    stdin: Text | None = Field(None, description="A file in the run's folder to use as input.")
    environment: dict[Annotated[str, Field(pattern=r"^[^=\x00]+$")], Text] = Field(
        {}, description="Further environment variables."
    )
    keep_folders: bool = Field(False, description="Also keep the folders of successful runs.")

    @field_validator(
        "outputs", mode="before", json_schema_input_type=list[str] | dict[str, CommandOutput]
    )
    @classmethod
    def _by_name(cls, outputs: Any) -> Any:
        return by_name(outputs)

    def check(self, scope: Scope) -> tuple[str, ...]:
        self._command(scope)
        return output_names(self.outputs, scope)

    def build(self, scope: Scope) -> ExternalModel:
        command, own, installed = self._command(scope)
        settings = {
            "command": self.command,
            "installed": [digest(path) if os.access(path, os.R_OK) else "" for path in installed],
            "templates": self.templates,
            "copies": sorted(command.copies),
            "outputs": [astuple(reading) for reading in command.readings.values()],
            "stdin": self.stdin,
            "environment": self.environment,
            "version": self.version,
        }
        model = ExternalModel(
            command,
            Sources(scope.files.folder, own),
            settings,
            label=" ".join(self.command)[:100],
            policy=self.policy(keep_folders=self.keep_folders),
        )
        model.units = {name: output.unit for name, output in self.outputs.items() if output.unit}
        model.warnings = _doubts(command, scope)
        return model

    def _command(self, scope: Scope) -> tuple[Command, list[Path], list[Path]]:
        """The command, the model's own files, and the installed programs that it runs."""
        handed, readings = self.handed(scope), {}
        for name, output in self.outputs.items():
            with under("outputs", name):
                readings[name] = output.reading(name)
        written = {INPUTS, STDOUT, STDERR} | {reading.file for reading in readings.values()}
        copies = self.copies(scope, written)
        own = list(copies.values())
        templates: dict[str, Template] = {}
        for number, entry in enumerate(self.templates):
            with under("templates", number):
                own.append(scope.files.find(entry))
                name = name_in_run_folder(entry)
                name = os.path.splitext(name)[0] if name.endswith(_TEMPLATE_ENDINGS) else name
                name = unclaimed(name, {*written, *copies, *templates} - {INPUTS})
                templates[name] = Template.read(own[-1], handed)

        installed: list[Path] = []
        arguments: list[Path | Template] = []
        for number, word in enumerate(self.command):
            with under("command", number):
                if word in _SHELL_WORDS:
                    raise InputError(
                        f"'{word}' needs a shell, and there is none. Use `stdin` and `pattern`, "
                        "or put the line in a script."
                    )
                file = _file_named(word, scope) if number else _program(word, scope)
                data = bool(number and file and not is_program(file))
                provided = number and os.path.normpath(word) in {*written, *copies, *templates}
                nested = [name for name in (*copies, *templates) if name.endswith(os.sep + word)]
                if nested and not file and not provided:
                    raise InputError(
                        f"a run's folder is laid out like the study's, so write '{nested[0]}'."
                    )
                # An absolute path may name a log or a shared result, which is not the model.
                if file is None or provided or (data and os.path.isabs(word)):
                    arguments.append(Template(word, handed))
                elif data:
                    # A copy, because the solver may write to it.
                    name = unclaimed(name_in_run_folder(word), {*written, *copies, *templates})
                    own.append(scope.files.find(word))
                    copies[name] = own[-1]
                    arguments.append(Template(name, ()))
                elif _is_own(word, file, scope):
                    for part in with_parts(file, [file.parent]):
                        scope.files.find(os.path.relpath(part, scope.files.folder))
                        own.append(part)
                    arguments.append(file)
                else:
                    python = file.suffix == ".py"
                    installed += sorted(imported_files(file, [file.parent])) if python else [file]
                    arguments.append(Template(word if self._on_path(word) else str(file), ()))

        stdin = self._stdin({INPUTS, *templates, *copies})
        command = Command(
            self.columns(scope), arguments, readings, templates, copies, stdin, self.environment
        )
        return command, own, installed

    def _stdin(self, provided: set[str]) -> str | None:
        if self.stdin is None:
            return None
        with under("stdin"):
            name = _inside_run_folder(self.stdin)
            if not any(map(Path(name).is_relative_to, provided)):
                raise InputError(
                    f"'{name}' will not be in the run's folder. "
                    "List it under `templates` or `files`."
                )
        return name

    def _on_path(self, word: str) -> bool:
        """Whether each machine should look the program up for itself."""
        plain = os.sep not in word and "PATH" not in self.environment
        return plain and shutil.which(word) is not None


def _program(word: str, scope: Scope) -> Path:
    if os.sep in word:
        if " " in word and not (scope.files.folder / word).exists():
            raise InputError("give the program and each argument as an entry of the list.")
        # Links are kept: a virtual environment's Python is one.
        path = Path(os.path.normpath(scope.files.folder / os.path.expanduser(word)))
        if not os.path.exists(path):
            scope.files.find(word)
        if not path.is_file() or not os.access(path, os.X_OK):
            raise InputError(
                f"'{word}' is not executable. Run `chmod +x` on it, or put its interpreter first."
            )
        return path
    if found := shutil.which(word) or (word in ("python", "python3") and sys.executable):
        return Path(found).absolute()
    if _file_named(word, scope):
        advice = f"Write ./{word} for the file beside the study."
    elif " " in word:
        advice = "Give the program and each argument as an entry of the list."
    else:
        advice = "Install it, or give its path."
    raise InputError(f"the program '{word[:100]}' is not on the PATH. {advice}")


def _file_named(word: str, scope: Scope) -> Path | None:
    path = os.path.normpath(scope.files.folder / word)
    return Path(path) if os.path.isfile(path) else None


def _is_own(word: str, path: Path, scope: Scope) -> bool:
    """Whether the file travels with the study; an installed program does not."""
    if os.sep not in word and path != scope.files.folder / word:
        return False
    if path.resolve().is_relative_to(scope.files.folder):
        return True
    beside = Path(os.path.normpath(scope.files.folder / word)) == path
    return beside and not os.path.isabs(word) and not path.is_symlink()


def _inside_run_folder(written: str) -> str:
    name = os.path.normpath(written)
    if name == "." or os.path.isabs(name) or ".." in Path(name).parts:
        raise InputError(
            f"'{written}' is not inside the run's folder, so runs would share it. "
            "Give a relative path."
        )
    return name


def _doubts(command: Command, scope: Scope) -> tuple[str, ...]:
    texts = [
        *command.templates.values(),
        *(a for a in command.arguments if isinstance(a, Template)),
    ]
    placeholders = [place for text in texts for place in text.placeholders.values()]
    used = {name for place in placeholders for name in place.formula.names}
    scatter = scope.inputs.random_names
    varied = (*scatter, SEED) if command.stochastic else scatter
    doubts = []
    if command.templates and (unused := [name for name in varied if name not in used]):
        doubts.append(
            f"No template holds {', '.join(unused)}, which the solver then sees only if it reads "
            f"{INPUTS}."
        )
    rounded = {p.text for p in placeholders if p.rounds and set(p.formula.names) & set(scatter)}
    if rounded:
        doubts.append(
            f"The format of {', '.join(f'{{{{{text}}}}}' for text in sorted(rounded))} rounds the "
            "inputs, which can spoil derivatives and FORM. Leave it out for full precision."
        )
    return tuple(doubts)
