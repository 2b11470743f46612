"""Runs that were made before, as the start of active learning."""

from dataclasses import replace
from typing import Any

import numpy as np

from uq_service.analysis.problem import margins
from uq_service.errors import InputError
from uq_service.execution.evaluator import Evaluator
from uq_service.formulas.labels import with_labels_numbered
from uq_service.inputs import Inputs
from uq_service.models.dataset import Dataset, output_headings
from uq_service.models.function import FunctionModel
from uq_service.models.protocol import Array, Model
from uq_service.tables.frames import Frame, check_paired, in_order, is_frame
from .event_process import EventProcess

EarlierRuns = Dataset | Frame | tuple[Any, Any]

#: More runs slow every fit, and leave a process too little room for new ones.
_MOST_USED = 400
#: A table's rounding may move an input by this share of its spread, or a fixed one of its value.
_ROUNDED, _ROUNDED_FIXED = 1e-3, 1e-6
#: Beyond this normal score, a probability cannot be told from 1.
FURTHEST = 8


def add_earlier_runs(process: EventProcess, data: EarlierRuns) -> list[str]:
    """Give the process those that it can use, and say what was left out."""
    model, inputs = process.limit_state.model, process.limit_state.inputs
    x, y = runs_in_columns(data, model, inputs)
    usable = np.asarray(np.isfinite(x).all(axis=1))
    with np.errstate(all="ignore"):
        # A point outside a distribution does not come back from the round trip.
        scores = inputs.to_scores(np.where(usable[:, None], x, inputs.nominal))
        scores = np.clip(np.nan_to_num(scores), -FURTHEST, FURTHEST)
    usable &= (abs(inputs.from_scores(scores) - x) <= rounding(inputs)).all(axis=1)
    notes = []
    if left_out := int((~usable).sum()):
        notes.append(
            f"{left_out:,} of the {len(x):,} earlier runs are left out: an input is missing, "
            "outside its distribution, or not at its fixed value."
        )
    x, y, scores = x[usable], y[usable], scores[usable]
    rows = np.sort(np.unique(np.hstack([x, y]), axis=0, return_index=True)[1])
    if len(rows) > _MOST_USED:
        nearness = abs(margins(process.event, model, x[rows], y[rows]))
        ranks = nearness.argsort(axis=0).argsort(axis=0).min(axis=1)
        spaced = np.linspace(0, len(rows) - 1, _MOST_USED // 2).astype(int)
        kept = np.union1d(spaced, ranks.argsort(kind="stable")[: _MOST_USED // 2])
        notes.append(
            f"Only {len(kept)} of the {len(rows):,} earlier runs are used: those nearest to "
            "the limit, and an even share of the others."
        )
        rows = rows[kept]
    if len(rows):
        u = np.linalg.solve(inputs.cholesky, scores[rows].T).T.astype(float)
        process.add(u, x[rows], y[rows])
    return notes


def rounding(inputs: Inputs) -> Array:
    """How far a table's rounding may have moved each input."""
    slack = _ROUNDED_FIXED * abs(inputs.nominal)
    slack[inputs.random_columns] = [_ROUNDED * each.spread for each in inputs.marginals.values()]
    return slack


def runs_in_columns(data: EarlierRuns, model: Evaluator, inputs: Inputs) -> tuple[Array, Array]:
    """The runs in the evaluator's columns; an output that they lack is NaN."""
    x, y = _columns(data, model.model, inputs)
    return x, np.hstack([y, model.derived(np.hstack([x, y]))]) if model.derived else y


def _columns(data: EarlierRuns, model: Model, inputs: Inputs) -> tuple[Array, Array]:
    outputs = model.output_names
    if is_frame(data):
        data = Dataset.of_frame(data, inputs.names, "data", inputs.categories).naming(outputs)
    if isinstance(data, Dataset):
        data = data.with_categories(inputs.categories, "data")
        if isinstance(model, FunctionModel):
            called = dict(zip(model.returned_names, outputs, strict=True))
            data = replace(data, output_names=tuple(called.get(n, n) for n in data.output_names))
            if not set(data.output_names) & set(outputs):
                message = f"the runs give none of the outputs ({', '.join(outputs)}). Name them so."
                raise InputError(message, key=("data",))
        given, outputs = data.columns, output_headings(outputs, data.input_names)
        if missing := [name for name in inputs.random_names if name not in given]:
            raise InputError(f"the runs lack '{missing[0]}'. Add it.", key=("data",))
        for name in inputs.names + outputs:
            given.setdefault(name, np.full(len(data.x), inputs.fixed.get(name, np.nan)))
        x, y = (np.column_stack([given[name] for name in part]) for part in (inputs.names, outputs))
        return x, y
    x, y = data
    check_paired(x, y, "data")
    x = with_labels_numbered(x, inputs.categories)
    x, y = in_order(x, inputs.names, "data", inputs.fixed), in_order(y, outputs, "data")
    y = y[:, None] if y.ndim == 1 else y
    if x.ndim != 2 or x.shape[1] != len(inputs.names) or y.shape != (len(x), len(outputs)):
        raise InputError(
            f"give x of shape (n, {len(inputs.names)}) and y of shape (n, {len(outputs)}); found "
            f"{x.shape} and {y.shape}.",
            key=("data",),
        )
    return x, y
