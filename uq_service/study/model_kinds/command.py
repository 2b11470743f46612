"""An external program as a study's model."""

import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from uq_service.axes import axes_of, units_of
from uq_service.errors import InputError, Key, under
from uq_service.models.command import INPUTS, Command
from uq_service.models.command_template import Template
from uq_service.models.external import STDERR, STDOUT, ExternalModel
from uq_service.models.programs import is_program, with_parts
from uq_service.models.python_source import imported_files
from uq_service.models.sources import Sources, digest
from uq_service.study.model_kind import Scope
from uq_service.study.model_kinds._command_doubts import doubts
from uq_service.study.model_kinds._command_output import (
    CommandOutput,
    Text,
    described,
    inside_run_folder,
)
from uq_service.study.model_kinds._external import (
    MOST_OUTPUTS,
    ExternalKind,
    by_name,
    name_in_run_folder,
    output_names,
    unclaimed,
)

_TEMPLATE_ENDINGS = (".template", ".tmpl", ".tpl")
_SHELL_WORDS = ("|", "<", ">", ">>", "2>", "2>&1", "&&", "||")


@dataclass
class _Contents:
    """What is in a run's folder, and what the model consists of, as far as it has been read."""

    written: set[str]
    copies: dict[str, Path]
    templates: dict[str, Template]
    own: list[Path]
    installed: list[Path]

    @property
    def names(self) -> set[str]:
        return {*self.written, *self.copies, *self.templates}


class Kind(ExternalKind):
    """A program that reads inputs.json or filled-in templates, in a folder of its own."""

    command: list[Text | list[Text]] = Field(
        min_length=1,
        max_length=1000,
        description="The program and its arguments, or a list of such commands; no shell.",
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
        {}, description="Further environment variables; they may hold {{placeholders}}."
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
            "outputs": [described(reading) for reading in command.readings.values()],
            "stdin": self.stdin,
            "environment": self.environment,
            "version": self.version,
        }
        model = ExternalModel(
            command,
            Sources(scope.files.folder, own),
            settings,
            label="; ".join(" ".join(words) for _, words in self._programs())[:100],
            nominal=scope.inputs.nominal,
            categories=scope.inputs.categories,
            policy=self.policy(keep_folders=self.keep_folders),
        )
        model.units = units_of(self.outputs, scope.axes)
        model.warnings = doubts(command, scope.inputs)
        return model

    def _command(self, scope: Scope) -> tuple[Command, list[Path], list[Path]]:
        """The command, the model's own files, and the installed programs that it runs."""
        handed, readings = self.handed(scope), {}
        with under("outputs"):
            for name, axis in axes_of(self.outputs, scope.axes).items():
                with under(name):
                    readings[name] = self.outputs[name].reading(name, axis)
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

        contents = _Contents(written, copies, templates, own, [])
        programs: list[list[Path | Template]] = []
        for key, words in self._programs():
            programs.append([])
            for number, word in enumerate(words):
                with under(*key, number):
                    programs[-1].append(self._argument(word, not number, contents, scope))
        environment = {}
        for name, text in self.environment.items():
            with under("environment", name):
                environment[name] = Template.lenient(text, handed)

        stdin = self._stdin({INPUTS, *templates, *copies})
        command = Command(
            self.columns(scope), programs, readings, templates, copies, stdin, environment
        )
        return command, own, contents.installed

    def _programs(self) -> list[tuple[Key, list[str]]]:
        """Each command's place in the study, and its words."""
        words = [entry for entry in self.command if isinstance(entry, str)]
        if len(words) == len(self.command):
            return [(("command",), words)]
        for number, entry in enumerate(self.command):
            if isinstance(entry, str) or not entry:
                raise InputError(
                    "in a list of commands, each is a list that starts with its program, as in "
                    "[[./mesh], [ccx, beam]].",
                    key=("command", number),
                )
        return [(("command", number), list(entry)) for number, entry in enumerate(self.command)]

    def _argument(
        self, word: str, first: bool, contents: _Contents, scope: Scope
    ) -> Path | Template:
        """One word of a command; any file that it names joins the `contents`."""
        if word in _SHELL_WORDS:
            raise InputError(
                f"'{word}' needs a shell, and there is none. Use a list of commands, `stdin` and "
                "`pattern`, or put the line in a script."
            )
        file = _program(word, scope) if first else _file_named(word, scope)
        data = bool(not first and file and not is_program(file))
        provided = not first and os.path.normpath(word) in contents.names
        nested = [n for n in (*contents.copies, *contents.templates) if n.endswith(os.sep + word)]
        if nested and not file and not provided:
            raise InputError(
                f"a run's folder is laid out like the study's, so write '{nested[0]}'."
            )
        # An absolute path may name a log or a shared result, which is not the model.
        if file is None or provided or (data and os.path.isabs(word)):
            return Template(word, self.handed(scope))
        if data:
            # A copy, because the solver may write to it.
            name, path = name_in_run_folder(word), scope.files.find(word)
            if contents.copies.get(name) != path:
                contents.copies[unclaimed(name, contents.names)] = path
                contents.own.append(path)
            return Template(name, ())
        if _is_own(word, file, scope):
            for part in with_parts(file, [file.parent]):
                scope.files.find(os.path.relpath(part, scope.files.folder))
                contents.own.append(part)
            return file
        python = file.suffix == ".py"
        contents.installed += sorted(imported_files(file, [file.parent])) if python else [file]
        return Template(word if self._on_path(word) else str(file), ())

    def _stdin(self, provided: set[str]) -> str | None:
        if self.stdin is None:
            return None
        with under("stdin"):
            name = inside_run_folder(self.stdin)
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
