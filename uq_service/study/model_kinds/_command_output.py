"""Where a study says that one of a program's outputs is to be read."""

import os
import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

from pydantic import Field, WithJsonSchema

from uq_service.axes import Output
from uq_service.curves import Axis
from uq_service.errors import InputError, under
from uq_service.models.command import OUTPUTS
from uq_service.models.command_columns import Selection
from uq_service.models.command_outputs import Reading
from uq_service.models.external import STDOUT
from uq_service.models.takes import OVER_TIME, Take
from uq_service.study.model_kinds._external import refuse_one_value

Text = Annotated[str, Field(coerce_numbers_to_str=True, max_length=100_000, pattern=r"^[^\x00]*$")]
_NameOrNumber = Annotated[
    Text, WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "integer"}]})
]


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
    column: _NameOrNumber | None = Field(
        None, description="A table's column, by name or number from 1."
    )
    block: str | None = Field(
        None,
        min_length=1,
        max_length=1000,
        description="A regular expression for the table's title. A group in it is the time.",
    )
    row: float | None = Field(None, description="Only the rows that start with this number.")
    along: _NameOrNumber | None = Field(
        None,
        description="The column of times, if not `time` or `t`. For a curve, the solver's own "
        "steps: a column, a key or a pattern, as the values are.",
    )
    take: Take | None = Field(None, description="Which of several values; by default the last.")
    at: float | None = Field(None, description="Take the value at this time, interpolated.")
    failed_value: float | None = Field(
        None, description="What the program writes here when it fails, such as -1."
    )

    def reading(self, name: str, axis: Axis | None = None) -> Reading:
        refuse_one_value(self)
        return replace(self._place(name), failed_value=self.failed_value, axis=axis)

    def _place(self, name: str) -> Reading:
        if sum(way is not None for way in (self.pattern, self.key, self.column)) > 1:
            raise InputError("give only one of `pattern`, `key` and `column`.")
        with under("file"):
            file = inside_run_folder(self.file) if self.file is not None else None
        selection = Selection(self.block, self.row, self.along, self.at)
        if self.column is not None:
            self._check_selection()
            return Reading(file or STDOUT, "column", self.column, self.take, selection)
        given = [key for key, value in asdict(selection).items() if value is not None]
        given = [key for key in given if not (key == "along" and self.over)]
        if given or self.take in OVER_TIME:
            key = given[0] if given else "take"
            raise InputError("this applies to a table. Name its `column`.", key=(key,))
        if self.pattern is not None:
            with under("pattern"):
                _check_pattern(self.pattern)
            with under("along"):
                _check_pattern(self.along or "")
            return Reading(file or STDOUT, "pattern", self.pattern, self.take, selection)
        key = name if self.key is None else self.key
        return Reading(file or OUTPUTS, "key", key, self.take, selection)

    def _check_selection(self) -> None:
        if self.block is not None:
            with under("block"):
                _check_pattern(self.block)
        if self.at is not None and self.take is not None:
            raise InputError("give `at` or `take`, not both.", key=("at",))
        timed = self.over or self.at is not None or self.take in (*OVER_TIME, "mean")
        if self.along is not None and not timed:
            raise InputError(
                "no time is needed here. Add `over`, `at`, or `take: time_mean` or `integral`.",
                key=("along",),
            )


def described(reading: Reading) -> list[object]:
    """For the model's key, which an option that is left out must not change."""
    options = asdict(reading.selection) | {"failed_value": reading.failed_value}
    # A curve's axis is in the key by the names of its columns. Its unit can fail a run.
    options["axis_unit"] = reading.axis.unit or None if reading.axis else None
    chosen = {key: value for key, value in options.items() if value is not None}
    return [reading.file, reading.how, reading.what, reading.take, *([chosen] if chosen else [])]


def inside_run_folder(written: str) -> str:
    name = os.path.normpath(written)
    if name == "." or os.path.isabs(name) or ".." in Path(name).parts:
        raise InputError(
            f"'{written}' is not inside the run's folder, so runs would share it. "
            "Give a relative path."
        )
    return name


def _check_pattern(pattern: str) -> None:
    try:
        groups = re.compile(pattern).groups
    except (re.error, RecursionError, OverflowError) as error:
        advice = f"this is not a regular expression ({error}). Put \\ before ( ) [ * +."
        raise InputError(advice) from None
    if groups > 1:
        raise InputError("only the number may be in a group. Write the others as (?:...).")
