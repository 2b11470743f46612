"""Tables and pictures as plain data. Steps describe them; the report and the tracker show them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Table:
    """Written whole as CSV; the report shows its first rows."""

    title: str
    columns: Mapping[str, Any]
    #: False for bulk data that is only linked from the report.
    shown: bool = True


@dataclass(frozen=True)
class Layer:
    """One set of marks in a panel.

    - `line`, `steps`, `points`: `x`, `y`; `low` and `high` add a band or error bars.
    - `histogram`: `x` holds the bin edges and `y` the heights.
    - `bars` (horizontal; several layers are grouped) and `intervals` (a dot and whiskers):
      `x` holds the category names, `y` the values, `low` and `high` the interval.
    - `vline`, `hline`: reference lines at each of `x`, or of `y`.
    - `diagonal`: the line y = x.
    """

    kind: Literal[
        "line", "steps", "points", "histogram", "bars", "intervals", "vline", "hline", "diagonal"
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


@dataclass(frozen=True)
class Chart:
    """One picture: a grid of at most 12 panels. Keep each layer under 5,000 points."""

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
