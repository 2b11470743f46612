"""The `subset_simulation` step."""

from pydantic import Field

from uq_service.analysis.probability.subset_levels import MOST_POINTS, SubsetSettings
from uq_service.analysis.probability.subset_simulation import subset_simulation
from uq_service.study.methods._probability import EVENT, Sampling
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
        model, event = context.model(self.using), context.plan.event(self.event, self.using)
        options = self.arguments("size", "level_probability", "budget", "curve_to")
        result = subset_simulation(model, context.inputs, event=event, seed=context.seed, **options)
        return self.outcome(result, context)
