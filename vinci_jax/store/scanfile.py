"""A night's scans as a Parquet file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vinci_jax.base.errors import InputError
from vinci_jax.reduction.result import Reduction
from vinci_jax.schema.columns import OBSERVATION_COLUMNS, SCAN_COLUMNS, Row
from vinci_jax.store.ecsv import FORMAT_VERSION, with_text_cells
from vinci_jax.store.night import StoredNight

_TYPES = {float: np.float32, int: np.int32, bool: np.bool_}


def scans_bytes(reductions: Sequence[Reduction]) -> bytes:
    """The file's content: the scans of each observation in turn, under its ``file``."""
    kinds = {column.name: _TYPES[column.kind] for column in SCAN_COLUMNS} | {"mjd": np.float64}
    names = [*kinds, *(name for name in reductions[0].scan_columns if name not in kinds)]
    lengths = [each.row["n_scans"] for each in reductions]
    files = pa.array([each.row["file"] for each in reductions], pa.string())
    arrays = {"file": files.take(np.repeat(np.arange(len(reductions)), lengths))}
    for name in names:
        parts = [each.scan_columns[name] for each in reductions]
        values: np.ndarray = np.concatenate(parts).astype(kinds.get(name, np.float32), copy=False)
        flat = pa.array(values.ravel())
        nested = values.ndim > 1
        arrays[name] = pa.FixedSizeListArray.from_arrays(flat, values.shape[1]) if nested else flat
    table = pa.table(arrays, metadata={"format_version": str(FORMAT_VERSION)})
    sink = pa.BufferOutputStream()
    # Noisy floats do not compress, and trying costs more than the rest of the writing.
    pq.write_table(table, sink, compression="none", use_dictionary=["file"], write_statistics=False)
    return bytes(sink.getvalue())


def read_scans(path: Path, columns: Sequence[str] | None = None) -> dict[str, np.ndarray]:
    """The columns as arrays, with blanks for those that the file is too old to have."""
    return _arrays(_read_table(path, columns))


def stored_reductions(path: Path, rows: Sequence[Row]) -> list[Reduction]:
    """The given observations of a night, without their bootstrap draws, which are not kept."""
    StoredNight(path.parent).check(path.name)
    table = _read_table(path, None)
    files = table["file"].combine_chunks().dictionary_encode()
    ranks, names = files.indices.to_numpy(), files.dictionary.to_pylist()
    scans = _arrays(table.drop_columns(["file"]))
    reductions = []
    for row in rows:
        members = np.flatnonzero(
            ranks == (names.index(row["file"]) if row["file"] in names else -1)
        )
        if len(members) != row["n_scans"]:
            raise InputError(f"{path}: lacks scans of {row['file']}; reduce the night again")
        span = slice(members[0], members[-1] + 1)
        cells = with_text_cells(row, OBSERVATION_COLUMNS)
        reductions.append(
            Reduction(cells, np.empty(0), {k: each[span] for k, each in scans.items()})
        )
    return reductions


def _read_table(path: Path, columns: Sequence[str] | None) -> pa.Table:
    try:
        with pq.ParquetFile(path) as file:
            return _completed(file.read(columns, use_threads=False), columns)
    except (OSError, pa.ArrowException) as error:
        raise InputError(
            f"{path}: cannot be read ({error}); restore it from a copy, or move the night's "
            "folder out of the results and reduce it again"
        ) from None


def _completed(table: pa.Table, wanted: Sequence[str] | None) -> pa.Table:
    """Add each standard column that came after the file: NaN, or zero if its type has no NaN."""
    present = set(table.column_names)
    for name, kind, *_ in SCAN_COLUMNS:
        if name not in present and (wanted is None or name in wanted):
            blank: np.ndarray = np.full(len(table), np.nan if kind is float else 0, _TYPES[kind])
            table = table.append_column(name, pa.array(blank))
    return table


def _arrays(table: pa.Table) -> dict[str, np.ndarray]:
    return {name: _array(table[name].combine_chunks()) for name in table.column_names}


def _array(column: pa.Array) -> np.ndarray:
    if pa.types.is_fixed_size_list(column.type):
        return column.flatten().to_numpy().reshape(len(column), column.type.list_size)
    values = column.to_numpy(zero_copy_only=False)
    return values.astype(str) if values.dtype == object else values
