"""Every estimate of a run in one table, where some event was estimated more than once."""

from dataclasses import dataclass
from math import ceil, floor, log10

from uq_service.report.answers import Estimate
from uq_service.report.questions import Fields, questions

#: The scale reaches at most this many powers of ten below the highest value.
_MOST_DECADES = 8


@dataclass(frozen=True)
class Row:
    estimate: Estimate
    #: The question's name, in its first row, which is the quoted one.
    subject: str
    verdict: str | None
    #: The interval's ends and the estimate, in per cent of the scale; None for what is lacking.
    low: float | None
    high: float | None
    point: float | None


@dataclass(frozen=True)
class EstimateTable:
    rows: list[Row]
    #: The powers of ten that the scale spans.
    powers: range


def estimate_table(result: Fields, record: Fields) -> EstimateTable | None:
    asked = questions(result, record)
    if all(len(question.estimates) == 1 for question in asked):
        return None
    found = [each for question in asked for each in question.estimates]
    logs = [log10(value) for each in found for value in _values(each) if value] or [0.0]
    top = ceil(max(logs))
    bottom = max(min(floor(min(logs)), top - 1), top - _MOST_DECADES)

    def place(value: float | None) -> float | None:
        if value is None:
            return None
        return round(100 * max(log10(value) - bottom, 0) / (top - bottom), 1) if value else 0.0

    rows = []
    for question in asked:
        for each in question.ranked:
            low, high, point = map(place, _values(each))
            subject = each.subject if each is question.best else ""
            # Off the scale's end, a dot would claim a value that it does not have.
            on_scale = (each.probability or 0) >= 10.0**bottom
            rows.append(
                Row(each, subject, question.verdict(each), low, high, point if on_scale else None)
            )
    return EstimateTable(rows, range(bottom, top + 1))


def _values(estimate: Estimate) -> list[float | None]:
    return [*(estimate.data_interval or estimate.interval or (None, None)), estimate.probability]
