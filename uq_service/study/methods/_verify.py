"""The `verify` option of every probability step that rests on a surrogate."""

from typing import Any

from pydantic import Field

from uq_service.analysis.learning.verification import LEAST_SIZE, MOST_SIZE, verify
from uq_service.analysis.probability.estimate import Probability
from uq_service.events import Event
from uq_service.exhibits.kinds import Chart, Layer, Panel
from uq_service.models.surrogate import FAR_OUTSIDE
from uq_service.streams import derive
from uq_service.study.step import Context, Outcome

VERIFY: Any = Field(
    None,
    ge=LEAST_SIZE,
    le=MOST_SIZE,
    description="Further calls of the true model, which check and correct the estimate.",
)


def verified(
    result: Probability, context: Context, event: Event, using: str, calls: int
) -> tuple[Probability, Outcome]:
    """The corrected estimate, and how far off the surrogate `using` was."""
    checked = verify(
        context.model(using),
        context.model(),
        context.inputs,
        event=event,
        size=calls,
        estimate=result.probability,
        seed=derive(context.seed, "verify"),
    )
    # The true runs have measured the error that extrapolation brings.
    context.model(using).tally.remarks.pop(FAR_OUTSIDE, None)
    return checked, comparison(
        result.probability,
        checked,
        calls,
        missed=checked.missed,
        false_alarms=checked.false_alarms,
    )


def comparison(alone: float, checked: Probability, calls: int, **counts: int) -> Outcome:
    """The surrogate's own estimate beside the verified one."""
    assert checked.interval
    p, (low, high) = checked.probability, checked.interval
    ratio = alone / p if p else None
    if low <= alone <= high:
        verdict = "which lies within the verified interval"
    elif not alone:
        verdict = "so it had missed the event"
    elif ratio is None or not checked.converged:
        verdict = "which lies outside the interval"
    elif 0.5 < ratio < 2:
        verdict = f"{abs(ratio - 1):.0%} too {'high' if ratio > 1 else 'low'}"
    else:
        factor = float(f"{max(ratio, 1 / ratio):.2g}")
        verdict = f"{factor:,g} times too {'high' if ratio > 1 else 'low'}"
    own = f"{alone:.3g}".replace("e-0", "e-") if alone >= 0.01 or not alone else f"{alone:.2e}"
    sentence = f"The surrogate alone gave {own.replace('e-0', 'e-')}, {verdict}"
    fields = {"calls": calls, "surrogate_probability": alone, "ratio": ratio, **counts}
    exhibits = {}
    if alone and low:
        layers = [
            Layer("intervals", ["verified"], [p], low=[low], high=[high]),
            Layer("vline", x=[alone], label="the surrogate alone", tone="alert"),
        ]
        panel = Panel(layers, "probability", log_x=not 0.1 < alone / p < 10)
        exhibits["verification"] = Chart("The surrogate against the true model", [panel])
    return Outcome(
        {"verification": fields}, [f"{sentence} ({calls:,} true runs)."], exhibits=exhibits
    )
