"""The one place where a typed file becomes text."""

import codecs
import re
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

from vinci_jax.base.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: Path) -> str:
    """The file's text with ``\\n`` line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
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


def suggestion(word: str, known: Iterable[str]) -> str:
    """The way out for a name that is not known."""
    names = list(known)
    close = get_close_matches(word.lower(), names, n=1)
    return f"did you mean {close[0]}?" if close else f"use one of: {', '.join(names)}"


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
