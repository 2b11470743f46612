"""The `design` step."""

from functools import partial
from typing import Literal

from pydantic import Field

from uq_service.analysis.designs.design import check_augment, check_outputs, run_design
from uq_service.analysis.designs.layout import Layout
from uq_service.analysis.designs.runs import WEIGHT_COLUMN
from uq_service.curves import check_held, grouped
from uq_service.errors import InputError
from uq_service.exhibits.kinds import Findings
from uq_service.exhibits.wording import counted
from uq_service.study.model_kinds import command
from uq_service.study.step import Context, Outcome, Plan, Promise, Step
from uq_service.tables import write_csv
from uq_service.tables.failure_codes import suspected_code

_FILE = "design.csv"


class Method(Layout, Step):
    """Run the model at the points of a design of experiments, or write them to a CSV file."""

    augment: str | None = Field(
        None, description="An earlier design or table that a Latin hypercube brings up to `size`."
    )
    model: Literal["fine", "coarse"] | None = Field(
        None, description="`coarse` runs the study's `coarse_model` instead of its `model`."
    )
    include: str | None = Field(
        None,
        description="An earlier design or table whose points are run with this step's model too, "
        "and which a Latin hypercube brings up to `size`.",
    )

    def check(self, plan: Plan) -> Promise:
        plan.need_scatter()
        size = fewest = most = self.count(plan.inputs)
        coarse = self.model == "coarse"
        outputs = plan.coarse_outputs if coarse else plan.model_outputs
        if coarse and plan.coarse_model is None:
            raise InputError("the study has no `coarse_model`. Add it.", key=("model",))
        check_held(size, outputs + plan.derived.names)
        if self.include is not None:
            if self.augment is not None:
                raise InputError("give `include` or `augment`, not both.", key=("include",))
            earlier = plan.earlier(self.include, "data", key="include", coarse=True)
            check_augment(self, plan.inputs, earlier.input_names, earlier.size, "include")
        if self.augment is not None:
            earlier = plan.earlier(self.augment, "data", key="augment", coarse=True)
            if earlier.model_calls[1] if coarse else earlier.coarse:
                raise InputError(
                    f"'{self.augment}' holds runs of the other model, and a design cannot mix the "
                    "two. To run this one at the same points, write `include`.",
                    key=("augment",),
                )
            check_augment(self, plan.inputs, earlier.input_names, earlier.size)
            check_outputs(outputs, earlier.output_names)
            most = size - (earlier.size or 0)
            fewest = 1 if earlier.size is None else most
        bounded = all(marginal.family == "uniform" for marginal in plan.inputs.marginals.values())
        if self.widen and self.widen > 1 and self.coded and bounded and not plan.inputs.correlated:
            raise InputError(
                "the levels already reach the ends of every input's range. Remove it.",
                key=("widen",),
            )
        if plan.model is None and not coarse:
            return Promise()
        return Promise(
            model_calls=(0, 0) if coarse else (fewest, most),
            coarse_calls=(fewest, most) if coarse else (0, 0),
            coarse=coarse,
            provides="data",
            input_names=plan.inputs.names,
            output_names=outputs,
            size=size,
            weighted=self.kind == "sparse_grid",
        )

    def run(self, context: Context) -> Outcome:
        coarse = self.model == "coarse"
        model = context.coarse() if coarse else context.model() if context.plan.model else None
        source = self.augment or self.include
        earlier = None if source is None else context.data(source)
        again = self.include is not None
        runs = run_design(model, context.inputs, self, context.seed, earlier, again=again)
        found = runs.told(context.plan.derived, f"'{source}'", "coarse run" if coarse else "run")
        kind = context.plan.coarse_model if coarse else context.plan.model
        # A curve may well start at one value in every run.
        numbers = [each.start for each in grouped(runs.output_names).values() if not each.axis]
        if (
            isinstance(kind, command.Kind)
            and numbers
            and (suspect := suspected_code(runs.y[:, numbers]))
        ):
            value, rows = suspect
            doubt = (
                f"{rows.sum():,} of {len(rows):,} runs give exactly {value:.9g}, and count as "
                f"results. If the program marks a failure so, give the output "
                f"`failed_value: {value:.9g}`."
            )
            found += Findings(warnings=[doubt])
        if model is not None:
            return Outcome(found, product=runs)
        done = 0 if again else runs.kept
        points = counted(len(runs.x) - done, "point")
        advice = (
            f"There is no model, so the {points} to run are in {_FILE}. "
            "Add a column for each output, and read the file back with a `table` step."
        )
        columns = {name: column[done:] for name, column in runs.labelled_columns.items()}
        if runs.weights is not None:
            columns[WEIGHT_COLUMN] = runs.weights
        files = {_FILE: partial(write_csv, columns=columns)}
        return Outcome(found + Findings({"file": _FILE}, [advice]), files)
