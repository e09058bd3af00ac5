"""An observation as one uncompressed Arrow file, which is mapped into memory to be read."""

import json
import mmap
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import xxhash

from vinci_jax.base.batch_memory import empty_batch
from vinci_jax.base.errors import in_file
from vinci_jax.base.files import read_stored
from vinci_jax.instrument.observation import Batch, Metadata, Observation
from vinci_jax.packed.night import PACK_AGAIN
from vinci_jax.store.checksums import CHANGED

BATCHES = ("on", "off", "beam_a", "beam_b")
_KEY = b"observation"
_WHOLE_TYPES = (np.int16, np.uint16, np.int32)


def write_observation(path: Path, observation: Observation) -> str:
    """A record batch for each batch of scans, with a row for each scan. Gives the checksum."""
    batches = [getattr(observation, name) for name in BATCHES]
    valid = [~np.isnan(each[:, 0, 0]) for each in batches]
    stored = _as_whole_numbers(batches, valid) or batches
    ramps = observation.ramps_um
    about = {
        "opd_step_um": observation.opd_step_um,
        "band": observation.band,
        "ramps_um": None if ramps is None else ramps.tolist(),
        "meta": asdict(observation.meta),
    }
    records = []
    for name, counts, is_valid in zip(BATCHES, stored, valid, strict=True):
        mjd, backward = (
            (observation.scan_mjd, observation.backward) if name == "on" else (None,) * 2
        )
        flat = pa.FixedSizeListArray.from_arrays(pa.array(counts.ravel()), counts[0].size)
        tensor = pa.fixed_shape_tensor(flat.type.value_type, counts.shape[1:])
        columns = {
            "batch": pa.repeat(name, len(counts)),
            "valid": pa.array(is_valid),
            "mjd": pa.array([None] * len(counts) if mjd is None else mjd, pa.float64()),
            "backward": pa.array(
                [None] * len(counts) if backward is None else backward, pa.bool_()
            ),
            "counts": pa.ExtensionArray.from_storage(tensor, flat),
        }
        records.append(pa.record_batch(columns, metadata={_KEY: json.dumps(about)}))
    # A file of Python's own reports a full disk with its errno.
    with path.open("wb") as file, pa.ipc.new_file(file, records[0].schema) as writer:
        for each in records:
            writer.write_batch(each)
    return xxhash.xxh3_64_hexdigest(_content(path))


def read_observation(path: Path, checksum: str, copy: bool) -> Observation:
    """Without ``copy``, counts that are not whole numbers stay in the file, and are read-only."""
    content = _content(path)
    if xxhash.xxh3_64_hexdigest(content) != checksum:
        raise in_file(path, CHANGED, PACK_AGAIN)
    reader = pa.ipc.open_file(pa.py_buffer(content))
    about = json.loads(reader.schema.metadata[_KEY])
    records = [reader.get_batch(rank) for rank in range(len(BATCHES))]
    mjd, backward = (
        None if each.null_count else each.to_numpy(zero_copy_only=False, writable=True)
        for each in (records[0]["mjd"], records[0]["backward"])
    )
    meta: dict[str, Any] = {
        k: tuple(each) if isinstance(each, list) else each for k, each in about["meta"].items()
    }
    return Observation(
        **{name: _counts(each, copy) for name, each in zip(BATCHES, records, strict=True)},
        opd_step_um=about["opd_step_um"],
        band=about["band"],
        scan_mjd=mjd,
        backward=backward,
        ramps_um=None if about["ramps_um"] is None else np.array(about["ramps_um"]),
        meta=Metadata(**meta),
    )


def _as_whole_numbers(batches: list[Batch], valid: list[np.ndarray]) -> list[np.ndarray] | None:
    """In the narrowest type that loses nothing, with zeros for the scans that are all NaN."""
    first = batches[0][valid[0].argmax()]
    if np.isfinite(first).all() and (first != np.rint(first)).any():
        return None
    if not all(np.isnan(each[~kept]).all() for each, kept in zip(batches, valid, strict=True)):
        return None
    filled = [np.where(kept[:, None, None], x, 0) for x, kept in zip(batches, valid, strict=True)]
    for kind in _WHOLE_TYPES:
        with np.errstate(invalid="ignore"):
            whole = [each.astype(kind) for each in filled]
        if all(map(np.array_equal, whole, filled)):
            return whole
    return None


def _counts(record: pa.RecordBatch, copy: bool) -> Batch:
    stored = record["counts"].storage.values.to_numpy().reshape(-1, *record["counts"].type.shape)
    if stored.dtype == np.float32 and not copy:
        return stored
    counts = empty_batch(stored.shape)
    counts[...] = stored
    if stored.dtype.kind != "f":
        counts[~record["valid"].to_numpy(zero_copy_only=False)] = np.nan
    return counts


def _content(path: Path) -> mmap.mmap | bytes:
    """Map the whole file into memory, or read it where it cannot be mapped."""
    # Windows lacks these flags, some FUSE mounts refuse a shared map, and an empty file has none.
    with suppress(AttributeError, OSError, ValueError), path.open("rb") as file:
        flags = mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0)
        return mmap.mmap(file.fileno(), 0, flags, mmap.PROT_READ)
    return read_stored(path, PACK_AGAIN)
