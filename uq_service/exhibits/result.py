"""What every result of the library can do: be printed, shown in a notebook, framed and plotted."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from uq_service.errors import InputError, suggest
from uq_service.exhibits.kinds import Chart, Diagram, Findings, Table
from uq_service.exhibits.notebook import in_notebook
from uq_service.exhibits.plain import described
from uq_service.exhibits.wording import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Exhibit = TypeVar("Exhibit")


class Result:
    """Shows the `findings` of a subclass."""

    @property
    def findings(self) -> Findings:
        raise NotImplementedError

    @property
    def summary(self) -> tuple[str, ...]:
        """The answer in a few sentences; their wording may change."""
        return tuple(self.findings.summary)

    @property
    def tables(self) -> dict[str, "DataFrame"]:
        """Every table, by name."""
        return {name: _frame(table) for name, table in self._tables().items()}

    def to_frame(self, name: str | None = None) -> "DataFrame":
        """The main table, or the one called `name`."""
        return _frame(self._main_table() if name is None else _named(name, self._tables(), "table"))

    def plot(self, name: str | None = None) -> "Figure":
        """The main chart, or the one called `name`, as a Matplotlib figure."""
        from uq_service.exhibits.figures import Picture, draw, draw_words

        blank = Picture
        if not in_notebook():
            # Only then can pyplot.show() show it. A notebook would show it twice.
            from matplotlib.pyplot import figure as blank  # type: ignore[no-redef]
        pictures = self._pictures()
        if name is None and not pictures:
            return draw_words(" ".join(self.summary[:1] or self.findings.warnings[:1]), blank)
        picture = _named(next(iter(pictures)) if name is None else name, pictures, "chart")
        return draw(described(picture), blank)

    def __str__(self) -> str:
        warnings = [f"Warning: {text}" for text in dict.fromkeys(self.findings.warnings)]
        return plain("\n".join([*self.summary, *warnings]))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        from uq_service.exhibits.html import environment

        page = environment().get_template("notebook.html.j2")
        return page.render(sections=self._sections(), picture=self._picture, names=self._names())

    def _sections(self) -> list[tuple[str, Findings, list[dict[str, Any]]]]:
        """Headings, each with its words and its described exhibits."""
        exhibits = [
            described(exhibit) | {"file": f"result.tables[{name!r}]"}
            for name, exhibit in self.findings.exhibits.items()
        ]
        return [("", self.findings, exhibits)]

    def _names(self) -> tuple[list[str], list[str]]:
        """What `plot` and `to_frame` take."""
        return list(self._pictures()), list(self._tables())

    def _picture(self, exhibit: Mapping[str, Any]) -> str | None:
        from uq_service.exhibits.figures import png
        from uq_service.exhibits.html import data_address

        return data_address(png(exhibit))

    def _tables(self) -> Mapping[str, Table]:
        return {n: each for n, each in self.findings.exhibits.items() if isinstance(each, Table)}

    def _pictures(self) -> Mapping[str, Chart | Diagram]:
        exhibits = self.findings.exhibits
        return {name: each for name, each in exhibits.items() if not isinstance(each, Table)}

    def _main_table(self) -> Table:
        return next(iter(self._tables().values()), Table("", {}))


def _named(name: str, known: Mapping[str, Exhibit], what: str) -> Exhibit:
    if name not in known:
        raise InputError(f"this result has no {what} '{name}'. {suggest(name, known)}")
    return known[name]


def _frame(table: Table) -> "DataFrame":
    from pandas import DataFrame

    return DataFrame(dict(table.columns))
