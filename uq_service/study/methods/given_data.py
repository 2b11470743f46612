"""The `given_data` step."""

import numpy as np
from pydantic import Field

from uq_service.analysis.arguments import chosen
from uq_service.analysis.sensitivity.given_data import check_rows, given_indices
from uq_service.errors import under
from uq_service.exhibits.kinds import Findings
from uq_service.exhibits.wording import Units
from uq_service.study.step import Context, Outcome, Plan, Promise, Step


class Method(Step):
    """First-order and moment-independent indices from a design or table, with no new runs."""

    data: str = Field(description="The design or table step whose runs are analysed.")
    outputs: list[str] | None = Field(None, description="The outputs to analyse; all by default.")

    def check(self, plan: Plan) -> Promise:
        data = plan.earlier(self.data, "data", key="data")
        derived = plan.derived.over(data.input_names + data.output_names)
        chosen("outputs", self.outputs, data.output_names + derived.names, "output")
        if data.size is not None:
            with under("data"):
                check_rows(data.size)
        return Promise()

    def run(self, context: Context) -> Outcome:
        data = context.data(self.data)
        derived = context.plan.derived.over(data.input_names + data.output_names)
        y = np.hstack([data.y, derived(np.hstack([data.x, data.y]))]) if derived.names else data.y
        outputs = dict(zip(data.output_names + derived.names, y.T, strict=True))
        columns = dict(zip(data.input_names, data.x.T, strict=True))
        names = list(outputs)
        kept = [names[column] for column in chosen("outputs", self.outputs, names, "output")]
        scattered = {
            name: x for name, x in columns.items() if name not in context.inputs.fixed or np.ptp(x)
        }
        result = given_indices(
            scattered or columns,
            {name: outputs[name] for name in kept},
            data.categories,
            Units({**data.units, **context.units}),
        )
        warnings = []
        if data.representative is False:
            warnings.append(
                f"The points of '{self.data}' are not a fair sample of the inputs. The indices "
                "describe these points, each counted equally, and not the inputs' distributions."
            )
        return Outcome(result.findings + Findings(warnings=warnings))
