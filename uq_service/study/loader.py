"""A study file to a validated study, with no model call."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import Field

from uq_service.axes import read_axes
from uq_service.curves import columns_of, curves_in, grouped
from uq_service.errors import InputError, suggest, under
from uq_service.events import Event
from uq_service.formulas import Formula, FormulaSet
from uq_service.formulas.formula import CONSTANTS
from uq_service.inputs import Inputs
from uq_service.options import Options
from uq_service.study.catalogue import METHODS, MODEL_KINDS
from uq_service.study.document import MODEL_KEYS, MOST_BYTES, Document, parse_document
from uq_service.study.files import Files
from uq_service.study.model_kind import ModelKind, Scope
from uq_service.study.objects import (
    described,
    plain_copy,
    refuse_descriptions,
    settled,
    with_frames_held,
)
from uq_service.study.overrides import apply_overrides, refuse_unused
from uq_service.study.step import Plan, Step
from uq_service.tables import decode_text

FORMAT = 1
MOST_STEPS = 200

StudySource = str | os.PathLike[str] | Mapping[str, Any]


class StudyFile(Options):
    """A uq-service study."""

    format: int = Field(FORMAT, ge=1, description="The version of the study format.")
    name: str | None = Field(None, min_length=1, max_length=200, description="Names the runs.")
    description: str | None = Field(None, description="Shown under the report's title.")
    seed: int = Field(0, ge=0, lt=2**63, description="Fixes every random draw.")
    inputs: dict[str, Any] = Field({}, description="Fixed and scattered inputs, by name.")
    correlation: list[Any] = Field(
        [], description="[input, input, rank correlation]; add `pearson` for a linear one."
    )
    axes: dict[str, Any] = Field({}, description="What curves run over, such as time, by name.")
    model: dict[str, Any] | None = Field(None, description="Maps the inputs to outputs.")
    coarse_model: dict[str, Any] | None = Field(
        None, description="A cheaper model of the same inputs and outputs, written like `model`."
    )
    derived: dict[str, float | str] = Field({}, description="Further outputs, as formulas.")
    events: dict[str, str] = Field({}, description="Named conditions on inputs and outputs.")
    steps: dict[str, dict[str, Any]] = Field(
        min_length=1, max_length=MOST_STEPS, description="The analyses, run in order."
    )


@dataclass(frozen=True)
class Study:
    name: str
    description: str | None
    seed: int
    plan: Plan
    steps: Mapping[str, Step]
    document: Document

    @property
    def resolved(self) -> dict[str, Any]:
        """The study as it runs: with overrides applied, and its format, name and seed stated."""
        stated = {"format": FORMAT, "name": self.name, "seed": self.seed}
        return stated | described(self.document.data) | stated

    @property
    def model_calls(self) -> tuple[int, int]:
        """The fewest and most calls of the true model."""
        return _total([promise.model_calls for promise in self.plan.promises.values()])

    @property
    def coarse_calls(self) -> tuple[int, int]:
        """The fewest and most calls of the coarse model."""
        return _total([promise.coarse_calls for promise in self.plan.promises.values()])


def _total(costs: list[tuple[int, int]]) -> tuple[int, int]:
    return sum(cost[0] for cost in costs), sum(cost[1] for cost in costs)


@contextmanager
def placed_in(document: Document) -> Iterator[None]:
    """Give any InputError raised inside its file and line."""
    try:
        yield
    except InputError as error:
        at_input = error.key[1:2] == ("inputs",) and error.key[0] in MODEL_KEYS
        if at_input and "inputs" not in document.data[error.key[0]]:
            error.key = error.key[1:]
        document.place(error)
        raise


def load_study(
    source: StudySource, *, seed: int | None = None, overrides: Mapping[str, Any] | None = None
) -> Study:
    """Read and check a study file, or the same data as a mapping."""
    if isinstance(source, Mapping):
        document, folder = Document(source), Path()
    else:
        document, folder = read_document(Path(source)), Path(source).parent
    changes = {**(overrides or {}), **({} if seed is None else {"seed": seed})}
    return check_study(document, Files(folder), changes)


def read_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob("*.y*ml")]
        advice = suggest(path.name, beside) if beside else "`uq init` lists studies to start from."
        raise InputError(f"no such file. {advice}", file=str(path)) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", file=str(path)) from None
    if len(content) > MOST_BYTES:
        message = f"a study may have {MOST_BYTES:,} bytes at most. Move data to a table file."
        raise InputError(message, file=str(path))
    return parse_document(decode_text(content, str(path)), str(path))


def check_study(
    document: Document, files: Files, overrides: Mapping[str, Any] | None = None
) -> Study:
    """Validate a parsed study whose paths `files` resolves."""
    with placed_in(document):
        if not isinstance(document.data, Mapping):
            raise InputError("a study is a mapping with `steps`. `uq init` lists some to copy.")
        document.data = settled(with_frames_held(document.data, files))
        changes = {
            path: plain_copy(value, tuple(path.split(".")))
            for path, value in (overrides or {}).items()
        }
        added = apply_overrides(document, changes)
        if changes:
            document.data = settled(document.data)
        refuse_descriptions(document.data)
        if isinstance(version := document.data.get("format"), int) and version > FORMAT:
            message = (
                f"this release reads study format {FORMAT}, not {version}. Upgrade uq-service."
            )
            raise InputError(message, key=("format",))
        # A heading with nothing under it is an empty section.
        entries = {key: value for key, value in document.data.items() if value is not None}
        written = StudyFile.read(entries)
        plan = _plan(written, files)
        refuse_unused(described(document.data), added, files.used.values())
        steps = _steps(written.steps, plan)
        if plan.model is None:
            promises = plan.promises.values()
            found = [grouped(p.input_names + p.output_names) for p in promises]
            shapes = {name: each.axis for own in found for name, each in own.items()}
            _check_names(plan, [*columns_of(dict.fromkeys(plan.inputs.names) | shapes)])
    name = written.name or (Path(document.file).stem if document.file else "study")
    return Study(name, written.description, written.seed, plan, steps, document)


def _plan(written: StudyFile, files: Files) -> Plan:
    inputs = Inputs(written.inputs, written.correlation, find=files.find)
    with under("axes"):
        scope = Scope(inputs, files, read_axes(written.axes, inputs.names))
    with under("model"):
        model, outputs = _model(written.model, scope)
    with under("coarse_model"):
        coarse, coarse_outputs = _model(written.coarse_model, scope)
        fine = grouped(outputs)
        for name, own in grouped(coarse_outputs).items():
            if name in fine and own.axis != fine[name].axis:
                shapes = [
                    f"a curve of {e.axis}" if e.axis else "a number" for e in (own, fine[name])
                ]
                raise InputError(
                    f"its '{name}' is {shapes[0]}, and the model's is {shapes[1]}. Give both the "
                    "same `over`; `along` interpolates a solver's own steps."
                )
        if model and coarse and set(outputs).isdisjoint(coarse_outputs):
            raise InputError(
                f"it gives none of the model's outputs. Name its own as they are named there: "
                f"{', '.join(grouped(outputs))}."
            )
    known = [*inputs.names, *outputs]
    with under("derived"):
        if model is None:
            # The names may be a table's columns, which are known once the steps are checked.
            for name, text in written.derived.items():
                with under(name):
                    (formula := Formula(text)).read_among([*known, *written.derived])
                    unseen = set(formula.names).difference(known, written.derived, CONSTANTS)
                known += sorted(unseen - scope.axes.keys())
        derived = FormulaSet(
            written.derived, known, inputs.categories, scope.axes, provisional=model is None
        )
    events = {}
    for name, condition in written.events.items():
        with under("events", name):
            events[name] = Event(condition, name)
    plan = Plan(inputs, files, model, outputs, derived, events, {})
    plan = replace(plan, coarse_model=coarse, coarse_outputs=coarse_outputs, axes=scope.axes)
    if model is not None:
        _check_names(plan, known)
    return plan


def _check_names(plan: Plan, known: list[str]) -> None:
    given, categories = grouped(known), plan.inputs.categories
    # A table may hold a column that is also derived.
    texts = {name: each.text for name, each in plan.derived.formulas.items() if name not in given}
    with under("derived"):
        derived = FormulaSet(texts, known, categories, plan.axes)
    for name, event in plan.events.items():
        with under("events", name):
            event.check((*known, *derived.names), categories, plan.axes)
            plan.check_horizon(event, derived)


def _model(
    entries: dict[str, Any] | None, scope: Scope
) -> tuple[ModelKind | None, tuple[str, ...]]:
    if entries is None:
        return None, ()
    known = MODEL_KINDS.names()
    kinds = [key for key in entries if key in known]
    if len(kinds) > 1:
        raise InputError(f"give one kind of model, not {' and '.join(kinds)}.", key=(kinds[1],))
    if not kinds:
        first = next(iter(entries), "")
        raise InputError(f"no kind of model is named. {suggest(first, known)}")
    kind = MODEL_KINDS.find(kinds[0])
    if kind.runs_code and scope.files.confined:
        raise InputError(
            f"a `{kinds[0]}` model runs code, which a submitted study may not. "
            "Ask the operator to register it.",
            key=(kinds[0],),
        )
    model = kind.read(entries)
    outputs = model.check(scope)
    quantities = grouped(outputs)
    for name, count in Counter([*scope.inputs.names, *outputs, *curves_in(outputs)]).items():
        if count > 1:
            raise InputError(f"'{name}' names two inputs or outputs. Rename one.")
    for name in scope.axes.keys() & quantities.keys():
        raise InputError(f"'{name}' names an axis and an output. Rename one.")
    return model, outputs


def _steps(entries: dict[str, dict[str, Any]], plan: Plan) -> dict[str, Step]:
    steps: dict[str, Step] = {}
    for name, options in entries.items():
        with under("steps", name):
            # The name becomes a folder's, on file systems that ignore letter case too.
            if not re.fullmatch(r"\w[\w -]{0,59}(?<! )", name):
                raise InputError("name a step with at most 60 letters, digits, spaces, _ and -.")
            if name.casefold() in map(str.casefold, steps):
                raise InputError("differs from another step's name only in letter case. Rename it.")
            if "method" not in options:
                raise InputError(f"'method' is missing. Choose from: {', '.join(METHODS.names())}.")
            with under("method"):
                method = METHODS.find(options["method"])
            steps[name] = method.read(options)
            if (given := steps[name].given) is not None:
                plan.earlier(given, "posterior", "optimum", key="given")
            plan.promises[name] = steps[name].check(plan)
    return steps
