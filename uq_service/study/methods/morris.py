"""The `morris` step."""

from pydantic import Field

from uq_service.analysis.sensitivity.along import check_room
from uq_service.analysis.sensitivity.morris import LEAST_SIZE, MOST_SIZE, check_morris, morris
from uq_service.analysis.sensitivity.morris_noise import NOISE_RUNS
from uq_service.study.methods._sensitivity import ModelSensitivity
from uq_service.study.step import Context, Outcome, Plan, Promise


class Method(ModelSensitivity):
    """Morris screening: which of many independent inputs matter, on a small budget."""

    size: int = Field(
        16, ge=LEAST_SIZE, le=MOST_SIZE, description="Base points, each of (inputs + 1) calls."
    )

    def check(self, plan: Plan) -> Promise:
        self.check_model(plan)
        check_morris(plan.inputs)
        width = plan.inputs.dimension + 1 + NOISE_RUNS * plan.stochastic(self.using)
        check_room(plan.outputs(self.using), self.outputs, self.size * width)
        return Promise.of(self.using, self.size * width)

    def run(self, context: Context) -> Outcome:
        options = self.arguments("size", "outputs")
        result = morris(context.model(self.using), context.inputs, seed=context.seed, **options)
        return self.with_basis(result.findings)
