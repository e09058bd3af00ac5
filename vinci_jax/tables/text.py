"""A file's bytes and its text, however it was saved."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from vinci_jax.base.errors import InputError

MOST_BYTES = 500_000_000
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_bytes(path: Path, most: int = -1) -> bytes:
    """Read a file, or its first ``most`` bytes. One that is gzipped is unpacked."""
    try:
        with path.open("rb") as file:
            return (gzip.open(file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(most)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: is damaged or cut short ({error}); download it again") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def read_text(path: Path, data: bytes | None = None) -> str:
    """Decode a file, or ``data`` from it, into text with ``\\n`` line ends."""
    data = read_bytes(path) if data is None else data
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{path}: is a workbook or an archive; save it as CSV or plain text")
    try:
        text = _decode(data)
    except UnicodeError:
        raise InputError(f"{path}: is not text in a known encoding; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: is not a text file; check the path, or save it as UTF-8")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    return text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")


def _decode(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:200]
    if head.count(0) > len(head) / 4:
        return data.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Lone accents and signs are Western. Runs of high bytes could be any other code page.
        if re.search(rb"[\x80-\xff]{2}", data):
            raise
        return data.decode("cp1252")
