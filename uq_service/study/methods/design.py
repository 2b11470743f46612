"""The `design` step."""

from functools import partial

from pydantic import Field

from uq_service.analysis.designs.design import check_augment, check_outputs, run_design
from uq_service.analysis.designs.layout import Layout
from uq_service.analysis.designs.runs import WEIGHT_COLUMN
from uq_service.errors import InputError
from uq_service.exhibits.kinds import Findings
from uq_service.exhibits.wording import counted
from uq_service.study.step import Context, Outcome, Plan, Promise, Step
from uq_service.tables import write_csv

_FILE = "design.csv"


class Method(Layout, Step):
    """Run the model at the points of a design of experiments, or write them to a CSV file."""

    augment: str | None = Field(
        None, description="An earlier design or table that a Latin hypercube brings up to `size`."
    )

    def check(self, plan: Plan) -> Promise:
        plan.need_scatter()
        size = fewest = most = self.count(plan.inputs)
        if self.augment is not None:
            earlier = plan.earlier(self.augment, "data", key="augment")
            check_augment(self, plan.inputs, earlier.input_names, earlier.size)
            check_outputs(plan.model_outputs, earlier.output_names)
            most = size - (earlier.size or 0)
            fewest = 1 if earlier.size is None else most
        bounded = all(marginal.family == "uniform" for marginal in plan.inputs.marginals.values())
        if self.widen and self.widen > 1 and self.coded and bounded and not plan.inputs.correlated:
            raise InputError(
                "the levels already reach the ends of every input's range. Remove it.",
                key=("widen",),
            )
        if plan.model is None:
            return Promise()
        return Promise(
            (fewest, most),
            provides="data",
            input_names=plan.inputs.names,
            output_names=plan.model_outputs,
            size=size,
            weighted=self.kind == "sparse_grid",
        )

    def run(self, context: Context) -> Outcome:
        model = None if context.plan.model is None else context.model()
        earlier = None if self.augment is None else context.data(self.augment)
        runs = run_design(model, context.inputs, self, context.seed, earlier)
        found = runs.told(context.plan.derived, f"'{self.augment}'")
        if model is not None:
            return Outcome(found, product=runs)
        points = counted(len(runs.x) - runs.kept, "point")
        advice = (
            f"There is no model, so the {points} to run are in {_FILE}. "
            "Add a column for each output, and read the file back with a `table` step."
        )
        columns = {name: column[runs.kept :] for name, column in runs.columns.items()}
        if runs.weights is not None:
            columns[WEIGHT_COLUMN] = runs.weights
        files = {_FILE: partial(write_csv, columns=columns)}
        return Outcome(found + Findings({"file": _FILE}, [advice]), files)
