"""The columns of a FITS binary table, as views of the file's bytes wherever they can be."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import as_strided

from vinci_jax.raw.compression.streams import MAX_BYTES
from vinci_jax.raw.errors import DOWNLOAD_AGAIN
from vinci_jax.raw.fits.cards import Header, exact_number_in

BLOCK_FRAMES = 15000
"""So many rows of a table stay in the processor's cache while each column is taken from them."""

Cells = slice | tuple[int, slice] | tuple[np.ndarray, np.ndarray | int]
"""An index into a ``(row, frame)`` array."""

_FORM = re.compile(r"(\d{0,9})([PQ]?)([LXBIJKAEDCM])")
_DIMS = re.compile(r"\( *\d{1,9} *(, *\d{1,9} *)*\)")
_TYPES = {"L": "S1", "X": "u1", "A": "S1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8"}
_MAX_POINTER = np.uint64(2**33)
"""Far past any heap. Damaged pointers are clipped to it, so that their sums cannot overflow."""


@dataclass(frozen=True)
class Stream:
    """Values in time order, whether a row holds one frame or many."""

    n_rows: int
    per_row: int
    read: Callable[[Cells], np.ndarray]

    def __len__(self) -> int:
        return self.n_rows * self.per_row

    def at(self, frames: Int[np.ndarray, " chosen"]) -> Float[np.ndarray, " chosen"]:
        """The values of single frames."""
        return self.read((frames, 0) if self.per_row == 1 else np.divmod(frames, self.per_row))

    def span(self, start: int, stop: int) -> Float[np.ndarray, " frame"]:
        """The values from ``start`` up to ``stop``, or to the end if that comes first."""
        row, skipped = divmod(start, self.per_row)
        within = slice(skipped, skipped + stop - start)
        if within.stop <= self.per_row:
            return self.read((row, within))
        return self.read(slice(row, -(-stop // self.per_row))).ravel()[within]

    def windows(self, starts: Int[np.ndarray, " scan"], length: int) -> np.ndarray:
        """``(scan, sample)`` from rising ``starts``. What lies between them is read too."""
        first = int(starts[0])
        return sliding(self.span(first, int(starts[-1]) + length), length)[starts - first]

    def steps(self, start: int, stop: int) -> Float[np.ndarray, " step"]:
        """The change from each of those frames to the next."""
        values = self.span(start, stop + 1)
        return values[1:] - values[:-1]


def sliding(values: np.ndarray, length: int) -> np.ndarray:
    """``sliding_window_view``, whose checks take longer than copying a block."""
    return as_strided(values, (len(values) - length + 1, length), values.strides * 2)


def blocks(count: int, frames_each: int = 1) -> Iterator[tuple[int, int]]:
    """Starts and stops that cover ``count`` items, about ``BLOCK_FRAMES`` frames at a time."""
    size = max(1, BLOCK_FRAMES // frames_each)
    return ((start, min(start + size, count)) for start in range(0, count, size))


_TYPES |= {"E": ">f4", "D": ">f8", "C": ">c8", "M": ">c16", "P": ">u4", "Q": ">u8"}


class TableColumn(NamedTuple):
    """A column of a binary table."""

    name: str
    form: str
    unit: str
    stored: np.ndarray | None = None
    """``(row, element)`` in the file's own type; ``None`` if it is empty or has a ``fault``.

    Rows of unequal length are filled out to the longest: text with nulls, and numbers with NaN,
    for which they are scaled here.
    """
    dims: tuple[int, ...] = ()
    """The shape that TDIM gives a row's elements, slowest axis first."""
    scale: float = 1
    zero: float = 0
    null: float | None = None
    fault: str = ""
    """Why the column cannot be read, and the way out."""

    @property
    def is_numeric(self) -> bool:
        """Whether it holds real numbers."""
        return self.stored is not None and self.stored.dtype.kind in "iuf" and self.stored.size > 0

    def truths(self) -> np.ndarray:
        """``(row, element)`` of a column of logical values or bits."""
        if self.stored is None:
            return np.zeros((0, 0), bool)
        return self.physical() != 0 if self.is_numeric else self.stored == b"T"

    def physical(self, dtype: type = np.float64) -> np.ndarray:
        """``(row, element)`` in native byte order, with TSCAL and TZERO applied and TNULL NaN."""
        assert self.stored is not None
        return self.convert(self.stored, np.empty(self.stored.shape, dtype))

    def less(self, level: Fraction) -> "TableColumn":
        """The same column with ``level`` taken from its values, before any rounding."""
        zero = Fraction(self.zero) - level
        return self._replace(zero=int(zero) if zero.denominator == 1 else float(zero))

    def convert(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The same as ``physical`` for some of ``stored``, written into ``values``."""
        if self.scale == 1 and (not self.zero or (cells.itemsize <= 2 and abs(self.zero) <= 2**16)):
            values[...] = cells
            if self.zero:
                values += self.zero
        elif cells.dtype.kind == "i" and cells.itemsize == 8 and self.scale == 1:
            # In halves, each of which a float64 holds exactly.
            high, low = divmod(self.zero, 2**32)
            values[...] = ((cells >> 32) + float(high)) * 2.0**32 + ((cells & 0xFFFFFFFF) + low)
        else:
            values[...] = cells * np.float64(self.scale) + np.float64(self.zero)
        if self.null is not None:
            values[cells == self.null] = np.nan
        return values


class _Placement(NamedTuple):
    field: TableColumn
    place: slice
    repeat: int
    pointer: str
    """P or Q for a column of variable length, whose values are in the heap."""
    code: str


def read_fields(header: Header, data: memoryview) -> dict[str, TableColumn] | None:
    """The columns by name, in upper case; ``None`` if they do not fit the rows."""
    width, n_rows = header.count("NAXIS1"), header.count("NAXIS2")
    columns = _columns(header) if width * n_rows <= len(data) else None
    if columns is None:
        return None
    content = np.frombuffer(data, np.uint8)
    rows = content[: width * n_rows].reshape(n_rows if width else 0, width)
    fields, room = {}, MAX_BYTES
    for field, place, repeat, pointer, code in columns:
        if field.fault or not repeat or not n_rows:
            pass
        elif pointer:
            heap = content[header.count("THEAP", width * n_rows) :]
            field = _from_heap(field, rows[:, place].view(_TYPES[pointer]), heap, code, room)
            room -= 0 if field.stored is None else field.stored.nbytes
        else:
            field = _filled(field, rows[:, place], repeat, code)
        fields[field.name] = field
    return fields


def _n_bytes(count: int, code: str) -> int:
    return -(-count // 8) if code == "X" else count * np.dtype(_TYPES[code]).itemsize


def _filled(field: TableColumn, content: np.ndarray, count: int, code: str) -> TableColumn:
    """From the bytes of each row. TDIM may leave elements over, and is void if it asks for more."""
    dims = field.dims if 0 < math.prod(field.dims) <= count else ()
    count = math.prod(dims) if dims else count
    content = content[:, : _n_bytes(count, code)]
    if code == "X":
        stored = np.unpackbits(content, axis=1, count=count)
    elif code == "A":
        stored, dims = content.view(f"S{dims[-1] if dims else count}"), dims[:-1]
    else:
        stored = content.view(_TYPES[code])
    return field._replace(stored=stored, dims=dims)


def _from_heap(
    field: TableColumn, pointers: np.ndarray, heap: np.ndarray, code: str, room: int
) -> TableColumn:
    counts, starts = np.minimum(pointers[:, :2], _MAX_POINTER).astype(np.int64).T
    starts = np.where(counts > 0, starts, 0)
    sizes = -(-counts // 8) if code == "X" else counts * _n_bytes(1, code)
    longest, size = int(counts.max()), int(sizes.max())
    if (starts + sizes).max() > len(heap):
        return field._replace(fault=f"it points outside the table's heap; {DOWNLOAD_AGAIN}")
    even = counts.min() == longest
    if len(counts) * max(size, longest if even else 16 * longest) > room:
        return field._replace(fault="its rows hold far more than a VINCI file does; leave it out")
    if not longest:
        return field
    if even:
        return _filled(field, sliding(heap, size)[starts], longest, code)
    content = sliding(np.append(heap, np.zeros(size, np.uint8)), size)[starts]
    content[np.arange(size) >= sizes[:, None]] = 0
    field = _filled(
        field if math.prod(field.dims) == longest else field._replace(dims=()),
        content,
        longest,
        code,
    )
    if code in "ALX":
        return field
    values = field.physical(np.complex128 if code in "CM" else np.float64)
    values[np.arange(longest) >= counts[:, None]] = np.nan
    return field._replace(stored=values, scale=1, zero=0, null=None)


# The files of a night share their tables' headers.
@lru_cache(maxsize=16)
def _columns(header: Header) -> tuple[_Placement, ...] | None:
    columns: list[_Placement] = []
    start = 0
    for index in range(1, header.count("TFIELDS") + 1):
        form = _FORM.match(header.text(f"TFORM{index}").upper())
        if form is None:
            return None
        repeat, pointer, code = int(form[1] or 1), form[2], form[3]
        end = start + (_n_bytes(2 * repeat, pointer) if pointer else _n_bytes(repeat, code))
        field = _described(header, index, code)
        if any(each.field.name == field.name for each in columns):
            field = field._replace(name=f"{field.name}#{index}")
        columns.append(_Placement(field, slice(start, end), repeat, pointer, code))
        start = end
    return tuple(columns) if start == header.count("NAXIS1") else None


def _described(header: Header, index: int, code: str) -> TableColumn:
    def text(keyword: str) -> str:
        return header.text(f"{keyword}{index}")

    def unreadable(keyword: str) -> TableColumn:
        cause = f"the card {keyword}{index} = {text(keyword)!r} cannot be read"
        return field._replace(fault=f"{cause}; mend it in a copy of the file")

    field = TableColumn(text("TTYPE").upper() or f"COLUMN{index}", text("TFORM"), text("TUNIT"))
    if dims := text("TDIM"):
        if not _DIMS.fullmatch(dims):
            return unreadable("TDIM")
        field = field._replace(dims=tuple(map(int, dims[1:-1].split(",")))[::-1])
    if code in "ALX":
        return field
    numbers = {
        each: exact_number_in(text(each)) for each in ("TSCAL", "TZERO", "TNULL") if text(each)
    }
    for keyword, value in numbers.items():
        if value is None and (keyword != "TNULL" or code in "BIJK"):
            return unreadable(keyword)
    scale, zero, null = numbers.get("TSCAL"), numbers.get("TZERO") or 0, numbers.get("TNULL")
    if null is not None and code in "BIJK":
        limits = np.iinfo(_TYPES[code])
        # No stored value can equal it, so it is the unsigned value, as some programs write it.
        null = int(null) - (0 if limits.min <= null <= limits.max else int(zero))
    return field._replace(scale=1 if scale is None else scale, zero=zero, null=null)
