"""The `subset_simulation` step."""

from dataclasses import asdict

from pydantic import Field

from uq_service.analysis.probability.subset_simulation import (
    MOST_POINTS,
    SubsetSettings,
    subset_simulation,
)
from uq_service.study.methods._probability import EVENT, Sampling, stages
from uq_service.study.step import Context, Outcome, Plan, Promise


class Method(Sampling):
    """Subset simulation: a rare event's probability, for any number of inputs."""

    event: str = Field(description=EVENT)
    size: int = Field(2_000, ge=10, le=MOST_POINTS, description="Points per level.")
    level_probability: float = Field(
        0.1, ge=0.001, le=0.9, description="The share of each level's points that seeds the next."
    )
    budget: int | None = Field(None, ge=10, description="The most calls.")
    curve_to: float | None = Field(
        None,
        ge=1e-20,
        le=0.1,
        description="Add levels until the curve over the threshold reaches this probability.",
    )

    def check(self, plan: Plan) -> Promise:
        plan.need_scatter()
        settings = SubsetSettings(self.size, self.level_probability, self.budget, self.curve_to)
        most = settings.checked(plan.inputs.dimension).most_calls
        return self.promise(plan, self.event, self.size, most)

    def run(self, context: Context) -> Outcome:
        event = context.plan.event(self.event, self.using)
        result = subset_simulation(
            context.model(self.using),
            context.inputs,
            event=event,
            size=self.size,
            level_probability=self.level_probability,
            budget=self.budget,
            curve_to=self.curve_to,
            seed=context.seed,
        )
        own = stages("level", list(map(asdict, result.levels)), ("threshold", "probability"))
        return self.outcome(result, context, event, own)
