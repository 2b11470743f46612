"""What the steps that fit a surrogate share."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field

from surrogates.fitted import FittedSurrogate, doubts
from surrogates.limits import check_curve_runs
from surrogates.logarithms import has_logarithm
from surrogates.storage import save
from surrogates.validation import Validation, sites
from uq_service.analysis.fitting.curves import derived_findings
from uq_service.analysis.fitting.findings import describe
from uq_service.analysis.fitting.many_outputs import shortened
from uq_service.curves import by_name, curves_in, grouped
from uq_service.errors import InputError, RunError, suggest, under
from uq_service.events import Event
from uq_service.exhibits.kinds import Findings
from uq_service.models.dataset import Dataset
from uq_service.models.held_out import HeldOut
from uq_service.models.margins import margins
from uq_service.models.protocol import Array
from uq_service.models.surrogate import SUFFIX, SurrogateModel
from uq_service.study.step import Context, Outcome, Plan, Promise, Step
from uq_service.tables.names import same_unit

_GRID_FLATTERS = (
    "The surrogate's Q² comes from the nodes of a sparse grid, which are not a fair sample, so it "
    "may flatter. Name a random design under `test`."
)

Transform = Literal["auto", "log", "none"]
TRANSFORM = (
    "Whether the logarithm of each output is fitted. Under auto that of an output, or of a wide "
    "input, is taken where it cross-validates better."
)


class SurrogateStep(Step):
    data: str = Field(description="The earlier design or table to fit.")
    outputs: list[str] | None = Field(
        None, min_length=1, description="The outputs to fit; by default all of the data's."
    )
    test: str | None = Field(
        None, description="A second design or table, on which the fit's errors are measured."
    )
    transform: Transform = Field("auto", description=TRANSFORM)
    registered_name: str | None = Field(
        None,
        alias="register",
        pattern=r"^[\w][\w .-]{0,99}$",
        description="Register the surrogate under this name in MLflow's model registry.",
    )

    @abstractmethod
    def check_size(self, runs: int, inputs: int) -> None:
        """Raise ValueError if the method cannot fit this many runs of this many inputs."""

    @abstractmethod
    def estimator(self, context: Context, input_names: tuple[str, ...]) -> Any:
        """The unfitted estimator."""

    def check(self, plan: Plan) -> Promise:
        data = plan.earlier(self.data, "data", key="data")
        outputs = self.check_outputs(plan, data.input_names, data.output_names)
        if not data.input_names:
            raise InputError(f"'{self.data}' has no inputs to fit. Add some.", key=("data",))
        if self.test == self.data:
            raise InputError(
                "a fit cannot be tested on its own data. Add a second design.", key=("test",)
            )
        if data.size is not None:
            varying = [name for name in data.input_names if name not in plan.inputs.fixed]
            with refused():
                self.check_size(data.size, len(varying))
                if curves_in(outputs):
                    check_curve_runs(data.size)
        return Promise(provides="surrogate", input_names=data.input_names, output_names=outputs)

    def check_outputs(
        self, plan: Plan, inputs: tuple[str, ...], available: tuple[str, ...]
    ) -> tuple[str, ...]:
        """The outputs to fit, once they and the test data are found sound."""
        known, derived = grouped(available), grouped(plan.derived.names)
        for number, name in enumerate(self.outputs or ()):
            key = ("outputs", number)
            if name in derived and name not in known:
                raise InputError(
                    f"'{name}' is derived, so it is computed from the predictions. "
                    "List the outputs that it needs.",
                    key=key,
                )
            if name not in known:
                raise InputError(f"there is no output '{name}'. {suggest(name, known)}", key=key)
            if name in (self.outputs or ())[:number]:
                raise InputError(f"'{name}' is listed twice. Keep one.", key=key)
        if not (outputs := self.chosen(available)):
            raise InputError("the data have no outputs to fit. Add some.", key=("data",))
        if self.test is not None:
            test = plan.earlier(self.test, "data", key="test")
            for ours, theirs in ((inputs, test.input_names), (outputs, test.output_names)):
                given = grouped(theirs)
                for name, wanted in grouped(ours).items():
                    if name not in given or given[name].axis != wanted.axis:
                        over = f" over {wanted.axis}" if wanted.axis else ""
                        raise InputError(
                            f"'{self.test}' lacks '{name}'{over}. Add it.", key=("test",)
                        )
        return outputs

    def chosen(self, available: tuple[str, ...]) -> tuple[str, ...]:
        """The columns to fit: the numbers, and then the curves."""
        known = grouped(available)
        wanted = sorted((known[name] for name in self.outputs or known), key=lambda q: bool(q.axis))
        return tuple(column for each in wanted for column in each.columns)

    def run(self, context: Context) -> Outcome:
        data = context.data(self.data)
        outputs = self.chosen(data.output_names)
        x, y = finished_runs(data, data.input_names, outputs)
        lost = len(data.x) - len(x)
        cause = f"{lost:,} of the {len(data.x):,} runs in '{self.data}' failed or lack a value"
        if not len(x):
            raise RunError(f"{cause}, so there is nothing to fit. Mend the model or the data.")
        with refused(f"{cause}. " if lost else ""):
            fitted = self.fitted(context, data, x, y)
        notes = [
            f"{cause}, and are left out of the fit. The surrogate gives ordinary values there, "
            "so results that rest on it do not count such failures."
        ]
        surrogate = replace(
            fitted.surrogate_,
            input_names=data.input_names,
            output_names=outputs,
            categories=tuple(
                (data.input_names[fitted.surrogate_.input_names.index(name)], labels)
                for name, labels in fitted.surrogate_.categories
            ),
            notes=tuple(notes if lost else ()),
            units=tuple(
                (name, unit)
                for name in (
                    *data.input_names,
                    *grouped(outputs),
                    *dict.fromkeys(axis.name for axis in curves_in(outputs).values()),
                )
                if (unit := data.units.get(name) or context.units[name])
            ),
        )
        if data.weights is not None and self.test is None:
            surrogate = replace(surrogate, notes=(*surrogate.notes, _GRID_FLATTERS))
        x = SurrogateModel(surrogate, categories=data.categories).select(x)
        surrogate = replace(surrogate, notes=surrogate.notes + surrogate.missed_labels(x, y))
        return self.outcome(context, surrogate, x, self.account(fitted, surrogate, context))

    def fitted(self, context: Context, data: Dataset, x: Array, y: Array) -> Any:
        """The estimator, fitted to the finished runs of `data`."""
        axes = {
            name: axis.values for name, axis in curves_in(self.chosen(data.output_names)).items()
        }
        return self.prepared(context, data, y).fit(x, y, labels_by_column(data), curves=axes)

    def prepared(self, context: Context, data: Dataset, y: Array) -> Any:
        """The unfitted estimator, told which logarithms it may take."""
        columns = self.chosen(data.output_names)
        seen = by_name(columns, y)
        choices = dict.fromkeys(seen, str(self.transform))
        for name, values in seen.items():
            if self.transform == "log" and not has_logarithm(values):
                raise InputError(
                    f"'{name}' runs from {values.min():.4g} to {values.max():.4g}, so it has no "
                    "logarithm. Use auto, or leave it out of `outputs`.",
                    key=("transform",),
                )
        if self.transform == "auto":
            # A logarithm would keep a margin from ever reaching the limit that an event asks about.
            plan, events = context.plan, _events(context)
            choices |= dict.fromkeys(
                margins(events, plan.derived, plan.inputs, columns, seen), "inputs"
            )
        estimator = self.estimator(context, data.input_names)
        return estimator.set_params(logarithm=list(choices.values()))

    def account(self, fitted: Any, surrogate: FittedSurrogate, context: Context) -> Findings:
        """What the method has to add to the common report."""
        return Findings()

    def outcome(
        self, context: Context, surrogate: FittedSurrogate, x: Array, account: Findings
    ) -> Outcome:
        """Test the surrogate fitted at the points `x`, save it and hand it to later steps."""
        tests, fresh, warnings = self._tested(context, surrogate, x)
        # The cross-validation speaks first; the test adds what that has missed.
        missed = [
            doubt
            for (name, cv), test in zip(surrogate.validation_by_name.items(), tests, strict=False)
            if not doubts(name, cv)
            for doubt in doubts(name, test)
        ]
        surrogate = replace(
            surrogate,
            notes=(*surrogate.notes, *missed),
            fixed=tuple(name for name in surrogate.constants if name in context.inputs.fixed),
        )
        complete = set(surrogate.input_names) <= set(context.inputs.names)
        model = SurrogateModel(surrogate)
        if complete:
            model = SurrogateModel(surrogate, context.inputs.names, context.inputs.categories)
            model.warnings += tuple(
                f"Input '{name}' scatters, but the surrogate was fitted without it and ignores it."
                for name in context.inputs.random_names
                if name not in surrogate.input_names
            )
        file = f"model{SUFFIX}"
        found = Findings({"size": len(x)}, warnings=[*model.warnings, *warnings])
        found += Findings(exhibits=account.exhibits) + describe(surrogate, len(x), tests, self.test)
        if surrogate.curves:
            plan, events = context.plan, _events(context)
            held = {self.test: HeldOut.of(surrogate, fresh, tests)} if tests else {}
            for step, runs in (held | {None: HeldOut.cross_validated(surrogate)}).items():
                found += derived_findings(runs.judged(plan.derived, events, plan.inputs), step)
        saved = {"register": self.registered_name} if self.registered_name else {}
        found += account + Findings({"surrogate_file": file, **saved})
        own = surrogate.validation_by_name
        found = shortened(found, own, dict(zip(own, tests, strict=False)))
        return Outcome(found, {file: partial(save, surrogate)}, model)

    def _tested(
        self, context: Context, surrogate: FittedSurrogate, trained: Array
    ) -> tuple[tuple[Validation, ...], Array, list[str]]:
        """The test of each output, its points, and the warnings."""
        if self.test is None:
            return (), trained[:0], []
        data = context.data(self.test)
        x, y = finished_runs(data, surrogate.input_names, surrogate.output_names)
        with under("test"):
            x = SurrogateModel(surrogate, categories=data.categories).select(x)
        site = sites(np.vstack([trained, x]))
        fresh = site[len(trained) :] > site[: len(trained)].max()
        warnings = [
            f"{count:,} of the {len(data.x):,} runs in '{self.test}' {why}, and are left out of "
            "the test."
            for count, why in (
                (len(data.x) - len(x), "failed or lack a value"),
                (int((~fresh).sum()), "repeat training points"),
            )
            if count
        ]
        warnings += [
            f"{name} is in {theirs} in '{self.test}', but the surrogate was fitted in {ours}. "
            "Nothing was converted, so the test may mean nothing."
            for name, ours in surrogate.units
            if not same_unit(theirs := data.units.get(name, ours), ours)
        ]
        context.own_surrogate_calls += int(fresh.sum())
        return surrogate.test(x[fresh], y[fresh]) if fresh.any() else (), x[fresh], warnings


def _events(context: Context) -> list[Event]:
    """The study's events, and those that later steps ask of this one's surrogate."""
    return [*context.plan.events.values(), *context.plan.asked.get(context.name, ())]


@contextmanager
def refused(preamble: str = "", key: str = "data") -> Iterator[None]:
    """Turn the surrogate library's refusals into errors that point at the option `key`."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{preamble}{error}", key=(key,)) from None


def labels_by_column(data: Dataset) -> dict[int, tuple[str, ...]]:
    """The categories of the data, as an estimator's `fit` takes them."""
    names = enumerate(data.input_names)
    return {column: data.categories[name] for column, name in names if name in data.categories}


def finished_runs(
    data: Dataset, inputs: tuple[str, ...], outputs: tuple[str, ...]
) -> tuple[Array, Array]:
    x = data.x[:, [data.input_names.index(name) for name in inputs]]
    places = {name: at for at, name in enumerate(data.output_names)}
    y = data.y[:, [places[name] for name in outputs]]
    finished = np.isfinite(x).all(axis=1) & np.isfinite(y).all(axis=1)
    return x[finished], y[finished]
