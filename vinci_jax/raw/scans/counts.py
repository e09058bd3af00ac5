"""The signals' columns copied into a batch, and the scans whose samples cannot be used."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from vinci_jax.base.batch_memory import empty_batch
from vinci_jax.instrument.observation import Batch
from vinci_jax.raw.fits.tables import TableColumn, blocks, sliding
from vinci_jax.raw.layout import CUMULATIVE, DOUBLE, DOUBLE_REVERSED, Layout
from vinci_jax.raw.scans.boundaries import Cuts
from vinci_jax.raw.scans.cells import frame_size
from vinci_jax.raw.scans.frames import Frames
from vinci_jax.raw.scans.reads import Reads

_LARGE_LEVEL = 2**17
"""A level of so many counts, or times the counts' spread, costs float32 too many of its digits."""
_MAX_LEVEL = 1e30
"""A higher level comes from damaged bytes."""
_ROWS_PROBED = 33

_PLATEAU_SIGMA = 2
_SPIKE_SPANS = 30
"""A scan whose counts span so many times the usual range holds a spike."""
_MAX_COUNTS = 1e12
"""No detector gives more, so such a sample comes from damaged bytes."""

Scans = Float[np.ndarray, "scan sample"]
PerScan = Float[np.ndarray, " scan"]


class Counts(NamedTuple):
    """A batch, with the extremes of each scan: NaN where it holds one."""

    scans: Batch
    highest: Float[np.ndarray, "scan signal"]
    lowest: Float[np.ndarray, "scan signal"]
    fullest: Batch | None = None
    """Where counts are made of several values, the highest of them: the one that saturates."""


def pedestal(field: TableColumn) -> Fraction | int:
    """A level to take from a signal before it is rounded to float32. Ordinary counts have 0."""
    stored = field.stored
    assert stored is not None
    if stored.itemsize <= 2 and field.scale == 1 and abs(field.zero) <= 2**16:
        return 0
    probe = stored[:: len(stored) // _ROWS_PROBED + 1, stored.shape[1] // 2].tolist()
    probe = sorted(each for each in probe if math.isfinite(each) and each != field.null)
    if not probe:
        return 0
    middle = probe[len(probe) // 2]
    spread = abs((probe[-1] - probe[0]) * field.scale)
    if not _LARGE_LEVEL * min(spread or 1, 1) < abs(middle * field.scale + field.zero) < _MAX_LEVEL:
        return 0
    return Fraction(middle) * Fraction(field.scale) + Fraction(field.zero)


def read_counts(frames: Frames, cuts: Cuts, reads: Reads) -> Counts:
    """A few scans at a time, so that neither they nor their rows are fetched from memory twice.

    Cumulative reads are each taken from the next, so the frame before each scan is read too.
    """
    shape = (len(cuts.starts), len(frames.signals))
    counts = empty_batch((*shape, cuts.length))
    highest, lowest = np.empty((2, *shape), np.float32)
    size = max(map(frame_size, frames.cells))
    fullest = np.empty_like(counts) if size > 1 or reads.kind == CUMULATIVE else None
    views = _stored_scans(frames, cuts) if fullest is None else []
    for start, stop in blocks(len(counts), cuts.period * size):
        block, starts = counts[start:stop], cuts.starts[start:stop]
        for index, field in enumerate(frames.signals):
            if views:
                field.convert(views[index][start:stop], block[:, index])
                continue
            before = int(reads.kind == CUMULATIVE)
            values = frame_values(frames, index, starts - before, cuts.length + before)
            block[:, index] = _combined(values, reads)
            if fullest is not None:
                fullest[start:stop, index] = _fullest(_flat(values))[:, before:]
        # Faster than ``max`` along an axis, which first copies a value from every scan.
        edges = np.arange(0, block.size, cuts.length)
        np.maximum.reduceat(block.ravel(), edges, out=highest[start:stop].ravel())
        np.minimum.reduceat(block.ravel(), edges, out=lowest[start:stop].ravel())
    return Counts(counts, highest, lowest, fullest)


def frame_values(frames: Frames, signal: int, starts: np.ndarray, length: int) -> np.ndarray:
    """``(scan, sample, ...)`` of one signal in float64, with a frame's own axes last."""
    cells = frames.cells[signal][np.divmod(starts[:, None] + np.arange(length), frames.per_row)]
    return frames.signals[signal].convert(cells, np.empty(cells.shape))


def levels(
    pedestals: Sequence[Fraction | int], frames: Frames, reads: Reads
) -> tuple[Fraction, ...]:
    """The level taken from each signal. It cancels where one read is subtracted from another."""
    if reads.kind in (DOUBLE, DOUBLE_REVERSED, CUMULATIVE) or not any(pedestals):
        return ()
    sizes = map(frame_size, frames.cells)
    return tuple(Fraction(each * size) for each, size in zip(pedestals, sizes, strict=True))


def _flat(values: np.ndarray) -> Float[np.ndarray, "scan sample value"]:
    return values.reshape(*values.shape[:2], -1)


def _fullest(values: Float[np.ndarray, "scan sample value"]) -> Float[np.ndarray, "scan sample"]:
    """A value that never changes is left out, or it would pass for a ceiling."""
    planes = np.moveaxis(values, 2, 0)
    return reduce(np.maximum, [each for each in planes if each.max() != each.min()] or planes[:1])


def _combined(values: np.ndarray, reads: Reads) -> Float[np.ndarray, "scan sample"]:
    if reads.kind == CUMULATIVE:
        values = np.diff(values, axis=1)
    elif reads.kind in (DOUBLE, DOUBLE_REVERSED):
        values = np.diff(values, axis=2 + reads.axis) * (1 if reads.kind == DOUBLE else -1)
    return np.einsum("...v->...", _flat(values))


def _stored_scans(frames: Frames, cuts: Cuts) -> list[np.ndarray]:
    """Each signal's ``(scan, sample)`` as a view of the table, if the scans lie evenly in it."""
    columns, starts, length = frames.cells, cuts.starts, cuts.length
    spacing = int(starts[1] - starts[0]) if len(starts) > 1 else frames.per_row
    if (starts[1:] - starts[:-1] != spacing).any():
        return []
    row, first = divmod(int(starts[0]), frames.per_row)
    if frames.per_row == 1:
        return [sliding(each[row:, 0], length)[::spacing][: len(starts)] for each in columns]
    if spacing == frames.per_row and first + length <= frames.per_row:
        return [each[row : row + len(starts), first : first + length] for each in columns]
    return []


def spoilt_scans(
    counts: Counts, fields: list[TableColumn], pedestals: Sequence[Fraction | int], layout: Layout
) -> Bool[np.ndarray, " scan"]:
    """The scans in which any signal cannot be trusted. ``pedestals`` were taken off already."""
    highest, lowest = counts.highest.T.copy(), counts.lowest.T.copy()
    valid = (highest < _MAX_COUNTS) & (lowest > -_MAX_COUNTS)
    spans = highest - lowest
    ordered = np.sort(np.where(valid, spans, np.inf))
    spoilt = ~valid
    for index, n_valid in enumerate(valid.sum(axis=1).tolist()):
        usual = ordered[index, int(0.9 * (n_valid - 1))] if n_valid else 0
        if usual:
            spoilt[index] |= spans[index] > _SPIKE_SPANS * usual
            scans, tops = counts.scans[:, index], highest[index]
            if counts.fullest is not None:
                scans = counts.fullest[:, index]
                tops = scans.max(axis=1)
            if layout.saturation:
                spoilt[index] |= tops >= layout.saturation - float(pedestals[index])
            else:
                _mark_saturated(spoilt[index], scans, tops, fields[index])
    return np.logical_or.reduce(spoilt)


def _mark_saturated(
    spoilt: Bool[np.ndarray, " scan"], counts: Scans, highest: PerScan, field: TableColumn
) -> None:
    assert field.stored is not None
    if field.stored.dtype.kind in "iu":
        limits = np.iinfo(field.stored.dtype)
        top = limits.max if field.scale > 0 else limits.min
        spoilt |= highest >= float(top * field.scale + field.zero)
    trusted = np.where(spoilt, -np.inf, highest)
    ceiling = trusted.max()
    reach = trusted == ceiling
    if _is_plateau(counts, highest, counts[reach], ceiling):
        spoilt |= reach


def _is_plateau(counts: Scans, highest: PerScan, reaching: Scans, ceiling: np.float32) -> bool:
    """A ceiling shows as more samples at the highest count than in the noise's width under it."""
    at_ceiling = np.count_nonzero(reaching == ceiling)
    if at_ceiling <= _PLATEAU_SIGMA**2:
        return False
    changes = np.abs(np.diff(reaching, axis=1))
    noise = np.median(changes[changes > 0]) if changes.any() else 0
    near = counts[~(highest < ceiling - noise)]
    just_under = np.count_nonzero((near < ceiling) & (near >= ceiling - noise))
    return bool(at_ceiling - just_under > _PLATEAU_SIGMA * np.sqrt(at_ceiling + just_under))
