"""From a file's bytes to its text."""

import codecs
import re
from contextlib import suppress

from uq_service.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_END_OF_DOS_FILE = "\x1a"
_BYTES_SAMPLED = 4096
_AS_WINDOWS = "uq_service.cp1252"
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]{0,20}m")


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    try:
        return error.object[error.start : error.end].decode("cp1252"), error.end
    except UnicodeDecodeError:
        raise error from None


codecs.register_error(_AS_WINDOWS, _as_windows)


def decode_text(data: bytes, name: str) -> str:
    """The text of the file `name`, with no byte-order mark and with `\\n` ending its lines.

    What is neither marked, UTF-16 nor UTF-8 is read as Windows-1252.
    """
    return decode(data, name)[0]


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its code page is a guess. `encoding` replaces that guess."""
    known = next((codec for mark, codec in _MARKS if data.startswith(mark)), _wide_codec(data))
    if known is None:
        with suppress(UnicodeDecodeError):
            return _tidy(data.decode("utf-8"), name), False
    if known is None and b"\0" in data.rstrip(b"\0"):
        raise _not_text(name)
    codec = known or encoding
    try:
        # Byte by byte, so that a line pasted into a UTF-8 file does not spoil the rest.
        text = data.decode(codec) if codec else data.decode("utf-8", _AS_WINDOWS)
        return _tidy(text, name), not codec
    except UnicodeDecodeError as error:
        raise InputError(
            f"this is not {codec or 'UTF-8 or Windows-1252'} text. Save the file as UTF-8.",
            file=name,
            line=data.count(b"\n", 0, error.start) + 1,
        ) from None


def check_encoding(encoding: str) -> str:
    """Refuse a name that is not a text encoding's."""
    try:
        b"text".decode(encoding, errors="ignore")
    except (LookupError, ValueError):
        raise InputError(
            f"unknown encoding {encoding[:40]!r}. Write it like cp1250, cp1251 or shift_jis.",
        ) from None
    return encoding


def _wide_codec(data: bytes) -> str | None:
    """Unmarked UTF-16 shows in the zero bytes beside its digits and separators."""
    head = data[:_BYTES_SAMPLED]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _tidy(text: str, name: str) -> str:
    text = text.rstrip("\0" + _END_OF_DOS_FILE).replace("\ufeff", "")
    if "\0" in text:
        raise _not_text(name)
    if "\x1b" in text:
        text = _COLOUR_CODE.sub("", text)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _not_text(name: str) -> InputError:
    return InputError(
        "the file has NUL characters, so it is not text. Save it as UTF-8.", file=name
    )
