"""The one reader and the one writer of tables."""

from uq_service.tables.decoding import decode_text
from uq_service.tables.format import TableFormat
from uq_service.tables.numbers import parse_number
from uq_service.tables.reading import parse_table, read_table
from uq_service.tables.table import DataTable
from uq_service.tables.writing import write_csv

__all__ = [
    "DataTable",
    "TableFormat",
    "decode_text",
    "parse_number",
    "parse_table",
    "read_table",
    "write_csv",
]
