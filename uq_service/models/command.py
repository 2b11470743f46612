"""A program, or several in turn, that run in a folder of their own with no shell."""

import json
import os
import subprocess
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from uq_service.curves import columns_of
from uq_service.errors import RunError
from uq_service.models.command_outputs import UNREADABLE, Reading, Results
from uq_service.models.command_template import Placeholder, Template
from uq_service.models.external import STDERR, STDOUT
from uq_service.models.host import RunFailed, Simulator
from uq_service.models.protocol import Array
from uq_service.models.sources import IN_PLACE, copy_into, relocated
from uq_service.models.warden import adopt_orphans, end_descendants
from uq_service.tables.names import split_unit

INPUTS, OUTPUTS = "inputs.json", "outputs.json"
_UNCHECKED_MEAN = (
    "`take: mean` weighed all rows alike, and the stored run does not say whether they were evenly "
    "spaced; `take: time_mean` gives the mean over time"
)


@dataclass
class Command(Simulator):
    """In `programs`, a Path is one of the model's files; the other mappings are by run file."""

    input_names: tuple[str, ...]
    programs: list[list[Path | Template]]
    readings: Mapping[str, Reading]
    templates: Mapping[str, Template] = field(default_factory=dict)
    copies: Mapping[str, Path] = field(default_factory=dict)
    stdin: str | None = None
    environment: Mapping[str, Template] = field(default_factory=dict)
    _root: Path = IN_PLACE

    def __post_init__(self) -> None:
        self.output_names = columns_of({name: each.axis for name, each in self.readings.items()})
        self._remarks: list[str] = []

    def placeholders(self) -> list[Placeholder]:
        arguments = (
            part for parts in self.programs for part in parts if isinstance(part, Template)
        )
        texts = [*self.templates.values(), *arguments, *self.environment.values()]
        return [place for text in texts for place in text.placeholders.values()]

    @property
    def revised(self) -> bool:
        return (
            any(place.free for place in self.placeholders())
            or any(text.placeholders for text in self.environment.values())
            or any(reading.how == "column" for reading in self.readings.values())
        )

    def carry_over(self, point: Array, cause: str | None, remarks: list[str]) -> list[str] | None:
        columns = [reading for reading in self.readings.values() if reading.how == "column"]
        values = self.values(point)
        try:
            overran = any(place.is_shortened(values) for place in self.placeholders())
        except RunFailed:
            return None
        if (
            overran
            # These were passed on unfilled.
            or any(text.placeholders for text in self.environment.values())
            # Any column of that name answered, whatever its brackets held.
            or any(split_unit(reading.what)[1] for reading in columns)
            or (columns and cause and cause.endswith(UNREADABLE))
        ):
            return None
        if not cause and any(reading.take == "mean" for reading in columns):
            return [*remarks, _UNCHECKED_MEAN]
        return remarks

    def arguments(self, values: Mapping[str, float]) -> list[list[str]]:
        """Each program's command line."""
        return [
            [
                str(relocated(part, self._root)) if isinstance(part, Path) else part.fill(values)
                for part in parts
            ]
            for parts in self.programs
        ]

    def load(self, root: Path) -> None:
        self._root = root
        # A script's imports must not leave files beside the study.
        os.environ.setdefault("PYTHONDONTWRITEBYTECODE", "1")
        adopt_orphans()

    def run(self, x: Array, folder: Path | None) -> Array:
        assert folder
        self._remarks = []
        values = self.values(x[0])
        try:
            self._prepare(folder, values)
        except OSError as error:
            # A full disk says nothing about the point, and would fail every other one too.
            raise RunError(f"cannot fill the run's folder: {error}.") from None
        os.environ.update({name: text.fill(values) for name, text in self.environment.items()})
        os.environ["PWD"] = str(folder)
        for number, arguments in enumerate(self.arguments(values), 1):
            if status := self._execute(arguments, folder):
                which = f" in command {number}" if len(self.programs) > 1 else ""
                raise RunFailed.from_status(status, which)
        results = Results(folder)
        self._remarks = results.remarks
        return np.hstack([results.read(each).value for each in self.readings.values()])[None]

    def remarks(self) -> list[str]:
        return self._remarks

    def _prepare(self, folder: Path, values: dict[str, float]) -> None:
        copy_into(folder, self.copies, self._root)
        if self.copies:
            # Results that came with a copied folder would pass for this run's.
            for name in (STDOUT, STDERR, *(reading.file for reading in self.readings.values())):
                (folder / name).unlink(missing_ok=True)
        (folder / INPUTS).write_bytes(json.dumps(values, ensure_ascii=False).encode() + b"\n")
        for name, template in self.templates.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            template.write(folder / name, values)

    def _execute(self, arguments: list[str], folder: Path) -> int:
        with ExitStack() as files:
            stdin = files.enter_context((folder / self.stdin).open("rb")) if self.stdin else None
            out, err = (files.enter_context((folder / n).open("ab")) for n in (STDOUT, STDERR))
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
