"""Rows as ECSV text and back.

The columns are fixed and flat, so the format is written directly: astropy's writer, which the
tests hold this against, takes longer for a night's table than the night's reduction.
"""

import csv
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from vinci_jax.base.columns import Column

if TYPE_CHECKING:
    from astropy.table import Table

Record = Mapping[Any, Any]
"""A line of any of the tables."""

FORMAT_VERSION = 2
"""Of the store and every table in it, as written. Every earlier one is read too."""

_DATATYPES = {str: "string", float: "float64", int: "int64", bool: "bool"}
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
    return "".join(
        " ".join(_cell(row.get(column.name), column.kind) for column in columns) + "\n"
        for row in rows
    )


def table_text(rows: Iterable[Record], columns: tuple[Column, ...]) -> str:
    """A whole file."""
    return header_text(columns) + rows_text(rows, columns)


def as_table(rows: Iterable[Record], columns: tuple[Column, ...]) -> "Table":
    """What astropy reads from the file, with its units and masks."""
    from astropy.table import Table

    return Table.read(table_text(rows, columns).split("\n"), format="ascii.ecsv")


def parse_rows(text: str, columns: Sequence[Column]) -> list[Any]:
    """Read what ``table_text`` wrote, with any set of columns. ``ValueError`` if it is damaged."""
    lines = [line for line in text.split("\n") if line and line[0] != "#"]
    try:
        names, *records = csv.reader(lines, delimiter=" ", strict=True)
    except csv.Error as error:
        raise ValueError(str(error)) from None
    kinds = {column.name: column.kind for column in columns}
    return [
        dict.fromkeys(kinds)
        | {
            name: _value(cell, kinds.get(name, str))
            for name, cell in zip(names, cells, strict=True)
        }
        for cells in records
    ]


def _cell(value: object, kind: type) -> str:
    if value is None:
        return '""'
    text = str(kind(value))
    if kind is not str or _BARE.fullmatch(text):
        return text
    printable = "".join(each if each.isprintable() else "?" for each in text)
    return '"' + printable.replace('"', '""') + '"'


def _value(cell: str, kind: type) -> object:
    if not cell:
        return None
    return cell == "True" if kind is bool else kind(cell)
