"""A run's probabilities, set side by side."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import nan
from typing import Any, Self

from uq_service.exhibits.kinds import Chart, Layer, Panel
from uq_service.exhibits.plain import strict
from uq_service.exhibits.wording import limit_text, listing, probability_text

#: The worst first.
VERDICTS = ("not met", "undecided", "met")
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
    #: The event as a condition, and the calibration or design whose inputs it was asked of.
    condition: str
    given: str | None

    @classmethod
    def of(cls, name: str, fields: Mapping[str, Any], options: Mapping[str, Any]) -> Self:
        return cls(
            name,
            options["event"],
            options["method"],
            fields["basis"],
            options.get("using"),
            fields["probability"],
            fields["interval"],
            fields["converged"],
            fields["model_calls"],
            fields.get("require"),
            fields.get("verdict"),
            fields.get("data_interval"),
            fields["event"],
            options.get("given"),
        )

    @property
    def subject(self) -> str:
        return self.event + (f", given {self.given}" if self.given else "")

    @property
    def question(self) -> tuple[str, str | None]:
        """What two estimates must share to be of the same probability."""
        return question_of(self.condition, self.given)

    @property
    def ends(self) -> tuple[float, float] | None:
        """The interval of the estimate itself, without what limited data add."""
        low, high = self.interval or (None, None)
        return None if low is None or high is None else (low, high)

    @property
    def on_the_model(self) -> bool:
        """Whether runs of the model itself stand behind an interval."""
        return self.basis != "surrogate" and self.probability is not None and bool(self.ends)

    @property
    def trusted(self) -> bool:
        return self.on_the_model and self.converged

    @property
    def settled(self) -> bool:
        """An upper bound that meets the requirement is all that was asked for."""
        return self.converged or self.verdict == "met"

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
        return probability_text(self.probability) + ("" if self.settled else " (not converged)")

    @property
    def range(self) -> str:
        """The data's interval, which holds the other, stands in its place."""
        ends = self.data_interval or self.interval
        if not ends:
            return "none"
        text = " to ".join(map(probability_text, ends))
        if not self.data_interval:
            return text
        return f"{text} {'with the data' if self.interval else 'from the data alone'}"


def question_of(condition: str, given: str | None) -> tuple[str, str | None]:
    # Spaces count only inside a label's quotes.
    return re.sub(r"""('[^']*'|"[^"]*")|\s+""", r"\1", condition), given


def estimates(result: Mapping[str, Any], record: Mapping[str, Any]) -> list[Estimate]:
    """Those of one question stand together."""
    together: dict[tuple[str, str | None], list[Estimate]] = {}
    for name, step in result["steps"].items():
        options = record["steps"][name]["options"]
        if "probability" in step and "event" in options:
            found = Estimate.of(name, step, options)
            together.setdefault(found.question, []).append(found)
    return [estimate for group in together.values() for estimate in group]


def worst(verdicts: Iterable[str | None]) -> str | None:
    given = set(verdicts)
    return next((each for each in VERDICTS if each in given), None)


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
        layers.append(
            Layer(
                "intervals",
                [f"{each.subject[:30]}: {each.step}"],
                [each.probability or nan],
                low=[low],
                high=[high],
                tone="accent" if each.trusted else "muted",
            )
        )
    positive = any(each.probability for each in found)
    caption = (
        "Lines are 95% intervals. A grey estimate rests on an unverified surrogate, did not "
        "converge or has no interval, so its largest error may not show."
    )
    return Chart("Methods side by side", [Panel(layers, "probability", log_x=positive)], caption)
