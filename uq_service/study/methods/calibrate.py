"""The `calibrate` step."""

from dataclasses import replace
from itertools import chain
from typing import Any

from pydantic import Field

from uq_service.analysis.calibration.calibrate import (
    MOST_BUDGET,
    RUNS_EACH,
    STOCHASTIC,
    Task,
    prior_of,
)
from uq_service.curves import grouped
from uq_service.errors import InputError, under
from uq_service.exhibits.kinds import Findings
from uq_service.study.methods._probability import BATCH_OPTION, check_earlier_runs, idle_workers
from uq_service.study.step import Context, Outcome, Plan, Promise, Step
from uq_service.tables import TableFormat, read_table

_UNCHECKED = (
    "The surrogate '{}' was calibrated in the model's place, and its error is not counted: it must "
    "be well below the noise where the posterior lies. Leave `using` out to work on the model."
)


class Method(TableFormat, Step):
    """Tune a model's parameters to measurements, and find what is still unknown about them."""

    parameters: list[str] | None = Field(
        None,
        description="The inputs to calibrate, whose distributions are the priors; by default every "
        "scattered input that `measured` does not set.",
    )
    measured: str = Field(
        description="The table of readings: a column for each measured output, and for each "
        "condition, which is an input or an axis."
    )
    noise: Any = Field(
        None,
        description="By output, the standard deviation of a reading's error, or a distribution for "
        "it. What is left out is estimated.",
    )
    budget: int | None = Field(
        None,
        ge=1,
        le=MOST_BUDGET,
        description=f"The most calls; by default {RUNS_EACH} for each parameter and distinct "
        "setting of the inputs in `measured`.",
    )
    batch: int = BATCH_OPTION
    data: str | None = Field(None, description="An earlier design or table to start from.")
    stored: bool = Field(
        False,
        description="Also start from every run of the model in the store. The result then depends "
        "on the workspace as well as the seed.",
    )
    using: str | None = Field(None, description="An earlier surrogate step to run on instead.")
    ignore: list[str] = Field([], description="Columns of `measured` to leave out.")

    def check(self, plan: Plan) -> Promise:
        task = self._task(plan)
        if plan.stochastic(self.using):
            raise InputError(STOCHASTIC)
        if self.using and (self.data or self.stored):
            key = "data" if self.data else "stored"
            raise InputError("with `using`, no run of the model is read. Leave it out.", key=(key,))
        if self.data is not None:
            outputs = grouped(plan.outputs(None))
            columns = (outputs[name].columns for name in task.setting.measured.readings)
            check_earlier_runs(plan, self.data, chain(*columns))
        started = self.stored or self.data is not None
        most = task.budget(self.budget, started=started)
        cost = Promise.of(self.using, 0 if started else task.fewest, most)
        return replace(cost, provides="posterior", input_names=task.prior.random_names)

    def run(self, context: Context) -> Outcome:
        task, model = self._task(context.plan), context.model(self.using)
        result = task.run(
            model,
            task.budget(self.budget, started=True),
            self.batch,
            context.seed,
            context.data(self.data) if self.data else None,
            model.stored() if self.stored else None,
        )
        if self.using:
            warnings = (_UNCHECKED.format(self.using), *result.warnings)
            result = replace(result, warnings=warnings)
        in_batches = result.check and not self.using
        idle = idle_workers(context, self.batch, task.cost) if in_batches else Findings()
        return Outcome(result.findings + idle, product=result.joint)

    def _task(self, plan: Plan) -> Task:
        plan.need_scatter()
        units = {name: axis.unit for name, axis in plan.axes.items()}
        outputs = grouped(plan.outputs(self.using), units)
        with under("measured"):
            path = plan.files.find(self.measured)
        expect = [*plan.inputs.names, *outputs, *plan.axes]
        table = read_table(path, expect=expect, format=self)
        prior = prior_of(plan.inputs, self.parameters, table, self.ignore)
        return Task.of(table, plan.inputs, prior, outputs, self.noise, self.ignore)
