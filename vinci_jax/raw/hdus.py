"""The HDUs of a FITS file held in memory, with table columns as views of its bytes.

astropy parses all but the plainest cards. The tables are mapped here because
``astropy.io.fits.open`` takes longer than the whole reduction, and reads a cut-off file without
saying how much is missing.
"""

import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from vinci_jax.base.errors import InputError
from vinci_jax.raw.streams import AGAIN, MAX_BYTES

BLOCK = 2880
MAX_HEADER_BYTES = 200 * BLOCK
_CARD = 80
_HEADERS_KEPT = 16
_END = re.compile(rb"(?:.{80})*?END {77}", re.DOTALL)
_PLAIN = re.compile(r"[^=]*= *(?:'([^']*)'|([+-]?\d+)) *(?:/|$)")
_REAL = re.compile(
    r"(?!(?:COMMENT|HISTORY|CONTINUE|END|HIERARCH) *=)"
    r"(?:[A-Z][A-Z\d_ -]{7}= |HIERARCH [A-Z][A-Z\d_ -]*=)"
    r" *([+-]?\d+\.\d*(?:E[+-]?\d+)?) *(?:/|$)"
)
_FORM = re.compile(r"(\d{0,9})([LXBIJKAEDCMPQ])")
_NUMBERS = {"L": "S1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_WIDTHS = dict(zip("LBAIJKEDCMPQ", (1, 1, 1, 2, 4, 8, 4, 8, 8, 16, 8, 16), strict=True))

Bytes = bytes | memoryview


class Header:
    """Cards by keyword, each parsed only when asked for. A damaged card counts as missing."""

    def __init__(self, text: str) -> None:
        cards = [text[start : start + _CARD] for start in range(0, len(text), _CARD)]
        # Backwards, so that the first card of a keyword wins.
        self._cards = {_keyword(card.partition("=")[0]): card for card in reversed(cards)}

    def text(self, *keywords: str) -> str:
        """The first of the keywords that has a value, as printable text; else empty."""
        for keyword in keywords:
            card = self._cards.get(_keyword(keyword))
            if card and (text := _text(card)):
                return text
        return ""

    def number(self, *keywords: str) -> float | None:
        """The same as a finite number; else ``None``."""
        if not (text := self.text(*keywords)):
            return None
        try:
            value = float(text)
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    def count(self, keyword: str, default: int | None = None) -> int:
        """A keyword that the file's structure depends on."""
        value = self.number(keyword) if keyword in self._cards else default
        if value is None or value < 0 or value != int(value):
            raise InputError(f"has a damaged header: {keyword} is not a count; {AGAIN}")
        return int(value)


# Most cards are the same in every file of a night.
@lru_cache(maxsize=4096)
def _text(image: str) -> str:
    value = _value(image)
    return "" if value is None else "".join(filter(str.isprintable, str(value))).strip()


def _value(image: str) -> object:
    if plain := _PLAIN.match(image):
        text, whole = plain.groups()
        return int(whole) if text is None else text
    if real := _REAL.match(image):
        return float(real[1])
    return _parsed(image)


def _parsed(image: str) -> object:
    # Imported late: it takes longer than a run that has nothing to do.
    from astropy.io.fits import Card, VerifyError

    with warnings.catch_warnings(action="ignore"):
        try:
            value = Card.fromstring(image).value
        except (VerifyError, ValueError):
            return None
    return value if isinstance(value, str | int | float) else None


@lru_cache(maxsize=4096)
def _keyword(text: str) -> str:
    return " ".join(text.upper().replace(".", " ").split()).removeprefix("HIERARCH ")


class Field(NamedTuple):
    """A column of a binary table."""

    name: str
    form: str
    unit: str
    stored: np.ndarray | None
    """``(row, element)`` in the file's own type; ``None`` unless it holds numbers or text."""
    scale: float
    zero: float
    null: float | None

    @property
    def is_numeric(self) -> bool:
        """Whether ``physical`` can be used."""
        return self.stored is not None and self.stored.dtype.kind in "iuf" and self.stored.size > 0

    def truths(self) -> np.ndarray:
        """``(row, element)`` of a logical column."""
        if self.stored is None:
            return np.zeros((0, 0), bool)
        return self.physical() != 0 if self.is_numeric else self.stored == b"T"

    def physical(self, dtype: type = np.float64) -> np.ndarray:
        """``(row, element)`` in native byte order, with TSCAL and TZERO applied."""
        assert self.stored is not None
        return self.convert(self.stored, np.empty(self.stored.shape, dtype))

    def convert(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The same for some of ``stored``, written into ``values``."""
        values[...] = cells
        if self.null is not None:
            values[cells == self.null] = np.nan
        if self.scale != 1:
            values *= self.scale
        if self.zero:
            values += self.zero
        return values


@dataclass(frozen=True)
class Hdu:
    """A header and its data."""

    header: Header
    data: memoryview

    @cached_property
    def name(self) -> str:
        """EXTNAME, in upper case."""
        return self.header.text("EXTNAME").upper()

    @cached_property
    def fields(self) -> dict[str, Field]:
        """The columns by name, in upper case; none unless this is a binary table."""
        if self.header.text("XTENSION") != "BINTABLE":
            return {}
        width, n_rows = self.header.count("NAXIS1"), self.header.count("NAXIS2")
        columns = _columns(self.header) if width * n_rows <= len(self.data) else None
        if columns is None:
            raise InputError(f"the columns of {self.name} do not fit its rows; {AGAIN}")
        rows = np.frombuffer(self.data, np.uint8, width * n_rows).reshape(n_rows, width)
        return {
            field.name: field._replace(stored=rows[:, place].view(dtype))
            if dtype and n_rows
            else field
            for field, place, dtype in columns
        }


@lru_cache(maxsize=_HEADERS_KEPT)
def _columns(header: Header) -> tuple[tuple[Field, slice, str | None], ...] | None:
    """Each column without its data, its place in a row and its type; ``None`` if they misfit."""
    columns, start, width = [], 0, header.count("NAXIS1")
    for index in range(1, header.count("TFIELDS") + 1):
        form = _FORM.match(header.text(f"TFORM{index}").upper())
        if form is None:
            return None
        repeat, code = int(form[1] or 1), form[2]
        end = start + (-(-repeat // 8) if code == "X" else repeat * _WIDTHS[code])
        field = Field(
            name=header.text(f"TTYPE{index}").upper() or f"COLUMN{index}",
            form=header.text(f"TFORM{index}"),
            unit=header.text(f"TUNIT{index}"),
            stored=None,
            scale=header.number(f"TSCAL{index}") or 1.0,
            zero=header.number(f"TZERO{index}") or 0.0,
            null=header.number(f"TNULL{index}"),
        )
        dtype = f"S{repeat}" if code == "A" else _NUMBERS.get(code)
        columns.append((field, slice(start, end), dtype if repeat else None))
        start = end
    return tuple(columns) if start == width else None


def check_is_fits(data: Bytes) -> None:
    """Say what a file is, if it is not FITS."""
    start = bytes(data[:512])
    if start.startswith(b"SIMPLE  ="):
        return
    if not start:
        raise InputError(f"is empty; {AGAIN}")
    if b"SIMPLE  =".startswith(start):
        raise InputError(f"is cut off in its first line; {AGAIN}")
    if start.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"<", b"{"):
        raise InputError(f"is a web page or a server's error message, not FITS; {AGAIN}")
    raise InputError(f"is not a FITS file, whether plain, .Z or gzip; {AGAIN}, or leave it out")


def read_header(data: Bytes, start: int = 0) -> tuple[Header, int] | None:
    """The header that begins at ``start``, and where its data begin; ``None`` if it has no END."""
    match = _END.match(data, start, start + MAX_HEADER_BYTES)
    if match is None:
        return None
    return _header(bytes(match[0])), _whole_blocks(match.end())


# The files of a night share their tables' headers.
@lru_cache(maxsize=_HEADERS_KEPT)
def _header(cards: bytes) -> Header:
    return Header(cards.decode("latin-1"))


def read_hdus(data: memoryview) -> Iterator[Hdu]:
    """Each HDU in turn, after checking that the file holds all that its header promises."""
    check_is_fits(data)
    start = 0
    while start < len(data) and (start == 0 or b"XTENSION".startswith(data[start : start + 8])):
        found = read_header(data, start)
        if found is None:
            raise InputError(f"is cut off or damaged in a header, {_size(start)} in; {AGAIN}")
        header, start = found
        end = start + _data_bytes(header)
        if end > MAX_BYTES:
            raise InputError(
                f"promises {_size(end)}, past the limit of {MAX_BYTES // 2**20} MiB; "
                f"its header may be damaged: {AGAIN}"
            )
        if end > len(data):
            raise InputError(
                f"is cut off: it ends after {_size(len(data))} of {_size(end)}; {AGAIN}"
            )
        yield Hdu(header, data[start:end])
        start = _whole_blocks(end)


@lru_cache(maxsize=_HEADERS_KEPT)
def _data_bytes(header: Header) -> int:
    axes = [header.count(f"NAXIS{axis}") for axis in range(1, header.count("NAXIS") + 1)]
    if not axes:
        return 0
    item = int(abs(header.number("BITPIX") or 8)) // 8
    return min(item * (header.count("PCOUNT", 0) + math.prod(axes)), 10**18)


def _whole_blocks(n_bytes: int) -> int:
    return -(-n_bytes // BLOCK) * BLOCK


def _size(n_bytes: int) -> str:
    return f"{n_bytes / 1e6:.2f} MB" if n_bytes >= 1e5 else f"{n_bytes} bytes"
