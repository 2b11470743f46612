"""The `shapley` step."""

from collections.abc import Mapping

from pydantic import Field

from uq_service.analysis.sensitivity.shapley import (
    LEAST_SIZE,
    MOST_SIZE,
    ShapleyIndex,
    check_shapley,
    shapley,
)
from uq_service.study.methods import _sensitivity as shared
from uq_service.study.step import Context, Outcome, Plan, Promise


class Method(shared.ModelSensitivity):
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
        return Promise.of(self.using, self.size * (plan.inputs.dimension + 1))

    def run(self, context: Context) -> Outcome:
        model = context.model(self.using)
        result = shapley(
            model, context.inputs, size=self.size, outputs=self.outputs, seed=context.seed
        )
        exhibits = shared.index_exhibits(
            "Shapley effects",
            result.indices,
            {"shapley": None},
            "share of the variance",
            "Whiskers are 95% intervals. Inputs split what they share through interaction or "
            "correlation, so the shares sum to 1.",
        )
        summary = [
            f"{name}: {_sentence(indices, not result.failed[name])}."
            for name, indices in result.indices.items()
        ]
        fields = {"indices": shared.index_fields(result.indices)}
        fields["variance"] = shared.variance_fields(result.variance)
        return self.with_basis(Outcome(fields, summary, result.warnings, exhibits))


def _sentence(indices: Mapping[str, ShapleyIndex], complete: bool) -> str:
    if not shared.ranked(indices, "shapley"):
        return "its indices are undefined"
    sentence = shared.leading_shares(indices, "shapley")
    idle = shared.negligible({name: index.shapley_interval[1] for name, index in indices.items()})
    if idle and complete:
        sentence += f"; under {shared.NEGLIGIBLE:.0%} is due to {shared.listing(idle)}"
    return sentence
