"""The `given_data` step."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from pydantic import Field

from uq_service.analysis.sensitivity.arguments import chosen_columns
from uq_service.analysis.sensitivity.given_data import GivenDataIndex, check_rows, given_data
from uq_service.errors import under
from uq_service.exhibits.kinds import Layer, Panel
from uq_service.study.methods import _sensitivity as shared
from uq_service.study.step import Context, Outcome, Plan, Promise, Step


class Method(Step):
    """First-order and moment-independent indices from a design or table, with no new runs."""

    data: str = Field(description="The design or table step whose runs are analysed.")
    outputs: list[str] | None = Field(None, description="The outputs to analyse; all by default.")

    def check(self, plan: Plan) -> Promise:
        data = plan.earlier(self.data, "data", key="data")
        derived = plan.derived.over(data.input_names + data.output_names)
        chosen_columns("outputs", self.outputs, data.output_names + derived.names)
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
        scattered = {
            name: x for name, x in columns.items() if name not in context.inputs.fixed or np.ptp(x)
        }
        result = given_data(
            scattered or columns, {name: outputs[name] for name in self.outputs or outputs}
        )
        warnings = list(result.warnings)
        if data.representative is False:
            warnings.append(
                f"The points of '{self.data}' are not a fair sample of the inputs. The indices "
                "describe these points, each counted equally, and not the inputs' distributions."
            )
        exhibits = shared.index_exhibits(
            "Indices from the given runs",
            result.indices,
            {"first": "first order", "moment_independent": "moment-independent"},
            "index",
            "Whiskers are 95% intervals. An input with no effect passes the noise floor one time "
            "in twenty.",
            decorate=lambda panel, output: _with_floor(panel, result.indices[output]),
        )
        summary = [f"{name}: {_sentence(indices)}." for name, indices in result.indices.items()]
        fields = {"indices": shared.index_fields(result.indices), "rows": result.rows}
        return Outcome(fields, summary, warnings, exhibits)


def _with_floor(panel: Panel, indices: Mapping[str, GivenDataIndex]) -> Panel:
    floor = np.nanmax([index.first_floor for index in indices.values()])
    line = Layer("vline", x=[floor], label="noise floor of first order", tone="muted")
    return replace(panel, layers=[*panel.layers, line])


def _sentence(indices: Mapping[str, GivenDataIndex]) -> str:
    order = shared.ranked(indices, "first")
    if not order:
        return "its indices are undefined"
    clear = {
        name: indices[name] for name in order if indices[name].first > indices[name].first_floor
    }
    clauses = [shared.leading_shares(clear, "first")] if clear else []
    rest = {name: index for name, index in indices.items() if name in order and name not in clear}
    shaping = [
        name
        for name, index in rest.items()
        if index.moment_independent > index.moment_independent_floor
    ]
    if shaping:
        clauses.append(
            f"its distribution, more than its mean, seems to depend on {shared.listing(shaping)}"
        )
    if hidden := [name for name in rest if name not in shaping]:
        clauses.append(f"these runs cannot tell the effect of {shared.listing(hidden)} from noise")
    return "; ".join(clauses)
