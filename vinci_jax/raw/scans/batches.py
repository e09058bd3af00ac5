"""One raw file as a batch of scans, before it is known which signal and which batch is which."""

from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np
from jaxtyping import Float

from vinci_jax.base.dates import SECONDS_PER_DAY
from vinci_jax.base.errors import InputError
from vinci_jax.base.words import plural
from vinci_jax.instrument.observation import Batch
from vinci_jax.raw.compression.streams import read_whole
from vinci_jax.raw.fits.hdus import Hdu, read_hdus
from vinci_jax.raw.header.primary import FileHeader, with_table_time
from vinci_jax.raw.layout import CUMULATIVE, SINGLE, Layout
from vinci_jax.raw.scans.boundaries import Cuts, Motion, find_scans, measure_motion, scan_times
from vinci_jax.raw.scans.counts import (
    Counts,
    frame_values,
    levels,
    pedestal,
    read_counts,
    spoilt_scans,
)
from vinci_jax.raw.scans.frames import Evidence, Frames, read_frames, scan_table, table_mjd
from vinci_jax.raw.scans.reads import (
    MOST_SCANS,
    READS_TEXT,
    SCANS_SAMPLED,
    Reads,
    accumulates,
    pair_axes,
    pair_reads,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class RawBatch:
    """A file's scans, with the signals in the file's own order."""

    header: FileHeader
    counts: Batch
    levels: tuple[Fraction, ...]
    """What was taken from each signal, so that float32 holds the rest; empty for nothing."""
    columns: tuple[str, ...]
    frame_shape: tuple[int, ...]
    """Of the first signal's values in one frame."""
    reads: Reads
    reads_shown: bool
    """Whether this file's own light showed how the detector was read."""
    named_order: tuple[int, ...] | None
    scans_known: bool
    frames_per_scan: int
    """From the start of one scan to the start of the next."""
    broken_frames: int
    """Those of scans that are cut short or interrupted, and so left out."""
    good: np.ndarray
    """Indices of the scans with no spoilt sample. The others are NaN in ``counts``."""
    motion: Motion
    sample_period_s: float | None
    scan_mjd: Float[np.ndarray, " scan"] | None
    conflicts: tuple[str, ...]
    evidence: Evidence

    def above(self, other: "RawBatch") -> Float[np.ndarray, " signal"]:
        """What to add to these counts to put them on the level of another file's."""
        own, theirs = (each.levels or (Fraction(0),) * len(self.columns) for each in (self, other))
        return np.array([float(a - b) for a, b in zip(own, theirs, strict=True)])


def read_batch(header: FileHeader, layout: Layout, reads: Reads | None = None) -> RawBatch:
    """Raise ``InputError`` for a file that cannot be read. ``reads`` is what other files showed."""
    return batch_from_hdus(list(read_hdus(read_whole(Path(header.path)))), header, layout, reads)


# Damaged bytes can be any number, and they are dealt with by value, not by warning.
@np.errstate(all="ignore")
def batch_from_hdus(
    hdus: list[Hdu], header: FileHeader, layout: Layout, reads: Reads | None = None
) -> RawBatch:
    """Cut the table into scans."""
    evidence: Evidence = {}
    table = scan_table(hdus, layout)
    header = with_table_time(header, hdus[0].header, table_mjd(table, layout), layout)
    frames = read_frames(table, hdus, header.mjd, layout, evidence)
    pedestals = [pedestal(field) for field in frames.signals]
    if any(pedestals):
        pairs = zip(frames.signals, pedestals, strict=True)
        frames = replace(frames, signals=[field.less(Fraction(level)) for field, level in pairs])
        evidence["level"] = f"{', '.join(f'{float(x):.10g}' for x in pedestals)} taken off"
    cuts, conflict = find_scans(frames, header.samples_per_scan, layout, evidence)
    found, cuts, reads, shown = _counts(frames, cuts, layout, reads, evidence)
    counts, spoilt = found.scans, spoilt_scans(found, frames.signals, pedestals, layout)
    if spoilt.all():
        raise InputError(
            "every scan holds saturated or missing (NaN) samples; leave it out, or set "
            "`saturation` in a --layout file if they are sound"
        )
    if spoilt.any():
        counts[spoilt] = np.nan
        evidence["spoilt"] = (
            f"{plural(int(spoilt.sum()), 'scan holds', 'scans hold')} saturated or missing samples"
        )
    timing = scan_times(frames, cuts, layout)
    return RawBatch(
        header=header,
        counts=counts,
        levels=levels(pedestals, frames, reads),
        columns=tuple(field.name for field in frames.signals),
        frame_shape=frames.cells[0].shape[2:],
        reads=reads,
        reads_shown=shown,
        named_order=frames.named_order,
        scans_known=cuts.known,
        frames_per_scan=cuts.period,
        broken_frames=cuts.broken,
        good=np.flatnonzero(~spoilt),
        motion=measure_motion(frames, cuts, timing, layout, evidence),
        sample_period_s=timing.period_s,
        scan_mjd=None if timing.seconds is None else header.mjd + timing.seconds / SECONDS_PER_DAY,
        conflicts=(conflict,) if conflict else (),
        evidence=evidence,
    )


def _counts(
    frames: Frames, cuts: Cuts, layout: Layout, given: Reads | None, evidence: Evidence
) -> tuple[Counts, Cuts, Reads, bool]:
    """The counts, the frames that they are of, their reads, and whether the data showed those."""
    axes = pair_axes([each.shape[2:] for each in frames.cells])
    seen = None
    if axes:
        starts = cuts.starts[:: -(-len(cuts.starts) // SCANS_SAMPLED)]
        signals = range(len(frames.signals))
        seen = pair_reads([frame_values(frames, each, starts, cuts.length) for each in signals])
    reads = given or seen or Reads()
    if layout.reads in (SINGLE, CUMULATIVE):
        reads = Reads(layout.reads)
    elif layout.reads and not axes:
        raise InputError("its frames do not hold two reads; correct `reads` in the --layout file")
    elif layout.reads:
        reads = Reads(layout.reads, axes[0] if reads.kind == SINGLE else reads.axis)
    found = read_counts(frames, cuts, Reads() if reads.kind == CUMULATIVE else reads)
    if reads.kind in (SINGLE, CUMULATIVE) and accumulates(found.scans):
        seen = Reads(CUMULATIVE)
        reads = reads if layout.reads else seen
    if reads.kind == CUMULATIVE:
        cuts = _after_the_reset(cuts, found.scans)
        found = read_counts(frames, cuts, reads)
    source = "from its light" if seen else "as the other files of its sequence show"
    if layout.reads:
        contrary = seen and seen.kind != reads.kind
        source = "from the layout file" + (
            f", though they look {seen.kind}" if seen and contrary else ""
        )
    elif not seen and reads.kind == SINGLE:
        source = "since nothing shows otherwise" + ("; else set `reads`" if axes else "")
    evidence["reads"] = f"{READS_TEXT[reads.kind]}, {source}"
    return found, cuts, reads, seen is not None


def _after_the_reset(cuts: Cuts, reads: Batch) -> Cuts:
    """Without the first read, which has none before it, or one that ends the scan before."""
    if not cuts.known:
        raise InputError(
            "its reads accumulate, but nothing shows where its scans start; set "
            "`samples_per_scan` in a --layout file"
        )
    first, second, last = (np.nan_to_num(reads[:, :, at]).sum(axis=1) for at in (0, 1, -1))
    falls_after_first = first - second > np.abs(last - second) / 10
    lost = 2 if falls_after_first.mean() > MOST_SCANS else 1
    return cuts._replace(starts=cuts.starts + lost, length=cuts.length - lost)
