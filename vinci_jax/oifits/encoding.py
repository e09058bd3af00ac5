"""Binary tables as FITS bytes.

Every night writes five small tables, and astropy would take longer over them than the night's
reduction. The tests check the result with astropy and with fitsverify.
"""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

_BLOCK = 2880
_LONGEST_TEXT = 68
_TYPES = {"I": ">i2", "J": ">i4", "E": ">f4", "D": ">f8", "L": "S1"}

Cards = Mapping[str, str | int | float | bool]


class Field(NamedTuple):
    """A column. ``code`` is its FITS type."""

    name: str
    code: str
    values: Sequence[Any] | np.ndarray
    unit: str = ""
    per_channel: bool = False
    """Gets ``TDIM = '(1)'``: without it, some readers mistake one channel for no axis."""
    width: int = 16
    """Of text. It grows to hold the longest value."""


def ascii_text(text: str) -> str:
    """FITS takes printable ASCII only. Greek letters are spelt out, and others numbered."""

    def spelt(letter: str) -> str:
        if " " <= letter <= "~":
            return letter
        name = unicodedata.name(letter, "")
        return name.split()[-1].lower() if name.startswith("GREEK") else f"u{ord(letter):04x}"

    return "".join(map(spelt, text))


def primary_hdu(cards: Cards) -> bytes:
    """A header with no data."""
    return _header({"SIMPLE": True, "BITPIX": 8, "NAXIS": 0, "EXTEND": True, **cards})


def table_hdu(name: str, cards: Cards, fields: Sequence[Field]) -> bytes:
    """A binary table."""
    arrays = [_stored(field) for field in fields]
    layout = [(f.name, each.dtype, each.shape[1:]) for f, each in zip(fields, arrays, strict=True)]
    rows = np.empty(len(arrays[0]), layout)
    header: dict[str, str | int] = {
        "XTENSION": "BINTABLE",
        "BITPIX": 8,
        "NAXIS": 2,
        "NAXIS1": rows.itemsize,
        "NAXIS2": len(rows),
        "PCOUNT": 0,
        "GCOUNT": 1,
        "TFIELDS": len(fields),
    }
    for index, (field, array) in enumerate(zip(fields, arrays, strict=True), 1):
        rows[field.name] = array
        repeat = array.itemsize if field.code == "A" else array[0].size
        header |= {f"TTYPE{index}": field.name, f"TFORM{index}": f"{repeat}{field.code}"}
        header |= {f"TUNIT{index}": field.unit} if field.unit else {}
        header |= {f"TDIM{index}": "(1)"} if field.per_channel else {}
    return _header({**header, "EXTNAME": name, **cards}) + _padded(rows.tobytes(), b"\0")


def _stored(field: Field) -> np.ndarray:
    if field.code == "A":
        texts = [ascii_text(text).encode() for text in field.values]
        return np.array(texts, f"S{max(field.width, *map(len, texts))}")
    values = np.where(field.values, b"T", b"F") if field.code == "L" else field.values
    return np.asarray(values, _TYPES[field.code])


def _header(cards: Cards) -> bytes:
    lines = [f"{keyword:8}= {_value(value)}" for keyword, value in cards.items()]
    return _padded("".join(line.ljust(80) for line in [*lines, "END"]).encode(), b" ")


def _value(value: str | float) -> str:
    if isinstance(value, str):
        text = ascii_text(value)
        while len(text) + text.count("'") > _LONGEST_TEXT:
            text = text[:-1]
        return "'" + text.replace("'", "''").ljust(8) + "'"
    return ("FT"[value] if isinstance(value, bool) else str(value).upper()).rjust(20)


def _padded(content: bytes, fill: bytes) -> bytes:
    return content + fill * (-len(content) % _BLOCK)
