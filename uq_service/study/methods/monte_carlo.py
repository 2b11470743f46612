"""The `monte_carlo` step."""

from pydantic import Field

from uq_service.analysis.probability.monte_carlo import MOST_POINTS, NO_EVENT, monte_carlo
from uq_service.analysis.probability.monte_carlo_looks import FIRST_LOOK
from uq_service.errors import InputError
from uq_service.exhibits.kinds import Findings
from uq_service.study.methods._probability import EVENT, Sampling
from uq_service.study.step import Context, Outcome, Plan, Promise


class Method(Sampling):
    """Direct Monte Carlo: each output's statistics and, with an event, its probability."""

    event: str | None = Field(None, description=EVENT)
    size: int = Field(10_000, ge=2, le=MOST_POINTS, description="Random points.")

    @property
    def _stops_at(self) -> float | None:
        """A surrogate's points decide no requirement."""
        return None if self.using else self.require

    def check(self, plan: Plan) -> Promise:
        if self.require is not None and self.event is None:
            raise InputError(NO_EVENT, key=("require",))
        fewest = min(self.size, FIRST_LOOK) if self._stops_at else self.size
        return self.promise(plan, self.event, fewest, self.size)

    def run(self, context: Context) -> Outcome:
        event = None if self.event is None else context.plan.event(self.event, self.using)
        model = context.model(self.using)
        result = monte_carlo(
            model,
            context.inputs,
            event=event,
            size=self.size,
            require=self._stops_at,
            seed=context.seed,
        )
        if result.estimate:
            return self.outcome(result.estimate, context, result.own_findings())
        caution = f"These statistics are those of the surrogate '{self.using}', not of the model."
        return Outcome(result.findings + Findings(summary=[caution] if self.using else []))
