"""The `sobol` step."""

from pydantic import Field

from uq_service.analysis.sensitivity.along import check_room
from uq_service.analysis.sensitivity.pick_freeze import NOISE_FACTORS
from uq_service.analysis.sensitivity.sobol import (
    LEAST_SIZE,
    MOST_SIZE,
    kept_for_a_point,
    sobol,
    sobol_factors,
)
from uq_service.analysis.sensitivity.sobol_surrogates import POSTERIOR_ROWS
from uq_service.study.methods._sensitivity import ModelSensitivity
from uq_service.study.step import Context, Outcome, Plan, Promise


class Method(ModelSensitivity):
    """Sobol' indices: each independent input's share of an output's variance."""

    size: int = Field(
        4_096,
        ge=LEAST_SIZE,
        le=MOST_SIZE,
        description="Rows of the design, each of (inputs + 2) calls. Any number is used as given; "
        "a power of two is the most accurate for its cost.",
    )
    groups: dict[str, list[str]] | None = Field(
        None, description="Inputs that share one index, by group name; they may be correlated."
    )
    second_order: bool = Field(
        False, description="Also give each pair's interaction; nearly doubles the calls."
    )

    def check(self, plan: Plan) -> Promise:
        self.check_model(plan)
        count = len(sobol_factors(plan.inputs, self.groups, self.second_order))
        count += len(NOISE_FACTORS) * plan.stochastic(self.using)
        check_room(
            plan.outputs(self.using), self.outputs, kept_for_a_point(count, self.second_order)
        )
        rows = self.size + (POSTERIOR_ROWS if self.using else 0)
        return Promise.of(self.using, rows * (2 + count * (1 + self.second_order)))

    def run(self, context: Context) -> Outcome:
        model = context.model(self.using)
        options = self.arguments("size", "outputs", "groups", "second_order")
        result = sobol(model, context.inputs, seed=context.seed, **options)
        if self.using:
            context.own_surrogate_calls += result.model_calls - model.calls
        return self.with_basis(result.findings, result.with_surrogate_error)
