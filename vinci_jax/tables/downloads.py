"""The formats that catalogues are downloaded in, read as columns: FITS, VOTable and VizieR's text.

A catalogue may have half a million rows, so only the columns that are wanted are converted.
"""

import html
import io
import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vinci_jax.base.errors import InputError

_DASHES = re.compile(rb"^-+(?:([\t;|])-+)+[ \t]*\r?$", re.MULTILINE)


class CatalogueColumn(NamedTuple):
    """Cells as numbers or as text, and their stated unit."""

    values: np.ndarray | list[str]
    unit: str


Columns = dict[str, CatalogueColumn]
"""By lower-case name."""


@contextmanager
def damage_explained(path: Path) -> Iterator[None]:
    """Turn whatever a broken download raises into a message."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError) as error:
        raise InputError(f"{path}: is damaged or cut short ({error}); download it again") from None


def read_columns(data: bytes, wanted: Collection[str] | None) -> list[Columns] | None:
    """Read the wanted columns of each table. Return ``None`` for data in any other format.

    With ``None`` for ``wanted``, all columns are read, and text is left to the reader of lines.
    """
    # The files of VizieR and SearchCal bend both standards.
    with warnings.catch_warnings(action="ignore"):
        if data.startswith(b"SIMPLE  ="):
            return _fits(data, wanted)
        if b"<VOTABLE" in data[:4000]:
            return _votable(data, wanted)
    dashes = _DASHES.search(data[:200_000]) if wanted else None
    if dashes and re.search(rb"^#(RESOURCE|Column|Table|.*VizieR)", data[: dashes.start()], re.M):
        return _vizier(data.decode("utf-8-sig", "replace"), dashes[1].decode(), wanted)
    return None


def _fits(data: bytes, wanted: Collection[str] | None) -> list[Columns]:
    from astropy.io import fits

    with fits.open(io.BytesIO(data), character_as_bytes=True) as hdus:
        return [
            {
                each.name.lower(): _column(hdu.data[each.name], each.null, each.unit)
                for each in hdu.columns
                if not wanted or each.name.lower() in wanted
            }
            for hdu in hdus
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
        ]


def _column(values: np.ndarray, null: object, unit: object) -> CatalogueColumn:
    if values.dtype.kind in "SUO":
        cells = np.ma.filled(values, "").tolist()
        texts = [each.decode("latin-1") if isinstance(each, bytes) else each for each in cells]
        return CatalogueColumn([text.strip() for text in texts], str(unit or ""))
    numbers = np.array(np.ma.filled(values.astype(float), np.nan))
    if isinstance(null, int):
        numbers[numbers == null] = np.nan
    return CatalogueColumn(numbers, str(unit or ""))


def _votable(data: bytes, wanted: Collection[str] | None) -> list[Columns]:
    from astropy.io.votable import parse

    head, _, rest = data.partition(b"<TABLEDATA>")
    body, closed, tail = rest.partition(b"</TABLEDATA>")
    # astropy converts every cell, which takes minutes for the JSDC: plain rows are split here.
    plain = closed and head.count(b"</TABLE>") == 0 and b"<FIELD" not in tail
    if plain and b"<!" not in body and b"<TR " not in body and b"<TD e" not in body:
        empty = io.BytesIO(head + b"<TABLEDATA></TABLEDATA>" + tail)
        fields = parse(empty, verify="ignore").get_first_table().fields
        texts = body.decode("utf-8", "replace").split("<TR>")[1:]
        rows = ((f"row {number}", row.split("<TD")[1:]) for number, row in enumerate(texts, 1))
        table = _pick([f.name for f in fields], [str(f.unit or "") for f in fields], rows, wanted)
        nulls = {field.name.lower(): str(field.values.null) for field in fields}
        return [{name: _untagged(column, nulls[name]) for name, column in table.items()}]
    return [
        {
            field.name.lower(): _column(table.array[key], None, field.unit)
            for field, key in zip(table.fields, table.array.dtype.names, strict=True)
            if not wanted or field.name.lower() in wanted
        }
        for table in parse(io.BytesIO(data), verify="ignore").iter_tables()
    ]


def _untagged(column: CatalogueColumn, null: str) -> CatalogueColumn:
    texts = (html.unescape(c.partition(">")[2].partition("<")[0]).strip() for c in column.values)
    return CatalogueColumn(["" if text == null else text for text in texts], column.unit)


def _vizier(text: str, separator: str, wanted: Collection[str] | None) -> list[Columns]:
    numbers, lines = zip(
        *(x for x in enumerate(text.splitlines(), 1) if x[1].strip(" ")), strict=True
    )
    rules = [i for i, line in enumerate(lines) if line[:1] == "-" and not line.strip("-\t;| ")]
    tables = []
    for rule in rules:
        heads = [line for line in lines[max(rule - 2, 0) : rule] if not line.startswith("#")]
        titles = heads[0].split(separator)
        units = heads[1].split(separator) if len(heads) > 1 else []
        end = min((other - 2 for other in rules if other > rule), default=len(lines))
        body = (i for i in range(rule + 1, end) if lines[i][0] != "#" and lines[i].strip())
        rows = ((f"line {numbers[i]}", lines[i].split(separator)) for i in body)
        tables.append(_pick(titles, units + [""] * len(titles), rows, wanted))
    return tables


def _pick(
    titles: list[str],
    units: list[str],
    rows: Iterable[tuple[str, list[str]]],
    wanted: Collection[str] | None,
) -> Columns:
    keys = [title.strip().lower() for title in titles]
    cells: dict[int, list[str]] = {
        i: [] for i, key in enumerate(keys) if not wanted or key in wanted
    }
    for where, row in rows:
        if len(row) != len(titles):
            raise ValueError(f"{where} has {len(row)} cells under {len(titles)} headings")
        for place, column in cells.items():
            column.append(row[place].strip())
    return {
        keys[place]: CatalogueColumn(column, units[place].strip())
        for place, column in cells.items()
    }
