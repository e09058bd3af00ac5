"""FITS, VOTable and VizieR text, told by content and read as columns."""

import html
import io
import re
import warnings
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from vinci_jax.calibration.catalogues.catalogue import Array

_DASHES = re.compile(rb"^-+(?:([\t;|])-+)+[ \t]*\r?$", re.MULTILINE)


class CatalogueColumn(NamedTuple):
    """Cells as numbers or as text, and their stated unit."""

    values: Array | list[str]
    unit: str


Columns = dict[str, CatalogueColumn]
"""By lower-case name."""


def read_tables(data: bytes, wanted: Collection[str]) -> list[Columns] | None:
    """The wanted columns of each table; None if the data are in none of these formats."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # VizieR's and SearchCal's files bend both standards
        if data.startswith(b"SIMPLE  ="):
            return _fits(data, wanted)
        if b"<VOTABLE" in data[:4000]:
            return _votable(data, wanted)
    dashes = _DASHES.search(data[:200_000])
    if dashes and re.search(rb"^#(RESOURCE|Column|Table|.*VizieR)", data[: dashes.start()], re.M):
        return _vizier(data.decode("utf-8-sig", "replace"), dashes[1].decode(), wanted)
    return None


def _fits(data: bytes, wanted: Collection[str]) -> list[Columns]:
    from astropy.io import fits

    with fits.open(io.BytesIO(data), character_as_bytes=True) as hdus:
        return [
            {
                each.name.lower(): _column(hdu.data[each.name], each.null, each.unit)
                for each in hdu.columns
                if each.name.lower() in wanted
            }
            for hdu in hdus
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
        ]


def _column(values: Array, null: object, unit: object) -> CatalogueColumn:
    if values.dtype.kind in "SUO":
        cells = np.ma.filled(values, "").tolist()
        texts = [each.decode("latin-1") if isinstance(each, bytes) else each for each in cells]
        return CatalogueColumn([text.strip() for text in texts], str(unit or ""))
    numbers = np.array(np.ma.filled(values.astype(float), np.nan))
    if isinstance(null, int):
        numbers[numbers == null] = np.nan
    return CatalogueColumn(numbers, str(unit or ""))


def _votable(data: bytes, wanted: Collection[str]) -> list[Columns]:
    from astropy.io.votable import parse

    head, _, rest = data.partition(b"<TABLEDATA>")
    body, closed, tail = rest.partition(b"</TABLEDATA>")
    # astropy converts every cell, which takes minutes for the JSDC: plain rows are split here.
    plain = closed and head.count(b"</TABLE>") == 0 and b"<FIELD" not in tail
    if plain and b"<!" not in body and b"<TR " not in body and b"<TD e" not in body:
        empty = io.BytesIO(head + b"<TABLEDATA></TABLEDATA>" + tail)
        fields = parse(empty, verify="ignore").get_first_table().fields
        rows = (row.split("<TD")[1:] for row in body.decode("utf-8", "replace").split("<TR>")[1:])
        table = _pick([f.name for f in fields], [str(f.unit or "") for f in fields], rows, wanted)
        nulls = {field.name.lower(): str(field.values.null) for field in fields}
        return [{name: _untagged(column, nulls[name]) for name, column in table.items()}]
    return [
        {
            field.name.lower(): _column(table.array[key], None, field.unit)
            for field, key in zip(table.fields, table.array.dtype.names, strict=True)
            if field.name.lower() in wanted
        }
        for table in parse(io.BytesIO(data), verify="ignore").iter_tables()
    ]


def _untagged(column: CatalogueColumn, null: str) -> CatalogueColumn:
    texts = (html.unescape(c.partition(">")[2].partition("<")[0]).strip() for c in column.values)
    return CatalogueColumn(["" if text == null else text for text in texts], column.unit)


def _vizier(text: str, separator: str, wanted: Collection[str]) -> list[Columns]:
    lines = [line for line in text.splitlines() if line.strip(" ")]
    rules = [i for i, line in enumerate(lines) if line[:1] == "-" and not line.strip("-\t;| ")]
    tables = []
    for rule in rules:
        heads = [line for line in lines[max(rule - 2, 0) : rule] if not line.startswith("#")]
        titles = heads[0].split(separator)
        units = heads[1].split(separator) if len(heads) > 1 else []
        end = min((other - 2 for other in rules if other > rule), default=len(lines))
        body = (line for line in lines[rule + 1 : end] if line[0] != "#" and line.strip())
        rows = (line.split(separator) for line in body)
        tables.append(_pick(titles, units + [""] * len(titles), rows, wanted))
    return tables


def _pick(
    titles: list[str], units: list[str], rows: Iterable[list[str]], wanted: Collection[str]
) -> Columns:
    keys = [title.strip().lower() for title in titles]
    cells: dict[int, list[str]] = {i: [] for i, key in enumerate(keys) if key in wanted}
    for number, row in enumerate(rows, 1):
        if len(row) != len(titles):
            raise ValueError(f"row {number} has {len(row)} cells under {len(titles)} headings")
        for place, column in cells.items():
            column.append(row[place].strip())
    return {
        keys[place]: CatalogueColumn(column, units[place].strip())
        for place, column in cells.items()
    }
