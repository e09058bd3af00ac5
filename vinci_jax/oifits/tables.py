"""Binary tables as FITS bytes, and the tables OI_ARRAY and OI_TARGET.

Every night writes six small tables, and astropy would take longer over them than the night's
reduction. The tests check the result with astropy and with fitsverify.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import erfa
import numpy as np

from vinci_jax.base.words import ascii_text
from vinci_jax.instrument.geometry import ELEVATION_M, LATITUDE_DEG, LONGITUDE_DEG
from vinci_jax.instrument.stations import EAST_NORTH_M, station_baseline_enu_m
from vinci_jax.schema.columns import BETWEEN_BARS, Row

_BLOCK = 2880
_LONGEST_TEXT = 68
_TYPES = {"I": ">i2", "J": ">i4", "E": ">f4", "D": ">f8", "L": "S1"}

Cards = Mapping[str, str | int | float | bool]

ARRAY_NAME = "VLTI"
_UNIT_TELESCOPE_M, _SIDEROSTAT_M = 8.2, 0.35
_K_WAVELENGTH_M = 2.2e-6
_ORIGIN = "E0"
_ORIGIN_ENU_M = np.array([*EAST_NORTH_M[_ORIGIN], 0.0])

_LEAST_WIDTH = 16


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


def stations_of(row: Row) -> tuple[str, str]:
    """With stand-ins where a table of μ² names none."""
    return row.get("station_1") or "UNKNOWN1", row.get("station_2") or "UNKNOWN2"


def array_hdu(rows: Sequence[Row]) -> tuple[bytes, dict[str, int]]:
    """The table, and each station's index in it."""
    names = tuple(sorted({name for row in rows for name in stations_of(row)}))
    return _table(names), {name: index for index, name in enumerate(names, 1)}


@lru_cache(maxsize=64)
def _table(names: tuple[str, ...]) -> bytes:
    longitude, latitude = np.radians([LONGITUDE_DEG, LATITUDE_DEG])
    centre = erfa.gd2gc(1, longitude, latitude, ELEVATION_M)
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = erfa.s2c(longitude, latitude)
    to_geocentric = np.stack([east, np.cross(up, east), up])
    # A station that is not in ESO's table is put at the centre; u and v do not depend on this.
    offsets = [station_baseline_enu_m(_ORIGIN, name) for name in names]
    local = np.array([np.zeros(3) if each is None else each + _ORIGIN_ENU_M for each in offsets])
    is_unit = [name[:1] == "U" and name[-1:].isdigit() and len(name) < 4 for name in names]
    diameters = np.where(is_unit, _UNIT_TELESCOPE_M, _SIDEROSTAT_M)
    fields = [
        TableColumn("TEL_NAME", "A", names),
        TableColumn("STA_NAME", "A", names),
        TableColumn("STA_INDEX", "I", np.arange(1, len(names) + 1)),
        TableColumn("DIAMETER", "E", diameters, "m"),
        TableColumn("STAXYZ", "D", local @ to_geocentric, "m"),
        TableColumn("FOV", "D", np.degrees(_K_WAVELENGTH_M / diameters) * 3600, "arcsec"),
        TableColumn("FOVTYPE", "A", ["FWHM"] * len(names), width=6),
    ]
    cards: Cards = {"OI_REVN": 2, "ARRNAME": ARRAY_NAME, "FRAME": "GEOCENTRIC"}
    position = {f"ARRAY{axis}": round(float(x), 3) for axis, x in zip("XYZ", centre, strict=True)}
    return table_hdu("OI_ARRAY", {**cards, **position}, fields)


def target_hdu(stars: Mapping[str, Row]) -> bytes:
    """A row for each name, with the position and the other names that its observation has."""
    names = [ascii_text(name) for name in stars]
    aliases = [ascii_text(BETWEEN_BARS.write(row.get("aliases") or ())) for row in stars.values()]
    widths = (max(_LEAST_WIDTH, *map(len, texts)) for texts in (names, aliases))
    header, blank = _blank_table(len(stars), *widths)
    rows = blank.copy()
    rows["TARGET"], rows["NS_ALIASES"] = names, aliases
    rows["RAEP0"] = [row.get("ra_deg") or 0.0 for row in stars.values()]
    rows["DECEP0"] = [row.get("dec_deg") or 0.0 for row in stars.values()]
    return joined(header, rows)


@lru_cache(maxsize=256)
def _blank_table(count: int, name_width: int, alias_width: int) -> tuple[bytes, np.ndarray]:
    """Most columns are the same for every star, and so need not be made for every night."""
    # Zeros by custom: readers compare targets field by field, and a NaN equals nothing.
    unknown = np.zeros(count)
    fields = [
        TableColumn("TARGET_ID", "I", np.arange(1, count + 1)),
        TableColumn("TARGET", "A", [""] * count, width=name_width),
        *(TableColumn(name, "D", unknown, "deg") for name in ("RAEP0", "DECEP0")),
        TableColumn("EQUINOX", "E", [2000.0] * count, "yr"),
        *(TableColumn(name, "D", unknown, "deg") for name in ("RA_ERR", "DEC_ERR")),
        TableColumn("SYSVEL", "D", unknown, "m/s"),
        TableColumn("VELTYP", "A", ["UNKNOWN"] * count, width=8),
        TableColumn("VELDEF", "A", ["OPTICAL"] * count, width=8),
        *(
            TableColumn(name, "D", unknown, "deg/yr")
            for name in ("PMRA", "PMDEC", "PMRA_ERR", "PMDEC_ERR")
        ),
        *(TableColumn(name, "E", unknown, "deg") for name in ("PARALLAX", "PARA_ERR")),
        TableColumn("SPECTYP", "A", ["UNKNOWN"] * count),
        TableColumn("NS_ALIASES", "A", [""] * count, width=alias_width),
    ]
    return table_parts("OI_TARGET", {"OI_REVN": 2}, fields)
