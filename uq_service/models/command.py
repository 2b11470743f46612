"""A program that runs in a folder of its own, with no shell."""

import json
import os
import re
import subprocess
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from uq_service.errors import RunError
from uq_service.models.command_outputs import Reading, Results
from uq_service.models.command_template import Template
from uq_service.models.external import STDERR, STDOUT
from uq_service.models.host import RunFailed, Simulator
from uq_service.models.protocol import Array
from uq_service.models.sources import IN_PLACE, copy_into, relocated
from uq_service.models.warden import adopt_orphans, end_descendants

INPUTS, OUTPUTS = "inputs.json", "outputs.json"


@dataclass
class Command(Simulator):
    """In `arguments`, a Path is one of the model's files; the other mappings are by run file."""

    input_names: tuple[str, ...]
    arguments: list[Path | Template]
    readings: Mapping[str, Reading]
    templates: Mapping[str, Template] = field(default_factory=dict)
    copies: Mapping[str, Path] = field(default_factory=dict)
    stdin: str | None = None
    environment: Mapping[str, str] = field(default_factory=dict)
    _root: Path = IN_PLACE

    def __post_init__(self) -> None:
        self.output_names = tuple(self.readings)
        self._warnings: list[str] = []

    def load(self, root: Path) -> None:
        self._root = root
        os.environ.update(self.environment)
        # A script's imports must not leave files beside the study.
        os.environ.setdefault("PYTHONDONTWRITEBYTECODE", "1")
        adopt_orphans()

    def run(self, x: Array, folder: Path | None) -> Array:
        assert folder
        self._warnings = []
        values = self.values(x[0])
        try:
            self._prepare(folder, values)
        except OSError as error:
            # A full disk says nothing about the point, and would fail every other one too.
            raise RunError(f"cannot fill the run's folder: {error}.") from None
        if status := self._execute(folder, values):
            raise RunFailed.from_status(status)
        results = Results(folder)
        self._warnings = results.warnings
        return np.array([[results.read(reading) for reading in self.readings.values()]])

    def remarks(self) -> list[str]:
        # Without their line numbers, the warnings of many runs are counted as one.
        texts = (re.sub(r"^Line \d+", "A line", text) for text in self._warnings)
        return [f'the table reader said: "{text.rstrip(".")}"' for text in texts]

    def _prepare(self, folder: Path, values: dict[str, float]) -> None:
        copy_into(folder, self.copies, self._root)
        if self.copies:
            # Results that came with a copied folder would pass for this run's.
            for reading in self.readings.values():
                (folder / reading.file).unlink(missing_ok=True)
        (folder / INPUTS).write_bytes(json.dumps(values, ensure_ascii=False).encode() + b"\n")
        for name, template in self.templates.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            template.write(folder / name, values)

    def _execute(self, folder: Path, values: dict[str, float]) -> int:
        arguments = [
            str(relocated(part, self._root)) if isinstance(part, Path) else part.fill(values)
            for part in self.arguments
        ]
        os.environ["PWD"] = str(folder)
        with ExitStack() as files:
            stdin = files.enter_context((folder / self.stdin).open("rb")) if self.stdin else None
            out, err = (files.enter_context((folder / n).open("wb")) for n in (STDOUT, STDERR))
            try:
                process = subprocess.Popen(
                    arguments, stdin=stdin, stdout=out, stderr=err, cwd=folder
                )
            except OSError as error:
                raise RunError(
                    f"cannot start '{arguments[0]}': {error.strerror}. It must be a program for "
                    "this machine, or a script whose first line (#!) names an interpreter and "
                    "has no Windows line end."
                ) from None
            status = process.wait()
        end_descendants()
        return status
