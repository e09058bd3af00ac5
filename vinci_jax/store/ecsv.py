"""Rows as ECSV text and back.

The columns are fixed and flat, so the format is written directly: astropy's writer, which the
tests hold this against, takes longer for a night's table than the night's reduction.
"""

import csv
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

from vinci_jax.base.words import printable
from vinci_jax.schema.columns import Column

if TYPE_CHECKING:
    from astropy.table import Table

Record = Mapping[Any, Any]
"""A line of any of the tables."""

FORMAT_VERSION = 4
"""Of the store and every table in it, as written. Every earlier one is read too."""

_DATATYPES = {str: "string", float: "float64", int: "int64", bool: "bool"}
_MASKED = '""'
_BARE = re.compile(r"[\w.,:+-]+", re.ASCII)


@cache
def header_text(columns: tuple[Column, ...]) -> str:
    """Everything above the first row."""
    lines = ["# %ECSV 1.0", "# ---", "# datatype:"]
    for column in columns:
        unit = f"unit: {column.unit}, " if column.unit else ""
        lines.append(
            f"# - {{name: {column.name}, {unit}datatype: {_DATATYPES[column.kind]}, "
            f"description: {json.dumps(column.description)}}}"
        )
    lines += [f"# meta: {{format_version: {FORMAT_VERSION}}}", "# schema: astropy-2.0"]
    return "\n".join([*lines, " ".join(column.name for column in columns), ""])


def rows_text(rows: Iterable[Record], columns: Sequence[Column]) -> str:
    """One line a row. A missing value is written as the empty string, which ECSV masks."""
    places = {
        column.name: (place, column.kind, column.encoding) for place, column in enumerate(columns)
    }
    blank, lines = [_MASKED] * len(columns), []
    for row in rows:
        cells = blank.copy()
        for name, value in row.items():
            if value is not None and name in places:
                place, kind, encoding = places[name]
                if encoding:
                    value = encoding.write(value)
                cells[place] = _quoted(str(value)) if kind is str else repr(kind(value))
        lines.append(" ".join(cells) + "\n")
    return "".join(lines)


def with_text_cells(row: Record, columns: Sequence[Column]) -> dict[str, Any]:
    """A row as users get it: where the file has text, so has the row."""
    return dict(row) | {
        column.name: column.encoding.write(row[column.name])
        for column in columns
        if column.encoding and row.get(column.name) is not None
    }


def table_text(rows: Iterable[Record], columns: tuple[Column, ...]) -> str:
    """A whole file."""
    return header_text(columns) + rows_text(rows, columns)


def as_table(rows: Iterable[Record], columns: tuple[Column, ...]) -> "Table":
    """What astropy reads from the file, with its units and masks."""
    import numpy as np
    from astropy.table import Column as Plain
    from astropy.table import MaskedColumn, Table

    records, table = [with_text_cells(row, columns) for row in rows], []
    for column in columns:
        cells = [each.get(column.name) for each in records]
        if column.kind is str:
            cells = [None if x is None else printable(str(x)).strip() or None for x in cells]
        mask = [each is None for each in cells]
        values: np.ndarray = np.array(
            [column.kind() if x is None else x for x in cells], column.kind
        )
        about = {
            "name": column.name,
            "unit": column.unit or None,
            "description": column.description,
        }
        table.append(
            MaskedColumn(values, mask=mask, **about) if any(mask) else Plain(values, **about)
        )
    return Table(table, meta={"format_version": FORMAT_VERSION}, copy=False)


def parse_rows(text: str, columns: Sequence[Column]) -> list[Any]:
    """Read what ``table_text`` wrote, with any set of columns. ``ValueError`` if it is damaged."""
    lines = [line for line in text.split("\n") if line and line[0] != "#"]
    try:
        names, *records = csv.reader(lines, delimiter=" ", strict=True)
    except csv.Error as error:
        raise ValueError(str(error)) from None
    if any(len(cells) != len(names) for cells in records):
        raise ValueError(f"a row does not have {len(names)} cells")
    kinds = {each.name: each.encoding.read if each.encoding else each.kind for each in columns}
    blank = dict.fromkeys([*kinds, *names])
    rows = [blank.copy() for _ in records]
    for name, cells in zip(names, zip(*records, strict=True), strict=False):
        if any(cells):
            kind = kinds.get(name, str)
            read: Callable[[str], Any] = "True".__eq__ if kind is bool else kind
            for row, cell in zip(rows, cells, strict=True):
                if cell:
                    row[name] = read(cell)
    return rows


@lru_cache(maxsize=1024)
def _quoted(text: str) -> str:
    if _BARE.fullmatch(text):
        return text
    return '"' + printable(text).replace('"', '""') + '"'
