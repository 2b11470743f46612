"""The `importance_sampling` step."""

from dataclasses import asdict

from pydantic import Field

from uq_service.analysis.probability.importance_sampling import (
    LEAST_BUDGET,
    LEAST_SIZE,
    MOST_POINTS,
    ImportanceSettings,
    importance_sampling,
)
from uq_service.study.methods._probability import EVENT, Sampling, stages
from uq_service.study.step import Context, Outcome, Plan, Promise


class Method(Sampling):
    """Adaptive importance sampling: a rare event's probability to a few per cent."""

    event: str = Field(description=EVENT)
    size: int = Field(
        4_096, ge=LEAST_SIZE, le=MOST_POINTS, description="The final sample's points."
    )
    target_cov: float = Field(
        0.05, ge=1e-4, le=0.5, description="Larger samples follow until the CoV is at most this."
    )
    budget: int | None = Field(
        None, ge=LEAST_BUDGET, le=10**9, description="The most calls; by default 100,000 or more."
    )

    def check(self, plan: Plan) -> Promise:
        plan.need_scatter()
        settings = ImportanceSettings(self.size, self.target_cov, self.budget)
        most = settings.checked(plan.inputs.dimension).budget or 0
        return self.promise(plan, self.event, min(self.size, most // 4), most)

    def run(self, context: Context) -> Outcome:
        event = context.plan.event(self.event, self.using)
        result = importance_sampling(
            context.model(self.using),
            context.inputs,
            event=event,
            size=self.size,
            target_cov=self.target_cov,
            budget=self.budget,
            seed=context.seed,
        )
        own = stages("round", list(map(asdict, result.rounds)), ("probability", "effective_size"))
        return self.outcome(result, context, event, own)
