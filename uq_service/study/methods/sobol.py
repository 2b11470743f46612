"""The `sobol` step."""

from collections.abc import Mapping, Sequence

from pydantic import Field

from uq_service.analysis.sensitivity.sobol import (
    LEAST_SIZE,
    MOST_SIZE,
    Interaction,
    SobolIndex,
    sobol,
    sobol_factors,
)
from uq_service.analysis.sensitivity.sobol_surrogates import POSTERIOR_ROWS
from uq_service.study.methods import _sensitivity as shared
from uq_service.study.methods._sensitivity import NEGLIGIBLE
from uq_service.study.step import Context, Outcome, Plan, Promise


class Method(shared.ModelSensitivity):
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
        rows = self.size + (POSTERIOR_ROWS if self.using else 0)
        return Promise.of(self.using, rows * (2 + count * (1 + self.second_order)))

    def run(self, context: Context) -> Outcome:
        model = context.model(self.using)
        result = sobol(
            model,
            context.inputs,
            size=self.size,
            outputs=self.outputs,
            groups=self.groups,
            second_order=self.second_order,
            seed=context.seed,
        )
        if self.using:
            context.own_surrogate_calls += result.model_calls - model.calls
        fields = {"indices": shared.index_fields(result.indices)}
        fields["variance"] = shared.variance_fields(result.variance)
        exhibits = shared.index_exhibits(
            "Sobol' indices",
            result.indices,
            {"total": "total, with interactions", "first": "first order, alone"},
            "share of the variance",
            "Whiskers are 95% intervals. An input whose total is near 0 can be fixed without "
            "changing the variance; it may still matter to a rare event.",
        )
        pairs = result.interactions
        if self.second_order:
            fields["interactions"] = {name: list(map(shared.entry, pairs[name])) for name in pairs}
            rows = [_row(name, interaction) for name in pairs for interaction in pairs[name]]
            exhibits["interactions"] = shared.table("Second-order indices", rows)
        summary = [
            f"{name}: {_sentence(indices, pairs.get(name, ()), not result.failed[name])}."
            for name, indices in result.indices.items()
        ]
        outcome = Outcome(fields, summary, result.warnings, exhibits)
        return self.with_basis(outcome, result.with_surrogate_error)


def _row(output: str, interaction: Interaction) -> dict[str, object]:
    fields = shared.entry(interaction)
    low, high = fields["second_interval"] or (None, None)
    one, other = interaction.inputs
    shares = {"second": fields["second"], "second_low": low, "second_high": high}
    return {"output": output, "input": one, "with": other, **shares}


def _sentence(
    indices: Mapping[str, SobolIndex], interactions: Sequence[Interaction], complete: bool
) -> str:
    order = shared.ranked(indices, "total")
    if not order:
        return "its indices are undefined"
    clauses = [shared.leading_shares(indices, "first")]
    gaps = {
        name: indices[name].total_interval[0] - indices[name].first_interval[1] for name in order
    }
    if joint := [name for name in order if gaps[name] > 5 * NEGLIGIBLE]:
        totals = [f"{name} to {shared.percent(indices[name].total)}" for name in joint]
        clauses.append(f"interactions raise {shared.listing(totals)}")
    if interactions and (top := interactions[0]).second_interval[0] > NEGLIGIBLE:
        share = shared.percent(top.second, top.second_interval)
        clauses.append(f"the strongest pair is {' with '.join(top.inputs)}, at {share}")
    # The totals' sum bounds what fixing all of them at once loses.
    idle = shared.negligible({name: index.total_interval[1] for name, index in indices.items()})
    if idle and complete:
        clauses.append(f"{shared.listing(idle)} can be fixed")
    return "; ".join(clauses)
