"""One raw file as a batch of scans, before it is known which signal and which batch is which."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Float

from vinci_jax.base.errors import InputError
from vinci_jax.instrument.observation import Batch
from vinci_jax.raw.counts import read_counts
from vinci_jax.raw.frames import Evidence, read_frames
from vinci_jax.raw.hdus import Hdu, read_hdus
from vinci_jax.raw.headers import FileHeader
from vinci_jax.raw.layout import Layout
from vinci_jax.raw.samples import spoilt_scans
from vinci_jax.raw.scans import Motion, find_scans, measure_motion, scan_times
from vinci_jax.raw.streams import read_whole


@dataclass(frozen=True, eq=False, kw_only=True)
class RawBatch:
    """A file's scans, with the signals in the file's own order."""

    header: FileHeader
    counts: Batch
    columns: tuple[str, ...]
    named_order: tuple[int, ...] | None
    scans_known: bool
    frames_per_scan: int
    """From the start of one scan to the start of the next."""
    good: np.ndarray
    """Indices of the scans with no spoilt sample. The others are NaN in ``counts``."""
    motion: Motion
    sample_period_s: float | None
    scan_mjd: Float[np.ndarray, " scan"] | None
    conflicts: tuple[str, ...]
    evidence: Evidence


def read_batch(header: FileHeader, layout: Layout) -> RawBatch:
    """Raise ``InputError`` for a file that cannot be read."""
    return batch_from_hdus(list(read_hdus(read_whole(Path(header.path)))), header, layout)


# Damaged bytes can be any number, and they are dealt with by value, not by warning.
@np.errstate(all="ignore")
def batch_from_hdus(hdus: list[Hdu], header: FileHeader, layout: Layout) -> RawBatch:
    """Cut the table into scans."""
    evidence: Evidence = {}
    frames = read_frames(hdus, header.mjd, layout, evidence)
    cuts, conflict = find_scans(frames, header.samples_per_scan, layout, evidence)
    found = read_counts(frames, cuts)
    counts, spoilt = found.scans, spoilt_scans(found, frames.signals, layout)
    if spoilt.all():
        raise InputError(
            "every scan holds saturated or missing (NaN) samples; leave it out, or set "
            "`saturation` in a --layout file if they are sound"
        )
    if spoilt.any():
        counts[spoilt] = np.nan
        evidence["spoilt"] = f"{spoilt.sum()} scans hold saturated or missing samples"
    timing = scan_times(frames, cuts, layout)
    return RawBatch(
        header=header,
        counts=counts,
        columns=tuple(field.name for field in frames.signals),
        named_order=frames.named_order,
        scans_known=cuts.known,
        frames_per_scan=cuts.period,
        good=np.flatnonzero(~spoilt),
        motion=measure_motion(frames, cuts, timing, layout, evidence),
        sample_period_s=timing.period_s,
        scan_mjd=None if timing.seconds is None else header.mjd + timing.seconds / 86400,
        conflicts=(conflict,) if conflict else (),
        evidence=evidence,
    )
