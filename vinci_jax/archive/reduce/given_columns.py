"""Columns from outside, matched to the scans of a result folder."""

import codecs
import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from vinci_jax.base.arguments import PathLike, as_path, is_table
from vinci_jax.base.errors import InputError
from vinci_jax.config import Config
from vinci_jax.reduction.outside import GivenColumns, as_values, check_name, checked_columns
from vinci_jax.store.night import StoredNight

if TYPE_CHECKING:
    from astropy.table import Table

ColumnSource: TypeAlias = "GivenColumns | Table | PathLike"
ByName: TypeAlias = dict[str, list[np.ndarray]]


def columns_by_night(
    source: ColumnSource, nights: Sequence[StoredNight], config: Config
) -> dict[str, ByName]:
    """For each night and column, an array for each observation."""
    rows = {x.name: [(row["file"], row["n_scans"]) for row in x.rows()] for x in nights}
    sizes = [each for night in rows.values() for each in night]
    if isinstance(source, Mapping):
        columns = checked_columns(source, sizes, config)
    else:
        path = None if is_table(source) else as_path("columns", source)
        try:
            table = _read(path) if path else _from_astropy(source)
            columns = _matched(table, sizes, config)
        except InputError as error:
            raise InputError(f"{path or 'columns'}: {error}") from None
        except (OSError, ValueError, csv.Error, pa.ArrowException) as error:
            raise InputError(
                f"{path or 'columns'}: cannot be read ({error}); give a CSV, ECSV, Parquet or FITS "
                "table of file, scan and columns of numbers"
            ) from None
    by_night, start = {}, 0
    for night, members in rows.items():
        by_night[night] = {name: x[start : start + len(members)] for name, x in columns.items()}
        start += len(members)
    return by_night


def _read(path: Path) -> pa.Table:
    with path.open("rb") as file:
        start = file.read(9)
    if start.startswith(b"PAR1"):
        return pyarrow.parquet.read_table(path, read_dictionary=["file"])
    if start == b"SIMPLE  =":
        from astropy.table import Table

        return _from_astropy(Table.read(path, format="fits"))
    is_wide = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return _read_text(path, is_wide)


def _read_text(path: Path, is_wide: bool) -> pa.Table:
    """Arrow parses it, as the reader of typed tables is too slow for millions of rows."""
    with path.open(encoding="utf-16" if is_wide else "utf-8-sig") as file:
        lines = ((n, x.strip()) for n, x in enumerate(file, 1))
        skipped, header = next(((n, x) for n, x in lines if x and x[0] != "#"), (0, ""))
    if not header:
        raise InputError("is empty; give a table of file, scan and your columns")
    delimiter = next((each for each in "\t;,|" if each in header), " ")
    names = [each.strip().lower() for each in next(csv.reader([header], delimiter=delimiter))]
    # Each block is parsed alone, so a type guessed from the first might not suit the rest.
    types = dict.fromkeys(names, pa.float64()) | {"file": pa.dictionary(pa.int32(), pa.string())}
    return pyarrow.csv.read_csv(
        path,
        pyarrow.csv.ReadOptions(
            skip_rows=skipped, column_names=names, encoding="utf-16" if is_wide else "utf8"
        ),
        pyarrow.csv.ParseOptions(delimiter=delimiter),
        pyarrow.csv.ConvertOptions(column_types=types),
    )


def _from_astropy(table: Any) -> pa.Table:
    arrays = []
    for column in table.itercols():
        values = np.asarray(column)
        native = values.astype(values.dtype.newbyteorder("="), copy=False)
        arrays.append(pa.array(native, mask=np.ma.getmaskarray(column)))
    return pa.table(arrays, names=table.colnames)


def _matched(table: pa.Table, sizes: Sequence[tuple[str, int]], config: Config) -> ByName:
    headings = [name.strip().lower() for name in table.column_names]
    names = [name for name in headings if name not in ("file", "scan")]
    if not names or len(names) + 2 != len(headings) or len(set(headings)) < len(headings):
        raise InputError(
            f"has the columns {', '.join(headings)}; give file, scan and your own, once each"
        )
    for name in names:
        check_name(name, config)
    table = table.rename_columns(headings)
    starts = np.cumsum([0, *(length for _, length in sizes)])
    places = _places(table, sizes, starts)
    counts = np.bincount(places, minlength=starts[-1])
    for wrong, cause in ((counts > 1, "has more than one row"), (counts == 0, "has no row")):
        if wrong.any():
            rank = int(np.searchsorted(starts, wrong.argmax(), side="right")) - 1
            raise InputError(
                f"{cause} for scan {wrong.argmax() - starts[rank]} of {sizes[rank][0]} "
                f"({wrong.sum()} such in all); give one row for each stored scan, numbered from "
                "0, with nan where there is no value"
            )
    columns = {}
    for name in names:
        values = np.empty(len(places), np.float32)
        values[places] = as_values(_numbers(table[name]), name)
        columns[name] = np.split(values, starts[1:-1])
    return columns


def _places(table: pa.Table, sizes: Sequence[tuple[str, int]], starts: np.ndarray) -> np.ndarray:
    """Each row's rank among all the stored scans."""
    known = {file: rank for rank, (file, _) in enumerate(sizes)}
    if len(known) < len(sizes):
        raise InputError(
            "cannot be matched, as two nights have a file of the same name; in Python, give an "
            "array for each observation"
        )
    if table["file"].null_count:
        raise InputError("a row has no file; fill it in, or remove the row")
    files = table["file"].dictionary_encode().combine_chunks()
    names = [each.strip() for each in files.dictionary.cast(pa.string()).to_pylist()]
    codes = files.indices.to_numpy()
    ranks = np.array([known.get(name, -1) for name in names], np.int32)[codes]
    if (ranks < 0).any():
        name = names[codes[ranks.argmin()]]
        raise InputError(
            f"the results have no observation {name!r}; remove its rows, or write it as in the "
            "column `file` of observations.ecsv"
        )
    scans = _numbers(table["scan"])
    lengths = np.diff(starts)[ranks]
    if (wrong := ~((scans >= 0) & (scans < lengths) & (scans == np.floor(scans)))).any():
        row = wrong.argmax()
        raise InputError(
            f"{sizes[ranks[row]][0]} has no scan {scans[row]:g}; number its scans from 0 to "
            f"{lengths[row] - 1}"
        )
    return starts[ranks] + scans.astype(np.int64)


def _numbers(column: pa.ChunkedArray) -> np.ndarray:
    """A blank cell becomes NaN."""
    return column.cast(pa.float64(), safe=False).to_numpy()
