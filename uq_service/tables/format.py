"""What a user can say about a table where the file itself leaves a doubt, and its limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from pydantic import Field, field_validator

from uq_service.errors import InputError
from uq_service.options import Options
from uq_service.tables.decoding import check_encoding

MOST_BYTES = 512 * 2**20
MOST_ROWS = 2_000_000
#: As in Excel, and room for the longest curve.
MOST_COLUMNS = 16_384
MOST_CELLS = 50_000_000
#: The rows in which the header is looked for.
HEAD_ROWS = 200


class TableFormat(Options):
    """How to read a table; whatever is left out is found from the file."""

    sheet: str | None = Field(
        None, coerce_numbers_to_str=True, description="The sheet of an xlsx workbook."
    )
    decimal: Literal["point", "comma"] | None = Field(
        None, description="The decimal mark, where a number such as 1,234 leaves a doubt."
    )
    encoding: str | None = Field(
        None, description="The code page of a file that is not Unicode, such as cp1251."
    )
    header_row: int | None = Field(
        None, ge=1, le=HEAD_ROWS, description="The line that holds the column names."
    )
    columns: tuple[str, ...] | None = Field(
        None,
        min_length=1,
        max_length=MOST_COLUMNS,
        description="A name for each column, in order, where the file has none or others.",
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        return encoding and check_encoding(encoding)


@dataclass(frozen=True)
class Layout:
    """Where the table was found in its file."""

    #: The line of the names, if there is one.
    header_row: int | None = None
    sheet: str | None = None
    #: All the visible sheets of a workbook.
    sheets: tuple[str, ...] = ()


class Ambiguous(InputError):
    """A doubt that one value of a `TableFormat` option settles."""

    option = ""
    #: The values to choose from, each with what it would mean.
    answers: Mapping[str | int, str]

    def settled_by(self, option: str, answers: Mapping[str | int, str]) -> "Ambiguous":
        self.option, self.answers = option, answers
        return self


def too_large(file: str, limit: str, line: int | None = None) -> InputError:
    return InputError(
        f"a table may have at most {limit}. Keep only what the study needs.", file=file, line=line
    )
