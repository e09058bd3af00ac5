"""Columns from outside, matched to the scans of a result folder."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from vinci_jax.base.arguments import PathLike, as_path, is_table
from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import current_progress
from vinci_jax.base.words import some
from vinci_jax.config import Config
from vinci_jax.reduction.reselection import GivenColumns, as_values, check_name, checked_columns
from vinci_jax.store.night import StoredNight
from vinci_jax.tables import reading
from vinci_jax.tables.downloads import damage_explained
from vinci_jax.tables.headings import Field, Kind
from vinci_jax.tables.text import read_bytes, read_text

if TYPE_CHECKING:
    from astropy.table import Table

ColumnSource: TypeAlias = "GivenColumns | Table | PathLike"
ByName: TypeAlias = dict[str, list[np.ndarray]]
_LONG_BYTES = 200_000
_SCORES = Kind(
    [
        Field("file", required=True, advice="name the observation"),
        Field("scan", kind="number", required=True, advice="give the scan's number"),
    ],
    needs=[("file",), ("scan",)],
    rest=Field("", kind="number", limits=(-math.inf, math.inf)),
)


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
        label = path or "columns"
        try:
            table = _read(path) if path else _from_astropy(source)
        except (OSError, pa.ArrowException) as error:
            raise InputError(
                f"{label}: cannot be read ({error}); mend it, or save it again"
            ) from None
        try:
            columns = _matched(_usable(table, label, config), sizes)
        except (InputError, pa.ArrowException) as error:
            raise InputError(f"{label}: {error}") from None
    by_night, start = {}, 0
    for night, members in rows.items():
        by_night[night] = {name: x[start : start + len(members)] for name, x in columns.items()}
        start += len(members)
    return by_night


def _read(path: Path) -> pa.Table:
    """Read any table. Arrow reads the rows of a long text, laid out as its start shows."""
    start = read_bytes(path, _LONG_BYTES)
    if start.startswith(b"PAR1"):
        return pyarrow.parquet.read_table(path, read_dictionary=["file"])
    if start.startswith(b"SIMPLE  ="):
        from astropy.table import Table

        with damage_explained(path):
            return _from_astropy(Table.read(path, format="fits"))
    if len(start) == _LONG_BYTES:
        # Whatever Arrow cannot read goes to the reader of lines, which reads it or names the fault.
        with suppress(InputError, pa.ArrowInvalid):
            return _read_long(path, start)
    table = reading.Table(path, _SCORES)
    rows = table.whole()
    table.tell()
    return pa.table({name: [row[name] for row in rows] for name in table.columns})


def _read_long(path: Path, start: bytes) -> pa.Table:
    is_wide = b"\0" in start
    text = read_text(path, start if is_wide else start[: start.rfind(b"\n")])
    lines = text.split("\n")[:-1]
    head = reading.Table(path, _SCORES, "\n".join(lines))
    first, delimiter = head.whole()[0].line, head.delimiter or "\n"
    names = {f"f{column.place}": name for name, column in head.columns.items()}
    text_type = pa.dictionary(pa.int32(), pa.string())
    has_commas = delimiter != "," and any(re.search(r"\d,\d", line) for line in lines[first - 1 :])
    return pyarrow.csv.read_csv(
        path,
        pyarrow.csv.ReadOptions(
            skip_rows=first - 1,
            autogenerate_column_names=True,
            encoding="utf-16" if is_wide else "utf8",
        ),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter,
            invalid_row_handler=lambda row: "error" if row.text.strip() else "skip",
        ),
        pyarrow.csv.ConvertOptions(
            column_types={x: text_type if names[x] == "file" else pa.float64() for x in names},
            include_columns=list(names),
            decimal_point="," if has_commas else ".",
        ),
    ).rename_columns(list(names.values()))


def _from_astropy(table: Any) -> pa.Table:
    arrays = []
    for column in table.itercols():
        values = np.asarray(column)
        native = values.astype(values.dtype.newbyteorder("="), copy=False)
        arrays.append(pa.array(native, mask=np.ma.getmaskarray(column)))
    return pa.table(arrays, names=table.colnames)


def _usable(table: pa.Table, label: object, config: Config) -> pa.Table:
    """Keep file, scan, and the columns of numbers whose names are free. Warn of the others."""
    headings = [name.strip().lower() for name in table.column_names]
    faults = {}
    for name, column in zip(headings, table.columns, strict=True):
        try:
            if name not in ("file", "scan"):
                check_name(name, config)
                column.slice(0, 1000).cast(pa.float64(), safe=False)
        except InputError as error:
            faults[name] = str(error)
        except pa.ArrowException:
            faults[name] = f"{name} holds text; give columns of numbers"
    kept = [name for name in headings if name not in faults]
    if len(kept) < 3 or not {"file", "scan"} <= set(kept) or len(set(kept)) < len(kept):
        advice = f"has the columns {some(kept)}; give file, scan and columns of numbers, once each"
        raise InputError(next(iter(faults.values()), advice) if len(kept) == 2 else advice)
    if faults:
        current_progress().warn(f"{label}: these columns are ignored: {some(list(faults))}")
    return table.rename_columns(headings).select(kept)


def _matched(table: pa.Table, sizes: Sequence[tuple[str, int]]) -> ByName:
    names = [name for name in table.column_names if name not in ("file", "scan")]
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
