"""A run's probabilities, set side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import nan
from typing import Any

from uq_service.exhibits.kinds import Chart, Layer, Panel
from uq_service.exhibits.plain import strict
from uq_service.exhibits.wording import limit_text, listing, probability_text

_MOST_ROWS = 40


@dataclass(frozen=True)
class Estimate:
    step: str
    event: str
    method: str
    basis: str
    using: str | None
    probability: float | None
    interval: list[float | None] | None
    converged: bool
    model_calls: int
    require: float | None
    verdict: str | None
    data_interval: list[float | None] | None

    @property
    def limit(self) -> str:
        return "" if self.require is None else limit_text(self.require)

    @property
    def rests_on(self) -> str:
        surrogate = f"surrogate '{self.using}'" if self.using else "a surrogate"
        return {
            "surrogate": f"{surrogate}, not verified",
            "verified": f"{surrogate}, verified",
        }.get(self.basis, "the model")

    @property
    def value(self) -> str:
        return probability_text(self.probability) + ("" if self.converged else " (not converged)")

    @property
    def range(self) -> str:
        """The data's interval, which holds the other, stands in its place."""
        ends = self.data_interval or self.interval
        if not ends:
            return "none"
        return " to ".join(map(probability_text, ends)) + " with the data" * bool(
            self.data_interval
        )


def estimates(result: Mapping[str, Any], record: Mapping[str, Any]) -> list[Estimate]:
    """Those of one event stand together."""
    by_event: dict[str, list[Estimate]] = {}
    for name, step in result["steps"].items():
        options = record["steps"][name]["options"]
        if "probability" in step and "event" in options:
            by_event.setdefault(options["event"], []).append(
                Estimate(
                    name,
                    options["event"],
                    step["method"],
                    step["basis"],
                    options.get("using"),
                    step["probability"],
                    step["interval"],
                    step["converged"],
                    step["model_calls"],
                    step.get("require"),
                    step.get("verdict"),
                    step.get("data_interval"),
                )
            )
    return [estimate for group in by_event.values() for estimate in group]


def verdict(result: Mapping[str, Any]) -> str | None:
    """The worst of the steps' verdicts; None if nothing is required."""
    given = {step.get("verdict") for step in result["steps"].values()}
    return next((each for each in ("not met", "undecided", "met") if each in given), None)


def unfit_designs(result: Mapping[str, Any]) -> list[str]:
    """A sentence for each optimisation whose design is not known to meet its conditions."""
    sentences = []
    for name, step in result["steps"].items():
        if step["method"] == "optimize" and not step["feasible"]:
            state = "is NOT SHOWN to meet its conditions"
            if step["blocking"]:
                state = f"is NOT FEASIBLE: it misses {listing(step['blocking'])}"
            sentences.append(f"The design of '{name}' {state}.")
    return sentences


def overview(result: Mapping[str, Any], record: Mapping[str, Any]) -> dict[str, Any] | None:
    """The run's own picture, described as `record.json` describes the others."""
    chart = _side_by_side(estimates(result, record))
    return {"kind": "chart", "file": "side_by_side.png", **strict(chart)} if chart else None


def _side_by_side(found: list[Estimate]) -> Chart | None:
    """All estimates on one scale, if any event was estimated more than once."""
    if len({each.event for each in found}) == len(found):
        return None
    layers = []
    for each in found[:_MOST_ROWS]:
        ends = each.data_interval or each.interval or (None, None)
        low, high = (nan if end is None else end for end in ends)
        trusted = each.converged and each.basis != "surrogate"
        layers.append(
            Layer(
                "intervals",
                [f"{each.event[:30]}: {each.step}"],
                [each.probability or nan],
                low=[low],
                high=[high],
                tone="accent" if trusted else "muted",
            )
        )
    positive = any(each.probability for each in found)
    caption = (
        "Lines are 95% intervals. A grey estimate rests on an unverified surrogate, or did not "
        "converge: its interval may leave out the largest error."
    )
    return Chart("Methods side by side", [Panel(layers, "probability", log_x=positive)], caption)
