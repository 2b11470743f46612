"""The `morris` step."""

from collections.abc import Mapping
from dataclasses import replace

from pydantic import Field

from uq_service.analysis.sensitivity.morris import (
    LEAST_SIZE,
    MOST_SIZE,
    MorrisIndex,
    check_morris,
    morris,
)
from uq_service.exhibits.kinds import Panel
from uq_service.study.methods import _sensitivity as shared
from uq_service.study.step import Context, Outcome, Plan, Promise


class Method(shared.ModelSensitivity):
    """Morris screening: which of many independent inputs matter, on a small budget."""

    size: int = Field(
        16, ge=LEAST_SIZE, le=MOST_SIZE, description="Base points, each of (inputs + 1) calls."
    )

    def check(self, plan: Plan) -> Promise:
        self.check_model(plan)
        check_morris(plan.inputs)
        return Promise.of(self.using, self.size * (plan.inputs.dimension + 1))

    def run(self, context: Context) -> Outcome:
        model = context.model(self.using)
        result = morris(
            model, context.inputs, size=self.size, outputs=self.outputs, seed=context.seed
        )
        exhibits = shared.index_exhibits(
            "Morris screening",
            result.indices,
            {"mu_star": "mean size, μ*", "sigma": "scatter, σ"},
            "change for one standard deviation of the input",
            "Whiskers are 95% intervals. A large σ shows curvature or interaction.",
            decorate=lambda panel, output: _with_unit(panel, context.unit(output)),
        )
        summary = [
            f"{name}: {_sentence(indices, context.unit(name), not result.failed[name])}."
            for name, indices in result.indices.items()
        ]
        fields = {"indices": shared.index_fields(result.indices)}
        return self.with_basis(Outcome(fields, summary, result.warnings, exhibits))


def _with_unit(panel: Panel, unit: str) -> Panel:
    return replace(panel, x_label=f"{panel.x_label} ({unit})") if unit else panel


def _sentence(indices: Mapping[str, MorrisIndex], unit: str, complete: bool) -> str:
    order = shared.ranked(indices, "mu_star")
    if not order:
        return "its indices are undefined"
    largest = indices[order[0]].mu_star
    if not largest:
        return "no single step changed it; raise `size`"
    whole = sum((indices[name].mu_star / largest) ** 2 for name in order)
    # A squared effect is about the variance that the input causes.
    bounds = {name: (indices[name].mu_star_interval[1] / largest) ** 2 / whole for name in order}
    idle = shared.negligible(bounds) if complete else []
    change = f"{largest:.3g} {unit}".rstrip()
    clauses = [f"{order[0]} matters most, at {change} for one standard deviation"]
    if others := [name for name in order[1:] if name not in idle and indices[name].mu_star]:
        clauses.append(f"then {shared.listing(others)}")
    if idle:
        clauses.append(f"{shared.listing(idle)} can be fixed")
    return "; ".join(clauses)
