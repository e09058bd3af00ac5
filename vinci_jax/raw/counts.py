"""The signals' columns copied into a batch, in one pass over the table."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vinci_jax.base.batch_memory import empty_batch
from vinci_jax.instrument.observation import Batch
from vinci_jax.raw.columns import blocks, sliding
from vinci_jax.raw.frames import Frames
from vinci_jax.raw.scans import Cuts


class Counts(NamedTuple):
    """A batch, with the extremes of each scan: NaN where it holds one."""

    scans: Batch
    highest: Float[np.ndarray, "scan signal"]
    lowest: Float[np.ndarray, "scan signal"]


def read_counts(frames: Frames, cuts: Cuts) -> Counts:
    """A few scans at a time, so that neither they nor their rows are fetched from memory twice."""
    shape = (len(cuts.starts), len(frames.signals))
    counts = empty_batch((*shape, cuts.length))
    highest, lowest = np.empty((2, *shape), np.float32)
    views = _stored_scans(frames, cuts)
    for start, stop in blocks(len(counts), cuts.period):
        block = counts[start:stop]
        for index, field in enumerate(frames.signals):
            if views:
                field.convert(views[index][start:stop], block[:, index])
            else:
                block[:, index] = frames.counts(field).windows(cuts.starts[start:stop], cuts.length)
        # Faster than ``max`` along an axis, which first copies a value from every scan.
        edges = np.arange(0, block.size, cuts.length)
        np.maximum.reduceat(block.ravel(), edges, out=highest[start:stop].ravel())
        np.minimum.reduceat(block.ravel(), edges, out=lowest[start:stop].ravel())
    return Counts(counts, highest, lowest)


def _stored_scans(frames: Frames, cuts: Cuts) -> list[np.ndarray]:
    """Each signal's ``(scan, sample)`` as a view of the table, if the scans lie evenly in it."""
    columns = [field.stored for field in frames.signals if field.stored is not None]
    starts, length = cuts.starts, cuts.length
    spacing = int(starts[1] - starts[0]) if len(starts) > 1 else frames.per_row
    if columns[0].size > frames.n_frames or (starts[1:] - starts[:-1] != spacing).any():
        return []
    row, first = divmod(int(starts[0]), frames.per_row)
    if frames.per_row == 1:
        return [sliding(each[row:, 0], length)[::spacing][: len(starts)] for each in columns]
    if spacing == frames.per_row and first + length <= frames.per_row:
        return [each[row : row + len(starts), first : first + length] for each in columns]
    return []
