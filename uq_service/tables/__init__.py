"""The one reader and the one writer of tables."""

from uq_service.tables.decoding import decode_text
from uq_service.tables.writing import write_csv

__all__ = ["decode_text", "write_csv"]
