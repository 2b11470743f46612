"""The `design` step."""

from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from uq_service.analysis.designs.design import check_augment, check_outputs, run_design
from uq_service.analysis.designs.layout import Layout
from uq_service.errors import InputError
from uq_service.models.dataset import Dataset
from uq_service.study.methods._runs import WEIGHT_COLUMN, counted, describe
from uq_service.study.step import Context, Outcome, Plan, Promise, Step
from uq_service.tables import write_csv

_FILE = "design.csv"
_TITLES = {
    "lhs": "Latin hypercube",
    "sobol": "Sobol sequence",
    "halton": "Halton sequence",
    "random": "random sample",
    "factorial": "factorial design",
    "central_composite": "central composite design",
    "box_behnken": "Box-Behnken design",
    "sparse_grid": "sparse grid",
}
_ALIASING = {
    3: "an input's effect cannot be told from the interaction of two others",
    4: "interactions of two inputs cannot be told from each other",
}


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
        size, kept = len(runs.x), len(earlier.x) if earlier else 0
        failed, ranges, exhibits = describe(context, runs)

        fields: dict[str, Any] = {"kind": self.kind, "size": size, "failed": failed}
        opening = f"A {_TITLES[self.kind]} of {counted(size, 'run')}"
        warnings = []
        if resolution := self.fraction_resolution(context.inputs.dimension):
            fields["resolution"] = resolution
            opening += f", a fraction of resolution {resolution}"
            if resolution in _ALIASING:
                warnings.append(f"At resolution {resolution}, {_ALIASING[resolution]}.")
        if self.widen:
            opening += f", widened {self.widen:g} times"
        if kept:
            opening += f", {kept:,} of them from '{self.augment}'"
        opening += f"; {failed:,} failed." if failed else "."
        if failed and runs.weights is not None:
            warnings.append("A sparse grid's weights hold only if every run succeeds.")
        if infinite := int(np.isinf(runs.y).any(axis=1).sum()):
            warnings.append(f"An output is infinite in {counted(infinite, 'run')}.")

        if model is not None:
            return Outcome(fields, [opening, *ranges], warnings, exhibits, product=runs)
        advice = (
            f"There is no model, so the {counted(size - kept, 'point')} to run are in {_FILE}. "
            "Add a column for each output, and read the file back with a `table` step."
        )
        files = {_FILE: partial(write_csv, columns=_to_run(runs, kept))}
        return Outcome(fields | {"file": _FILE}, [opening, advice], warnings, exhibits, files=files)


def _to_run(runs: Dataset, kept: int) -> dict[str, Any]:
    columns = dict(zip(runs.input_names, runs.x[kept:].T, strict=True))
    return columns if runs.weights is None else columns | {WEIGHT_COLUMN: runs.weights}
