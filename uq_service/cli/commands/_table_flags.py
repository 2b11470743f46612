"""Flags that say how to read a table, where the file leaves a doubt."""

from typing import Annotated, Literal

from typer import Option

Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet of an xlsx workbook.")]
Decimal = Annotated[Literal["point", "comma"] | None, Option(help="The table's decimal mark.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="A code page, such as cp1251.")]
HeaderRow = Annotated[int | None, Option(metavar="N", help="The line with the column names.")]
Columns = Annotated[
    list[str] | None, Option(metavar="NAMES", help="Names for all columns, if the file has none.")
]


def names(written: list[str] | None) -> list[str] | None:
    """The names in a flag that may be repeated or hold a comma-separated list."""
    return [name.strip() for each in written for name in each.split(",")] if written else None


def table_format(
    sheet: Sheet, decimal: Decimal, encoding: Encoding, header_row: HeaderRow, columns: Columns
) -> dict[str, object]:
    options = {
        "sheet": sheet,
        "decimal": decimal,
        "encoding": encoding,
        "header_row": header_row,
        "columns": names(columns),
    }
    return {key: value for key, value in options.items() if value is not None}
