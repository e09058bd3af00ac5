"""Where each scan starts in a stream of frames, which way it runs, and how fast."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from vinci_jax.base.errors import InputError
from vinci_jax.instrument.grid import MIN_SAMPLES
from vinci_jax.raw.frames import Evidence, Frames, Stream
from vinci_jax.raw.layout import MAX_SAMPLES, Layout

MAX_SCANS = 16384
_SPEED_TOLERANCE = 0.3
_GAP_PERIODS = 1.5
_LAG = 8
_EVEN = 1e-3
_PROBE = 8192
_RAMPS_AVERAGED = 16


class Cuts(NamedTuple):
    """The scans of a file."""

    starts: Int[np.ndarray, " scan"]
    length: int
    known: bool = True
    """False if nothing shows where scans start, and the frames were cut into arbitrary blocks."""

    @property
    def period(self) -> int:
        """The usual number of frames from one start to the next."""
        return int(np.median(np.diff(self.starts))) if len(self.starts) > 1 else self.length

    def take(self, stream: Stream) -> Float[np.ndarray, "scan sample"]:
        """The stream's scans: a view if they are evenly spaced, else a copy."""
        windows = np.lib.stride_tricks.sliding_window_view(stream, self.length)
        spacing = np.diff(self.starts)
        if len(spacing) and spacing.min() == spacing.max():
            return windows[self.starts[0] : self.starts[-1] + 1 : spacing[0]]
        return windows[self.starts]


class Motion(NamedTuple):
    """The piezo's motion during the scans."""

    step_um: float | None
    backward: Bool[np.ndarray, " scan"] | None
    ramps_um: Float[np.ndarray, "2 sample"] | None
    """Given only where the speed is uneven."""


def find_scans(
    frames: Frames, stated_length: int | None, layout: Layout, evidence: Evidence
) -> tuple[Cuts, str | None]:
    """The scans, and a conflict with the header's scan length if there is one."""
    cuts, source = _cuts(frames, stated_length, layout)
    if cuts.known:
        skipped = layout.skip_start + layout.skip_end
        cuts = Cuts(cuts.starts + layout.skip_start, cuts.length - skipped)
    _check_size(cuts, frames)
    unused = max(0, frames.n_frames - len(cuts.starts) * cuts.length)
    evidence["scans"] = f"{len(cuts.starts)} of {cuts.length} samples, from {source}" + (
        f"; {unused} frames lie outside them" if unused else ""
    )
    if layout.samples_per_scan or not stated_length or not cuts.known or len(cuts.starts) < 2:
        return cuts, None
    if cuts.length - 2 <= stated_length <= cuts.period + 2:
        return cuts, None
    return cuts, f"the header gives {stated_length} samples a scan, but {source} {cuts.length}"


def _cuts(frames: Frames, stated_length: int | None, layout: Layout) -> tuple[Cuts, str]:
    def every(length: int) -> Cuts:
        return Cuts(np.arange(frames.n_frames // length) * length, length)

    if layout.samples_per_scan:
        return every(layout.samples_per_scan), "the layout file"
    unbroken = _unbroken(frames)
    if frames.opd_um is not None and (ramps := _ramps(frames.opd_um, unbroken)):
        return ramps, "the OPD ramp"
    if frames.per_row > 1:
        return every(frames.per_row), "the rows"
    if unbroken is not None and not unbroken.all() and (runs := _runs(unbroken.view(np.int8))):
        return runs, "the gaps in time"
    if stated_length and stated_length > 0:
        return every(min(stated_length, frames.n_frames + 1)), "the header"
    blocks = every(max(1, min(frames.n_frames, 512)))
    return blocks._replace(known=False), "arbitrary blocks, since nothing marks the scans"


def _unbroken(frames: Frames) -> Bool[np.ndarray, " step"] | None:
    """Whether each frame follows straight on from the one before."""
    if frames.per_row > 1:
        unbroken = np.ones(frames.n_frames - 1, bool)
        unbroken[frames.per_row - 1 :: frames.per_row] = False
        return unbroken
    if frames.time_s is None or frames.n_frames < 2:
        return None
    intervals = np.diff(frames.time_s)
    # Times that are stored more coarsely than the frame rate cannot show a gap.
    probe = np.sort(intervals[:_PROBE])
    low, period = probe[len(probe) // 10], probe[len(probe) // 2]
    return ~(intervals > _GAP_PERIODS * period) if low > 0.8 * period > 0 else None


def _ramps(opd_um: Stream, unbroken: np.ndarray | None) -> Cuts | None:
    """Runs at a steady speed. Flyback, settling and turning are too fast or too slow to count."""
    steps = np.diff(opd_um)
    probe = np.abs(steps[:_PROBE])
    probe = np.sort(probe[np.isfinite(probe)])
    moving = probe[probe > 0.1 * probe[len(probe) * 7 // 10]] if len(probe) else probe
    if not len(moving):
        return None
    speed = moving[len(moving) // 2]
    # Jitter and rounding show in the change from one step to the next; an uneven speed does not.
    changes = np.sort(np.abs(np.diff(steps[:_PROBE])))
    jitter = changes[len(changes) * 9 // 10] / speed if len(changes) else 0
    tolerance = _SPEED_TOLERANCE + 1.6 * jitter
    if not tolerance < 1.5:
        return None
    low, high = speed * max(1 - tolerance, 0.02), speed * (1 + tolerance)
    rising, falling = (steps > low) & (steps < high), (steps < -low) & (steps > -high)
    direction = rising.view(np.int8) - falling.view(np.int8)
    if unbroken is not None:
        direction *= unbroken
    return _runs(direction)


def _runs(states: Int[np.ndarray, " step"]) -> Cuts | None:
    """Whole runs of one non-zero state, all cut to a common length."""
    if not len(states):
        return None
    edges = np.concatenate([[0], np.flatnonzero(states[1:] != states[:-1]) + 1, [len(states)]])
    starts, lengths = edges[:-1], np.diff(edges) + 1
    long = (states[starts] != 0) & (lengths >= MIN_SAMPLES)
    starts, lengths = starts[long], lengths[long]
    if not len(lengths):
        return None
    ordered = np.sort(lengths)
    usual = ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)]
    whole = np.abs(lengths - usual) <= 2 + 0.02 * usual
    # Runs of many lengths are the pieces of broken scans.
    if lengths[whole].sum() < max(0.6 * lengths.sum(), len(states) / 5):
        return None
    return Cuts(starts[whole], int(lengths[whole].min()))


def _check_size(cuts: Cuts, frames: Frames) -> None:
    fix = "check `samples_per_scan` in a --layout file"
    if not len(cuts.starts) or frames.n_frames < MIN_SAMPLES:
        raise InputError(
            f"holds {frames.n_frames} frames, less than one scan; leave it out, or {fix}"
        )
    if not MIN_SAMPLES <= cuts.length <= MAX_SAMPLES:
        raise InputError(
            f"has scans of {cuts.length} samples, outside the limits of {MIN_SAMPLES} to "
            f"{MAX_SAMPLES}; {fix}"
        )
    if len(cuts.starts) > MAX_SCANS:
        raise InputError(f"has {len(cuts.starts)} scans, past the limit of {MAX_SCANS}; {fix}")


def measure_motion(frames: Frames, cuts: Cuts, layout: Layout, evidence: Evidence) -> Motion:
    """The OPD step, the direction of each scan, and the ramps' shape."""
    motion, source = Motion(None, None, None), "assumed"
    if frames.opd_um is not None and cuts.known:
        scans = cuts.take(frames.opd_um)
        motion, source = _from_opd(scans, _tracking_um(scans, frames, cuts, layout)), "from the OPD"
    if motion.step_um:
        evidence["step"] = f"{motion.step_um} µm, {source}"
    if layout.opd_step_um:
        ramps_um = motion.ramps_um
        if ramps_um is not None and motion.step_um:
            ramps_um = ramps_um * (layout.opd_step_um / motion.step_um)
        motion = motion._replace(step_um=layout.opd_step_um, ramps_um=ramps_um)
        evidence["step"] = f"{layout.opd_step_um} µm, from the layout file"
    if layout.ramp:
        alternate = np.arange(len(cuts.starts)) % 2 == 1
        motion = motion._replace(backward=alternate if layout.ramp == "triangular" else None)
        source = "from the layout file"
    shape = "sawtooth" if motion.backward is None else "triangular"
    evidence["ramp"] = f"{shape}, {source}" + ("" if motion.ramps_um is None else "; uneven speed")
    return motion


def _tracking_um(
    scans: Float[np.ndarray, "scan sample"], frames: Frames, cuts: Cuts, layout: Layout
) -> float:
    """The part of each step that is a steady drift from scan to scan, and so moves no fringe."""
    if len(scans) < 5:
        return 0.0
    middles = scans[:, 0] + scans[:, -1]
    period_s, seconds = scan_times(frames, cuts, layout)
    samples = cuts.starts if seconds is None or not period_s else seconds / period_s
    # Over half the file, so that the small corrections made between scans do not count.
    lag = len(scans) // 4 * 2
    rates = (middles[lag:] - middles[:-lag]) / 2 / (samples[lag:] - samples[:-lag])
    rate = float(np.sort(rates)[len(rates) // 2])
    step = abs(scans[0, -1] - scans[0, 0]) / scans.shape[1]
    return rate if _EVEN * step < abs(rate) < np.inf else 0.0


def _from_opd(scans: Float[np.ndarray, "scan sample"], tracking_um: float) -> Motion:
    strokes = scans[:, -1] - scans[:, 0]
    sign = -1 if strokes[0] < 0 else 1
    backward = strokes * sign < 0
    ramps = []
    for members in (np.flatnonzero(~backward), np.flatnonzero(backward)):
        if len(members):
            ramp = scans[members[:_RAMPS_AVERAGED]].mean(axis=0)
            ramp = sign * (ramp - tracking_um * np.arange(len(ramp)))
            ramps.append(ramp - (ramp[0] + ramp[-1]) / 2)
    ramps_um = np.stack(ramps if len(ramps) == 2 else [ramps[0], -ramps[0]])
    # Over several samples, so that jitter and rounding do not count as changes of speed.
    steps = (ramps_um[:, _LAG:] - ramps_um[:, :-_LAG]) * [[1 / _LAG], [-1 / _LAG]]
    step_um = float(np.median(steps))
    # A flyback inside the scans, or no steady ramp at all.
    if not np.all(np.abs(steps - step_um) < 2 * _SPEED_TOLERANCE * step_um):
        return Motion(None, None, None)
    # Rounded, so that files of one set-up share their plan.
    step_um = float(f"{np.abs(np.diff(ramps_um[:, [0, -1]])).mean() / (scans.shape[1] - 1):.5g}")
    even = np.abs(steps / step_um - 1).max() < _EVEN
    return Motion(step_um, backward if backward.any() else None, None if even else ramps_um)


def scan_times(
    frames: Frames, cuts: Cuts, layout: Layout
) -> tuple[float | None, Float[np.ndarray, " scan"] | None]:
    """The sample period, and the middle of each scan in seconds from the header's start time."""
    times, period = frames.time_s, None
    if times is not None and len(times) == frames.n_frames:
        spans = times[cuts.starts + cuts.length - 1] - times[cuts.starts]
        period = float(np.median(spans)) / (cuts.length - 1)
    elif frames.exposure_s:
        # EXPTIME may be a frame's or the whole row's; no camera frame lasts 50 ms here.
        period = frames.exposure_s / (frames.per_row if frames.exposure_s > 0.05 else 1)
    period = layout.sample_period_s or (period if period and 0 < period < 10 else None)
    if times is None:
        return period, None
    middles = cuts.starts + cuts.length // 2
    if len(times) == frames.n_frames:
        seconds = times[middles]
    else:
        seconds = times[middles // frames.per_row] + middles % frames.per_row * (period or 0)
    in_order = np.all(np.diff(seconds) >= 0) and (len(seconds) == 1 or np.ptp(seconds) > 0)
    return period, seconds if in_order and np.abs(seconds).max() < 6 * 3600 else None
