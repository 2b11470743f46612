"""What is said of a probability that rests on inputs fitted to data."""

from typing import Any

from uq_service.exhibits.kinds import Chart, Findings, Layer, Panel
from uq_service.exhibits.wording import counted, listing, span
from uq_service.inputs import Inputs
from .calibrated import calibrated_names
from .data_interval import DataInterval, Interval, Spread

_MORE_DATA = 4
#: The data's interval leads the summary once an end lies this factor beyond the plain one's.
#: Less could be the scatter of the reweighting alone.
_WIDER = 1.1
#: Families disagree if their probabilities differ by this factor.
_DISAGREEMENT = 3.0
#: A part that the runs could have missed is mentioned if it could break a requirement, or reach
#: this multiple of the upper end: the first where the fitted inputs seem not to matter.
_OVERTAKING = (3.0, 30.0)
_MOST_DRAWN = 12
#: The chart shows this many powers of ten below the estimate.
_DECADES = 12


def leads(data: DataInterval) -> bool:
    (low, high), plain = data.whole.interval, data.plain
    return high > _WIDER * plain[1] or _WIDER * low < plain[0]


def data_findings(data: DataInterval, require: float | None, *, sampled: bool) -> Findings:
    """`sampled` is False for FORM, whose planes are all that it claims."""
    names = list(data.inputs.fitted)
    alone = {name: data.alone(name) for name in names}
    widest = max(names, key=lambda name: (alone[name].decades, alone[name].interval[1]))
    more = data.with_more([widest], _MORE_DATA)
    all_more = data.with_more(names, _MORE_DATA) if len(names) > 1 else more
    families = {name: found for name in names if (found := data.by_family(name))}
    fields: dict[str, Any] = {
        "supported": data.supported,
        "bounds_only": not data.reweighted,
        "effective_points": data.points,
        "extrapolated": data.whole.extrapolated,
        "by_input": {name: each.interval for name, each in alone.items()},
        "widest": widest,
        "four_times": more.interval,
        "four_times_all": all_more.interval,
        "by_family": families,
    }
    if not leads(data):
        sentence = (
            f"The limited data behind {listing(names)} hardly widen the interval: with them it is "
            f"{span(data.whole.interval)}."
        )
    elif len(names) == 1:
        sentence = (
            f"The data behind {widest} set that width: four times as many, with the same "
            f"estimates, would give {span(more.interval)}."
        )
    else:
        sentence = (
            f"The data behind {widest} widen it most ({span(alone[widest].interval)} alone). Four "
            f"times as many, with the same estimates, would give {span(more.interval)}; four "
            f"times all the data, {span(all_more.interval)}."
        )
    warnings = [*(_support(data, require) if sampled else ()), *_disagreements(families)]
    rows = {"all the data": data.whole}
    if len(names) > 1:
        ranked = sorted(names, key=lambda name: -alone[name].decades)[:_MOST_DRAWN]
        rows |= {f"{name}'s data alone": alone[name] for name in ranked}
    rows[f"with four times {widest}'s data"] = more
    if sampled:
        rows["the fits taken as exact"] = Spread(data.plain)
    return Findings(
        {"data_interval": data.whole.interval, "data": fields},
        [sentence] if data.reweighted else [],
        warnings,
        {"data_interval": _chart(data.probability, rows)} if data.probability else {},
    )


def calibration_findings(inputs: Inputs, data_interval: Interval) -> Findings:
    names = calibrated_names(inputs)
    sentence = (
        f"The probability is an average over what the test data leave unknown of "
        f"{listing(names)}. With the true values it could be from {span(data_interval)} (95%)."
    )
    if len(names) == inputs.dimension:
        sentence = (
            f"Only {listing(names)} can vary here, so that is how far the test data allow the "
            "event to be believed. It is not a share of parts that fail."
        )
    return Findings({"data_interval": data_interval}, [sentence])


def tie_findings(inputs: Inputs) -> Findings:
    """What an importance means for parameters that trade against each other."""
    tied = [name for posterior in inputs.posteriors for name in posterior.tied]
    sentence = (
        "The importance of each of {} is that of moving it alone. The calibration ties them to "
        "others, so their effects may largely cancel."
    )
    return Findings(summary=[sentence.format(listing(tied))] if tied else [])


def _support(data: DataInterval, require: float | None) -> list[str]:
    if not data.reweighted:
        cause = "nearly every point is in the event. Ask for the opposite event"
        if data.probability < 0.5:
            cause = (
                f"they hold {counted(round(data.points), 'effective point')} of the event. Use "
                "importance_sampling, or allow more runs"
            )
        return [
            "`data_interval` is only a pair of bounds that hold whatever the event's shape. The "
            f"runs cannot support a closer one, as {cause}."
        ]
    if not data.supported:
        return [
            f"The runs made cannot support the upper end of `data_interval`: "
            f"{data.whole.extrapolated:.0%} of it lies beyond their reach, where the limit is "
            f"taken to go on flat. Whatever its shape, that end is at most {data.judged[1]:.2g}, "
            "and a requirement is judged on this. More runs or more data would close the gap."
        ]
    unseen, high = data.unseen(), data.whole.interval[1]
    if unseen and (
        unseen[1] > _OVERTAKING[leads(data)] * high or high <= (require or 0) < unseen[1]
    ):
        return [
            "`data_interval` follows the failure modes that the runs met. One too rare for them "
            f"(under {unseen[0]:.1g} at the estimates) could reach {unseen[1]:.1g} with other "
            "parameters that the data allow. If the model has such a mode, make it an event of "
            "its own."
        ]
    return []


def _disagreements(families: dict[str, dict[str, float]]) -> list[str]:
    return [
        f"Families that fit the data of {name} equally well disagree in the tail that this event "
        f"uses: {', '.join(f'{family} gives {p:.1g}' for family, p in found.items())}. "
        "`data_interval` counts them all. Name the family if experience or physics fixes it."
        for name, found in families.items()
        if max(found.values()) > _DISAGREEMENT * min(found.values())
    ]


def _chart(probability: float, rows: dict[str, Spread]) -> Chart:
    floor = probability / 10**_DECADES
    low, high = zip(*(each.interval for each in rows.values()), strict=True)
    caption = "95% intervals. The dot is the estimate."
    caption += f" Lower ends are cut at {floor:.0e}." * (min(low) < floor)
    values = [probability] * len(rows)
    layer = Layer("intervals", list(rows), values, low=[max(end, floor) for end in low], high=high)
    return Chart("What the data allow", [Panel([layer], "probability", log_x=True)], caption)
