"""One run of a study's model, with all that went in and came out."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from uq_service.curves import Axis, grouped, quantity_of
from uq_service.errors import InputError, under
from uq_service.execution.evaluator import Evaluator
from uq_service.execution.single import nominal_run, run_afresh, stored_point
from uq_service.execution.store import Store
from uq_service.formulas.labels import labelled, position
from uq_service.models.command import Command
from uq_service.models.command_columns import solver_text
from uq_service.models.command_outputs import Results
from uq_service.models.external import STDERR, STDOUT, ExternalModel
from uq_service.models.host import Failure, RunFailed
from uq_service.models.protocol import Array
from uq_service.study.loader import Study, placed_in
from uq_service.study.sources import refuse_workspace_among_sources


@dataclass(frozen=True)
class Excerpt:
    """A file's lines, and the numbers from 1 of those that matter."""

    file: str
    lines: list[str]
    marked: Sequence[int] = ()


@dataclass(frozen=True)
class Output:
    value: float | Array
    unit: str = ""
    #: Where it was read, or why it could not be.
    source: Excerpt | None = None
    note: str = ""
    axis: Axis | None = None


@dataclass
class Trial:
    inputs: dict[str, Any]
    outputs: dict[str, Output] = field(default_factory=dict)
    #: None where an output that the event needs is missing.
    events: dict[str, bool | None] = field(default_factory=dict)
    decks: list[Excerpt] = field(default_factory=list)
    environment: dict[str, str] = field(default_factory=dict)
    commands: list[list[str]] = field(default_factory=list)
    printed: list[Excerpt] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failure: Failure | None = None
    folder: Path | None = None


def try_study(
    study: Study, workspace: Path, run: str | None = None, *, coarse: bool = False
) -> Trial:
    """Run the model, or the coarse one, at the nominal inputs, or at those of the stored `run`."""
    plan = study.plan
    key, kind = ("coarse_model", plan.coarse_model) if coarse else ("model", plan.model)
    if kind is None:
        raise InputError(f"the study has no `{key}` to try.", file=study.document.file)
    refuse_workspace_among_sources(study, workspace)
    with placed_in(study.document), under(key):
        model = kind.build(plan.scope)
    if isinstance(model, ExternalModel):
        trial, y = _external(model, plan.inputs.nominal, workspace, run)
    elif run is not None:
        raise InputError("this kind of model has no stored runs. Leave --run out.")
    else:
        evaluator = Evaluator(model, seed=study.seed)
        y = evaluator(plan.inputs.nominal[None])[0]
        trial = Trial(
            labelled(
                dict(zip(plan.inputs.names, plan.inputs.nominal.tolist(), strict=True)),
                plan.inputs.categories,
            )
        )
        trial.warnings = evaluator.warnings()
    if trial.failure is None and np.isnan(y).any():
        column = model.output_names[int(np.argmax(np.isnan(y)))]
        trial.failure = Failure(f"'{quantity_of(column)}' is undefined")
    values = {name: trial.inputs[name] for name in model.input_names}
    values |= {n: position(values[n], n, labels) for n, labels in plan.inputs.categories.items()}
    values |= dict(zip(model.output_names, y.tolist(), strict=True))
    if (derived := plan.derived.over(tuple(values))).names:
        found = derived(np.array([list(values.values())]))[0]
        values |= dict(zip(derived.names, found.tolist(), strict=True))
    units = {**{name: axis.unit for name, axis in plan.axes.items()}, **model.units}
    columns = model.output_names + derived.names
    row = np.array([values[column] for column in columns])
    for name, each in grouped(columns, units).items():
        own = Output(each.of(row) if each.axis else values[name], units.get(name, ""))
        trial.outputs[name] = replace(trial.outputs.get(name, own), axis=each.axis)
    # The coarse model may give fewer outputs than the events need.
    every_output = plan.model_outputs + plan.derived.known + plan.derived.names
    for name, event in plan.events.items():
        holds = np.asarray(event.formula(dict.fromkeys(every_output, np.nan) | values)).item()
        trial.events[name] = None if np.isnan(holds) else bool(holds)
    return trial


def _external(
    model: ExternalModel, nominal: Array, workspace: Path, run: str | None
) -> tuple[Trial, Array]:
    with closing(Store(workspace)) as store, closing(model):
        x = nominal_run(model, nominal) if run is None else stored_point(model, store, run)
        batch = run_afresh(model, store, x)
    trial = Trial(model.simulator.values(x), folder=batch.folder)
    trial.failure = next(iter(batch.failures.values()), None)
    trial.warnings = [*model.warnings, *(f"In this run, {remark}." for remark in batch.remarks)]
    if isinstance(model.simulator, Command) and batch.folder:
        _look_inside(trial, model, model.simulator, batch.folder)
    elif said := (trial.failure.log if trial.failure else batch.printed).strip():
        trial.printed = [Excerpt("What it printed", said.splitlines())]
    return trial, batch.y[0]


def _look_inside(trial: Trial, model: ExternalModel, command: Command, folder: Path) -> None:
    def excerpt(name: str, marked: Sequence[int] = ()) -> Excerpt:
        text = solver_text((folder / name).read_bytes(), name) if (folder / name).is_file() else ""
        return Excerpt(name, text.rstrip().split("\n") if text.strip() else [], marked)

    try:
        # Filled anew, because a solver may change or delete its deck.
        trial.decks = [
            Excerpt(name, text.fill(trial.inputs).rstrip().split("\n"), text.filled_lines())
            for name, text in command.templates.items()
        ]
        trial.environment = {
            name: text.fill(trial.inputs)
            for name, text in command.environment.items()
            if text.placeholders
        }
        trial.commands = command.arguments(trial.inputs)
    except RunFailed:
        return
    trial.printed = [printed for name in (STDOUT, STDERR) if (printed := excerpt(name)).lines]
    results, files = Results(folder), dict[str, list[str]]()
    for name, reading in command.readings.items():
        unit = model.units.get(name, "")
        try:
            value, lines = results.read(reading)
        except RunFailed as error:
            note = f"{error.failure.cause}. {error.failure.message}".strip()
            trial.outputs[name] = Output(np.nan, unit, note=note)
            continue
        if lines and reading.file not in files:
            files[reading.file] = excerpt(reading.file).lines
        source = Excerpt(reading.file, files.get(reading.file, []), lines)
        trial.outputs[name] = Output(value, unit, source, f"{reading.how} '{reading.what}'")
