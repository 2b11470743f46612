"""Runs of a model, read from a table."""

from collections.abc import Sequence

import numpy as np

from uq_service.errors import InputError
from uq_service.tables.table import Array, DataTable


def read_runs(
    table: DataTable, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None
) -> tuple[tuple[str, ...], tuple[str, ...], Array, Array]:
    """The inputs' names, the outputs' names, `x` and `y`, in which NaN marks a failed run.

    Left out, the inputs or the outputs are all other columns; with neither, the last is the output.
    """
    if inputs is None and outputs is None:
        outputs = table.names[-1:]
    owners: dict[int, str] = {}
    for name in (*(inputs or ()), *(outputs or ())):
        if (at := table.index(name)) in owners:
            raise InputError(
                f"column {at + 1} is wanted twice, as '{owners[at]}' and as '{name}'. Keep one.",
                file=table.file,
            )
        owners[at] = name
    if inputs is None or outputs is None:
        others = [name for name in table.names if table.index(name) not in owners]
        inputs, outputs = (others if names is None else names for names in (inputs, outputs))
    assert inputs is not None and outputs is not None
    if not inputs or not outputs:
        lacking = "an output" if inputs else "an input"
        raise InputError(f"no column is left to be {lacking}. Add one.", file=table.file)
    x = np.column_stack([table.numbers(name) for name in inputs])
    y = np.column_stack([table.numbers(name, missing=True) for name in outputs])
    for name, values in zip(outputs, y.T, strict=True):
        if np.isnan(values).all():
            raise InputError(
                f"column '{name}' holds no result. Fill it in, or leave it out of the outputs.",
                file=table.file,
            )
    return tuple(inputs), tuple(outputs), x, y
