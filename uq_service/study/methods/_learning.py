"""What the two steps that learn actively share."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from pydantic import Field

from uq_service.analysis.learning.active_learning import BATCH, MOST_BATCH, LearningResult, Stage
from uq_service.analysis.probability.estimate import Probability
from uq_service.events import Event
from uq_service.exhibits.kinds import Chart, Layer, Panel, Table
from uq_service.study.methods._probability import describe
from uq_service.study.step import Context, Outcome

BATCH_OPTION: Any = Field(
    BATCH, ge=1, le=MOST_BATCH, description="Runs made at a time; set it to the number of workers."
)
_UNVERIFIED = (
    "This estimate rests on a Gaussian process and is unverified: its interval holds the "
    "process's own idea of its error, which a kink or an unseen failure region can belie. {}"
)
#: The chart shows this many powers of ten on each side of the estimate.
_DECADES = 2


def described(result: Probability, context: Context, event: Event, remedy: str) -> Outcome:
    """The common description; of an unverified estimate, only true runs are listed as failures."""
    outputs = context.model().output_names
    if not isinstance(result, LearningResult) or result.basis == "verified":
        return describe(result, context, event, outputs)
    result = replace(result, warnings=(_UNVERIFIED.format(remedy), *result.warnings))
    outcome = describe(result, context, event, outputs)
    exhibits = dict(outcome.exhibits)
    if runs := result.observed:
        order = np.argsort(np.square(runs.u).sum(axis=1), kind="stable")
        values = np.hstack([runs.x, runs.y])[order].T
        columns = dict(zip(context.inputs.names + outputs, values, strict=True))
        exhibits["failures"] = Table("Runs in the event, the most likely first", columns, False)
    return replace(outcome, exhibits=exhibits)


def convergence(stages: Sequence[Stage], final: Probability) -> Outcome:
    """The estimate after each batch, as a field, series, a chart and a table."""
    rows = [asdict(stage) for stage in stages]
    columns = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    title = "The estimate as runs are added"
    exhibits: dict[str, Table | Chart] = {"stages": Table(title, columns, shown=False)}
    if len(rows) > 1 and 0 < (p := final.probability) < 1:
        line, low, high = (
            np.clip(columns[key], p / 10**_DECADES, p * 10**_DECADES)
            for key in ("probability", "low", "high")
        )
        layers = [Layer("line", columns["runs"], line, "Gaussian process", low=low, high=high)]
        if final.basis != "surrogate":
            layers.append(Layer("hline", y=[p], label="final estimate", tone="alert"))
        panel = Panel(layers, "runs of the model", "probability", log_y=True)
        caption = "The band holds the process's error and the sampling error. Far values are cut."
        exhibits["convergence"] = Chart(title, [panel], caption)
    series = {f"stage_{key}": column.tolist() for key, column in columns.items()}
    return Outcome({"stages": rows}, [], exhibits=exhibits, series=series)


def idle_workers(context: Context, batch: int) -> list[str]:
    """A warning if the batches left workers waiting for a costly model."""
    executor = context.session.executor
    workers = executor.workers
    if not context.model().model.costly or not executor.describe()["ray"] or not batch % workers:
        return []
    return [
        f"Batches of {batch} runs left some of the {workers} workers idle. Set `batch: "
        f"{min(workers, MOST_BATCH)}` to keep them busy; other points are then chosen."
    ]
