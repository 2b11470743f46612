"""A failure's drivers, and what is said of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import isfinite

from uq_service.analysis.sensitivity import findings as shared
from uq_service.exhibits.kinds import Chart, Findings, Layer, Panel, Table
from uq_service.exhibits.result import Result
from uq_service.exhibits.wording import listing, percent
from uq_service.inputs import Inputs
from .estimate import Interval
from .reweighting import written_moments

#: What `tightened` multiplies a standard deviation by.
TIGHTENING = 0.9
#: The standard deviations by which `mean_raised` and `mean_lowered` move a mean.
NUDGE = 0.1
_TIGHTER = f"{1 - TIGHTENING:.0%} smaller"


@dataclass(frozen=True)
class Driver:
    """One input's part in a failure of probability P, with 95% intervals; NaN where undefined."""

    #: Shares that sum to 1; for a linear limit state they are FORM's importance factors.
    importance: float
    importance_interval: Interval
    #: ∂P/∂mean, by the input's unit.
    mean_derivative: float
    mean_derivative_interval: Interval
    #: ∂P/∂std, by the input's unit.
    std_derivative: float
    std_derivative_interval: Interval
    #: std/P ∂P/∂mean.
    mean_sensitivity: float
    mean_sensitivity_interval: Interval
    #: std/P ∂P/∂std.
    std_sensitivity: float
    std_sensitivity_interval: Interval
    #: What P is multiplied by when the standard deviation is 10% smaller.
    tightened: float
    tightened_interval: Interval
    #: What P is multiplied by when the mean is a tenth of a standard deviation higher, or lower.
    mean_raised: float
    mean_raised_interval: Interval
    mean_lowered: float
    mean_lowered_interval: Interval
    #: The input's mean among the failures.
    failure_mean: float
    failure_mean_interval: Interval


@dataclass(frozen=True)
class FailureDrivers(Result):
    #: By random input; empty, with a warning, when the failures cannot show them.
    drivers: Mapping[str, Driver]
    warnings: tuple[str, ...] = ()
    #: By random input, how far `mean_raised` moves its mean, with the unit.
    nudges: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)

    @cached_property
    def findings(self) -> Findings:
        drivers = self.drivers
        if not drivers or not self.nudges:
            return Findings({"drivers": None}, warnings=self.warnings)
        table = Table.of_rows("The failure's drivers", shared.index_rows(drivers, "importance"))
        return Findings(
            {"drivers": {name: shared.entry(driver) for name, driver in drivers.items()}},
            [*_importance(drivers), *_remedies(drivers, self.nudges)],
            self.warnings,
            {**_chart(drivers), "drivers_table": table},
        )


def _importance(drivers: Mapping[str, Driver]) -> list[str]:
    leading = [
        f"{name} at {percent(driver.importance, driver.importance_interval)}"
        for name in shared.ranked(drivers, "importance")[:3]
        if (driver := drivers[name]).importance_interval[0] > shared.NEGLIGIBLE
    ]
    if not leading or len(drivers) == 1:
        return []
    return [f"Most important to the event: {listing(leading)}."]


def nudges_of(inputs: Inputs) -> dict[str, str]:
    steps = {name: NUDGE * written_moments(each)[1] for name, each in inputs.marginals.items()}
    return {
        name: f"{float(f'{step:.3g}'):g} {inputs.units.get(name, '')}".rstrip()
        for name, step in steps.items()
    }


def _remedies(drivers: Mapping[str, Driver], nudges: Mapping[str, str]) -> list[str]:
    sentences = []
    if best := _surest_cut(drivers, "tightened"):
        name, _, cut = best
        sentences.append(
            f"A {_TIGHTER} standard deviation of {name} cuts the probability by {cut}."
        )
    if best := _surest_cut(drivers, "mean_raised", "mean_lowered"):
        name, key, cut = best
        amount = nudges[name]
        verb = "Raising" if key == "mean_raised" else "Lowering"
        sentences.append(f"{verb} the mean of {name} by {amount} cuts the probability by {cut}.")
    return sentences


def _surest_cut(drivers: Mapping[str, Driver], *keys: str) -> tuple[str, str, str] | None:
    """The input and the change that surely lower the probability most, and by how much."""
    helping = [
        (interval[::-1], name, key)
        for name, driver in drivers.items()
        for key in keys
        if (interval := getattr(driver, f"{key}_interval"))[1] < 1 - shared.NEGLIGIBLE
    ]
    if not helping:
        return None
    (high, low), name, key = min(helping)
    return name, key, percent(1 - getattr(drivers[name], key), (1 - high, 1 - low))


def _chart(drivers: Mapping[str, Driver]) -> dict[str, Chart]:
    order = (shared.ranked(drivers, "importance") or list(drivers))[: shared.MOST_BARS]
    panels = []
    for key, title, axis, neutral in (
        ("importance", "Importance", "share", None),
        ("tightened", f"Standard deviation {_TIGHTER}", "probability, as a multiple of now", 1),
        ("mean_sensitivity", "Mean raised", "change of ln(probability) per standard deviation", 0),
    ):
        if names := [name for name in order if isfinite(getattr(drivers[name], key))]:
            layers = [shared.bars(drivers, names, key, None)]
            if neutral is not None:
                dots = replace(layers[0], kind="intervals")
                layers = [dots, Layer("vline", x=[neutral], tone="muted")]
            panels.append(Panel(layers, x_label=axis, title=title))
    caption = "From the failures already found, with 95% intervals; one input changes at a time."
    return {"drivers": Chart("What drives the failure", panels, caption)} if panels else {}
