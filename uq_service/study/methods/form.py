"""The `form` step."""

from typing import Any

from pydantic import Field

from uq_service.analysis.probability.form import (
    MOST_PROBES,
    SORM_INPUTS,
    DesignPoint,
    FormResult,
    check_event,
    form,
    form_budget,
)
from uq_service.exhibits.kinds import Chart, Layer, Panel, Table
from uq_service.study.methods._probability import EVENT, Exhibits, Sampling, point_fields
from uq_service.study.step import Context, Outcome, Plan, Promise

_MOST_BARS = 20


class Method(Sampling):
    """FORM and SORM: the most likely failure points, and a quick approximate probability."""

    event: str = Field(description=EVENT)
    sorm: bool | None = Field(
        None,
        description="Also correct for curvature, for d(d + 1) calls a design point. "
        f"By default, with up to {SORM_INPUTS} random inputs.",
    )
    probes: int = Field(
        50, ge=0, le=MOST_PROBES, description="Far-flung points that look for more design points."
    )
    step: float = Field(
        0.01, ge=1e-8, le=1, description="The finite-difference step, in standard deviations."
    )
    budget: int | None = Field(None, ge=1, le=10**9, description="The most calls.")

    def check(self, plan: Plan) -> Promise:
        dimension = plan.inputs.dimension
        most = form_budget(dimension, self.sorm, self.probes)
        most = self.budget or most
        promise = self.promise(plan, self.event, min(1 + 2 * dimension + self.probes, most), most)
        check_event(plan.event(self.event, self.using))
        return promise

    def run(self, context: Context) -> Outcome:
        event = context.plan.event(self.event, self.using)
        model = context.model(self.using)
        result = form(
            model,
            context.inputs,
            event=event,
            sorm=self.sorm,
            probes=self.probes,
            step=self.step,
            budget=self.budget,
            seed=context.seed,
        )
        points = [_fields(context, point, model.output_names) for point in result.design_points]
        fields = {
            "design_point": points[0]["inputs"] if points else None,
            "importance_factors": points[0]["importance_factors"] if points else None,
            "design_points": points,
            "sorm": result.sorm,
        }
        own = Outcome(fields, _summary(result), exhibits=_exhibits(context, result))
        return self.outcome(result, context, event, own)


def _fields(context: Context, point: DesignPoint, outputs: tuple[str, ...]) -> dict[str, Any]:
    return {
        **point_fields(context, point.u, point.x, point.y, outputs),
        "reliability_index": point.reliability_index,
        "probability": point.probability,
        "importance_factors": point.importance_factors,
        "sorm": point.sorm,
    }


def _ranked(point: DesignPoint) -> list[tuple[str, float]]:
    return sorted(point.importance_factors.items(), key=lambda item: -item[1])


def _summary(result: FormResult) -> list[str]:
    if not result.design_points:
        return []
    first = result.design_points[0]
    shares = [f"{name} {share:.0%}" for name, share in _ranked(first)[:5] if share >= 0.005]
    second = next(filter(None, reversed(list((result.sorm or {}).values()))), None)
    corrected = f"; corrected for curvature (SORM), it is {second:.3g}" if second else ""
    return [
        f"FORM is an approximation with no error bound{corrected}.",
        f"Importance at the design point (β = {first.reliability_index:.3f}): {', '.join(shares)}.",
    ]


def _exhibits(context: Context, result: FormResult) -> Exhibits:
    if not (points := result.design_points):
        return {}
    inputs = context.inputs
    columns: dict[str, Any] = {"input": [context.label(name) for name in inputs.random_names]}
    names = [name for name, _ in _ranked(points[0])][:_MOST_BARS]
    layers = []
    for number, point in enumerate(points, 1):
        columns[f"point {number}"] = point.x[inputs.random_columns]
        columns[f"importance {number}"] = list(point.importance_factors.values())
        label = f"point {number}, β = {point.reliability_index:.2f}"
        layers.append(Layer("bars", names, [point.importance_factors[n] for n in names], label))
    return {
        "importance_factors": Chart("Importance factors", [Panel(layers[:4], "share")]),
        "design_points": Table("Design points", columns),
    }
