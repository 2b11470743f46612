"""What the sensitivity steps that call a model share."""

from collections.abc import Collection

from pydantic import Field

from uq_service.analysis.arguments import chosen
from uq_service.exhibits.kinds import Findings
from uq_service.exhibits.wording import listing
from uq_service.study.step import Outcome, Plan, Step, resting_on


class ModelSensitivity(Step):
    """A sensitivity analysis that calls a model."""

    using: str | None = Field(None, description="A surrogate step to run on instead of the model.")
    outputs: list[str] | None = Field(None, description="The outputs to analyse; all by default.")

    def check_model(self, plan: Plan) -> None:
        available = plan.outputs(self.using)
        plan.need_scatter()
        chosen("outputs", self.outputs, available, "output")

    def with_basis(self, findings: Findings, with_error: Collection[str] = ()) -> Outcome:
        """Say what the indices rest on; those of `with_error` include a surrogate's own error."""
        without = [output for output in findings.fields["indices"] if output not in with_error]
        scope = "include its own error" if with_error else "leave out its own error"
        if with_error and without:
            scope += f", except for {listing(without)}"
        return resting_on(self.using, findings, f"; the intervals {scope}")
