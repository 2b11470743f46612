"""The `design` step."""

import numpy as np

from uq_service.analysis.designs import Layout
from uq_service.models.dataset import Dataset
from uq_service.report.exhibits import Table
from uq_service.study.methods._runs import ranges, scatter
from uq_service.study.step import Context, Outcome, Plan, Promise, Step


class Method(Layout, Step):
    """Run the model at the points of a design of experiments."""

    def check(self, plan: Plan) -> Promise:
        plan.need_scatter()
        plan.outputs(None)
        return Promise(
            (self.size, self.size),
            provides="data",
            input_names=plan.inputs.names,
            output_names=plan.model_outputs,
            size=self.size,
        )

    def run(self, context: Context) -> Outcome:
        inputs, model, own = context.inputs, context.model(), context.plan.model_outputs
        x = self.points(inputs, context.seed)
        model.expect(len(x))
        y = model(x)
        failed = np.isnan(y[:, : len(own)]).any(axis=1)
        columns = dict(zip(inputs.names + model.output_names, [*x.T, *y.T], strict=True))
        return Outcome(
            {"size": len(x), "failed": int(failed.sum())},
            [f"{len(x):,} runs.", *ranges(context, columns, model.output_names)],
            exhibits={
                "runs": Table("Runs", columns),
                **scatter(context, columns, inputs.names, model.output_names, failed),
            },
            product=Dataset(inputs.names, own, x, y[:, : len(own)], representative=True),
        )
