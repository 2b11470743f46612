"""The `shapley` step."""

from pydantic import Field

from uq_service.analysis.sensitivity.shapley import LEAST_SIZE, MOST_SIZE, check_shapley, shapley
from uq_service.study.methods._sensitivity import ModelSensitivity
from uq_service.study.step import Context, Outcome, Plan, Promise


class Method(ModelSensitivity):
    """Shapley effects: each input's share of the variance, for correlated inputs too."""

    size: int = Field(
        8_192,
        ge=LEAST_SIZE,
        le=MOST_SIZE,
        description="Rows of the design, each of (inputs + 1) calls. Any number is used as given.",
    )

    def check(self, plan: Plan) -> Promise:
        self.check_model(plan)
        check_shapley(plan.inputs)
        width = plan.inputs.dimension + 1 + plan.stochastic(self.using)
        return Promise.of(self.using, self.size * width)

    def run(self, context: Context) -> Outcome:
        options = self.arguments("size", "outputs")
        result = shapley(context.model(self.using), context.inputs, seed=context.seed, **options)
        return self.with_basis(result.findings)
