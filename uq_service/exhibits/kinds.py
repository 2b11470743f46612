"""Tables and pictures as plain data. Methods describe them; every front door shows them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

#: More panels in one picture could not be read.
MOST_PANELS = 12


@dataclass(frozen=True)
class Table:
    """Written whole as CSV; the report shows its first rows."""

    title: str
    columns: Mapping[str, Any]
    #: False for bulk data that is only linked from the report.
    shown: bool = True
    #: The rows' numbers, the worst first, if the report is to show them in another order.
    order: ArrayLike | None = None

    @classmethod
    def of_rows(cls, title: str, rows: Sequence[Mapping[str, Any]], shown: bool = True) -> Self:
        return cls(title, {key: [row[key] for row in rows] for key in rows[0]}, shown)


def with_ends(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Result fields as a table's row: `X_interval` becomes `X_low` and `X_high`, after X."""
    row = {}
    for key, value in fields.items():
        if not key.endswith("_interval"):
            row[key] = value
        if f"{key}_interval" in fields:
            ends = fields[f"{key}_interval"]
            row[f"{key}_low"], row[f"{key}_high"] = (None, None) if ends is None else ends
    return row


@dataclass(frozen=True)
class Layer:
    """One set of marks in a panel.

    - `line`, `steps`, `points`: `x`, `y`; `low` and `high` add a band or error bars.
    - `trace`: a thin line, one of many. `band`: `x`, `low` and `high`, with no line.
    - `area`: filled outlines `x`, `y`, with NaN between them; a hole runs the other way round.
    - `histogram`: `x` holds the bin edges and `y` the heights.
    - `bars` (horizontal; several layers are grouped) and `intervals` (a dot and whiskers):
      `x` holds the category names, `y` the values, `low` and `high` the interval.
    - `vline`, `hline`: reference lines at each of `x`, or of `y`.
    - `diagonal`: the line y = x.
    - `heat`, alone in its chart: `x` names the columns and the panel's `y_ticks` the rows; `y`
      holds the cells, and `label` names their scale.
    """

    kind: Literal[
        "line",
        "trace",
        "band",
        "area",
        "steps",
        "points",
        "histogram",
        "bars",
        "intervals",
        "vline",
        "hline",
        "diagonal",
        "heat",
    ]
    x: ArrayLike = ()
    y: ArrayLike = ()
    label: str | None = None
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    #: `alert` is red, `muted` grey, `accent` blue; otherwise colours follow the layers' order.
    tone: Literal["alert", "muted", "accent"] | None = None


@dataclass(frozen=True)
class Panel:
    """One pair of axes. Labels and log flags name the axes as drawn, for `bars` too."""

    layers: Sequence[Layer]
    x_label: str = ""
    y_label: str = ""
    title: str = ""
    log_x: bool = False
    log_y: bool = False
    #: `(y, label)` for each mark of an axis with a scale of its own, as on probability paper.
    y_ticks: Sequence[tuple[float, str]] = ()


@dataclass(frozen=True)
class Chart:
    """One picture: a grid of at most MOST_PANELS. Keep each layer under 5,000 points."""

    title: str
    panels: Sequence[Panel]
    caption: str = ""


@dataclass(frozen=True)
class Diagram:
    """States and labelled transitions `(from, to, label)`; readable up to about 25 states."""

    title: str
    states: Sequence[str]
    transitions: Sequence[tuple[str, str, str]]
    start: str | None = None
    #: States to draw in the alert colour.
    marked: Sequence[str] = field(default_factory=tuple)
    caption: str = ""


Exhibits = dict[str, Table | Chart | Diagram]


def paged(name: str, title: str, panels: Sequence[Panel], caption: str = "") -> Exhibits:
    """As many charts as the panels need, named `name`, `name_2` and so on."""
    pages = enumerate(range(0, len(panels), MOST_PANELS), 1)
    return {
        f"{name}_{page}" if start else name: Chart(title, panels[start:][:MOST_PANELS], caption)
        for page, start in pages
    }


@dataclass(frozen=True)
class Findings:
    """What a method says of its result. Parts are joined with `+`."""

    #: The result fields. NumPy values are fine; NaN and infinity become null, with a warning.
    fields: Mapping[str, Any] = field(default_factory=dict)
    #: The answer in a few plain sentences, with units; it opens the report and closes the run.
    summary: Sequence[str] = ()
    warnings: Sequence[str] = ()
    #: By a short name, from which the CSV or PNG file is named.
    exhibits: Mapping[str, Table | Chart | Diagram] = field(default_factory=dict)
    #: Values by level, iteration or row, which the tracker logs as metric series.
    series: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            {**self.fields, **other.fields},
            [*self.summary, *other.summary],
            [*self.warnings, *other.warnings],
            {**self.exhibits, **other.exhibits},
            {**self.series, **other.series},
        )

    def remarked(self, remark: "Findings") -> "Findings":
        """The sum, with the remark's sentences next to the first one."""
        summary = [*self.summary[:1], *remark.summary, *self.summary[1:]]
        return replace(self + remark, summary=summary)
