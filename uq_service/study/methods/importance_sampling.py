"""The `importance_sampling` step."""

from pydantic import Field

from uq_service.analysis.probability import importance_sampling as analysis
from uq_service.study.methods._probability import EVENT, Sampling
from uq_service.study.step import Context, Outcome, Plan, Promise


class Method(Sampling):
    """Adaptive importance sampling: a rare event's probability to a few per cent."""

    event: str = Field(description=EVENT)
    size: int = Field(
        4_096,
        ge=analysis.LEAST_SIZE,
        le=analysis.MOST_POINTS,
        description="The final sample's points.",
    )
    target_cov: float = Field(
        0.05, ge=1e-4, le=0.5, description="Larger samples follow until the CoV is at most this."
    )
    budget: int | None = Field(
        None,
        ge=analysis.LEAST_BUDGET,
        le=10**9,
        description="The most calls; by default 100,000 or more.",
    )

    def check(self, plan: Plan) -> Promise:
        plan.need_scatter()
        settings = analysis.ImportanceSettings(self.size, self.target_cov, self.budget)
        most = settings.checked(plan.inputs.dimension).budget or 0
        return self.promise(plan, self.event, min(self.size, most // 4), most)

    def run(self, context: Context) -> Outcome:
        model, event = context.model(self.using), context.plan.event(self.event, self.using)
        options = self.arguments("size", "target_cov", "budget")
        result = analysis.importance_sampling(
            model, context.inputs, event=event, seed=context.seed, **options
        )
        return self.outcome(result, context)
