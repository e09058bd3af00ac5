"""Binary tables as FITS bytes.

Every night writes six small tables, and astropy would take longer over them than the night's
reduction. The tests check the result with astropy and with fitsverify.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from vinci_jax.base.words import ascii_text

_BLOCK = 2880
_LONGEST_TEXT = 68
_TYPES = {"I": ">i2", "J": ">i4", "E": ">f4", "D": ">f8", "L": "S1"}

Cards = Mapping[str, str | int | float | bool]


class TableColumn(NamedTuple):
    """A column. ``code`` is its FITS type."""

    name: str
    code: str
    values: Sequence[Any] | np.ndarray
    unit: str = ""
    per_channel: bool = False
    """Gets ``TDIM = '(1)'``: without it, some readers mistake one channel for no axis."""
    width: int = 16
    """Of text. It grows to hold the longest value."""


def primary_hdu(cards: Cards) -> bytes:
    """A header with no data."""
    return _header(_lines({"SIMPLE": True, "BITPIX": 8, "NAXIS": 0, "EXTEND": True, **cards}))


def table_hdu(name: str, cards: Cards, fields: Sequence[TableColumn]) -> bytes:
    """A binary table."""
    return joined(*table_parts(name, cards, fields))


def joined(header: bytes, rows: np.ndarray) -> bytes:
    """The table that `table_parts` gave, whose rows may have been filled in since."""
    return header + _padded(rows.tobytes(), b"\0")


def table_parts(name: str, cards: Cards, fields: Sequence[TableColumn]) -> tuple[bytes, np.ndarray]:
    """The header of a binary table, and its rows."""
    arrays = [_stored(field) for field in fields]
    pairs = list(zip(fields, arrays, strict=True))
    record, described = _layout(
        tuple((f.name, f.code, f.unit, f.per_channel, a.dtype, a.shape[1:]) for f, a in pairs)
    )
    rows = np.empty(len(arrays[0]), record)
    for field, array in pairs:
        rows[field.name] = array
    start = _start(rows.itemsize, len(rows), len(fields))
    return _header(start + described + _lines({"EXTNAME": name, **cards})), rows


@lru_cache(maxsize=1024)
def _start(row_bytes: int, n_rows: int, n_fields: int) -> str:
    shape = {"NAXIS": 2, "NAXIS1": row_bytes, "NAXIS2": n_rows, "PCOUNT": 0, "GCOUNT": 1}
    return _lines({"XTENSION": "BINTABLE", "BITPIX": 8, **shape, "TFIELDS": n_fields})


@lru_cache(maxsize=256)
def _layout(
    columns: tuple[tuple[str, str, str, bool, np.dtype, tuple[int, ...]], ...],
) -> tuple[np.dtype, str]:
    """The type of a row, and the cards that describe it."""
    cards: dict[str, str] = {}
    for index, (name, code, unit, per_channel, kind, shape) in enumerate(columns, 1):
        repeat = kind.itemsize if code == "A" else math.prod(shape)
        cards |= {f"TTYPE{index}": name, f"TFORM{index}": f"{repeat}{code}"}
        cards |= {f"TUNIT{index}": unit} if unit else {}
        cards |= {f"TDIM{index}": "(1)"} if per_channel else {}
    return np.dtype([(name, kind, shape) for name, *_, kind, shape in columns]), _lines(cards)


def _stored(field: TableColumn) -> np.ndarray:
    if field.code == "A":
        whole = "".join(field.values)
        is_plain = ascii_text(whole) is whole
        texts = field.values if is_plain else [ascii_text(text) for text in field.values]
        return np.array(texts, f"S{max(field.width, *map(len, texts))}")
    values = np.where(field.values, b"T", b"F") if field.code == "L" else field.values
    return np.asarray(values, _TYPES[field.code])


def _header(lines: str) -> bytes:
    return _padded((lines + "END".ljust(80)).encode(), b" ")


def _lines(cards: Cards) -> str:
    return "".join(map(_card, cards, cards.values()))


@lru_cache(maxsize=1024, typed=True)
def _card(keyword: str, value: str | float) -> str:
    return f"{keyword:8}= {_value(value)}".ljust(80)


def _value(value: str | float) -> str:
    if isinstance(value, str):
        text = ascii_text(value)
        while len(text) + text.count("'") > _LONGEST_TEXT:
            text = text[:-1]
        return "'" + text.replace("'", "''").ljust(8) + "'"
    return ("FT"[value] if isinstance(value, bool) else str(value).upper()).rjust(20)


def _padded(content: bytes, fill: bytes) -> bytes:
    return content + fill * (-len(content) % _BLOCK)
