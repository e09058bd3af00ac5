"""Where each scan starts in a stream of frames, which way it runs, and how fast."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from vinci_jax.base.errors import InputError
from vinci_jax.base.words import plural
from vinci_jax.instrument.sampling import MIN_SAMPLES
from vinci_jax.raw.fits.tables import Stream, blocks
from vinci_jax.raw.layout import MAX_SAMPLES, Layout, rounded_step
from vinci_jax.raw.scans.frames import Evidence, Frames

MAX_SCANS = 16384
_SPEED_TOLERANCE = 0.3
"""The share by which a step within a scan may differ from the usual step."""
_JITTER_ALLOWANCE = 1.6
"""The tolerance grows by so many times the jitter of the steps."""
_MAX_SPEED_TOLERANCE = 1.5
"""With a wider tolerance, a ramp cannot be told from jitter."""
_MIN_SPEED_SHARE = 0.02
"""However wide the tolerance, a piezo at rest must not count as scanning."""
_GAP_PERIODS = 1.5
"""A step in time of more than so many frame periods is a gap."""
_LENGTH_TOLERANCE = 0.02
"""A run is a whole scan within this share of the usual length, and two frames more."""
_MIN_WHOLE_SHARE = 0.6
_ARBITRARY_LENGTH = 512
_LAG_SAMPLES = 8
_EVEN_SPEED_TOLERANCE = 1e-3
"""A change of speed by less than this share of the step is neglected."""
_FRAMES_PROBED = 8192
_RAMPS_AVERAGED = 16
_MIN_TRACKED_SCANS = 5
_MAX_EXPOSURE_S = 0.05
_MAX_PERIOD_S = 10
_MAX_DURATION_S = 6 * 3600

Unbroken = Callable[[int, int], Bool[np.ndarray, " step"]]
"""Whether each frame from a start to a stop is followed straight on by the next."""


class Cuts(NamedTuple):
    """The scans of a file."""

    starts: Int[np.ndarray, " scan"]
    length: int
    known: bool = True
    """False if nothing shows where scans start, and the frames were cut into arbitrary blocks."""
    broken: int = 0
    """The frames of scans that are cut short or interrupted."""

    @property
    def period(self) -> int:
        """The usual number of frames from one start to the next."""
        starts = self.starts
        return int(_median(starts[1:] - starts[:-1])) if len(starts) > 1 else self.length


class Timing(NamedTuple):
    """When the samples were taken."""

    period_s: float | None
    seconds: Float[np.ndarray, " scan"] | None
    """The middle of each scan, from the header's start time."""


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
        cuts = cuts._replace(starts=cuts.starts + layout.skip_start, length=cuts.length - skipped)
    _check_size(cuts, frames)
    unused = max(0, frames.n_frames - len(cuts.starts) * cuts.length)
    evidence["scans"] = f"{len(cuts.starts)} of {cuts.length} samples, from {source}" + (
        f"; {plural(unused, 'frame lies', 'frames lie')} outside them" if unused else ""
    )
    if layout.samples_per_scan or not stated_length or not cuts.known or len(cuts.starts) < 2:
        return cuts, None
    if cuts.length - 2 <= stated_length <= cuts.period + 2:
        return cuts, None
    return cuts, f"the header gives {stated_length} samples a scan, but {source} {cuts.length}"


def _cuts(frames: Frames, stated_length: int | None, layout: Layout) -> tuple[Cuts, str]:
    def every(length: int) -> Cuts:
        count, rest = divmod(frames.n_frames, length)
        return Cuts(np.arange(count) * length, length, broken=rest)

    if layout.samples_per_scan:
        return every(layout.samples_per_scan), "the layout file"
    unbroken = _unbroken(frames)
    if frames.opd_um is not None and (ramps := _ramps(frames.opd_um, unbroken)):
        return ramps, "the OPD ramp"
    if frames.per_row > 1:
        return every(frames.per_row), "the rows"
    if unbroken is not None:
        joined = np.concatenate([unbroken(*block) for block in blocks(frames.n_frames - 1)])
        if not joined.all() and (runs := _runs(joined.view(np.int8))):
            return runs, "the gaps in time"
    if stated_length and stated_length > 0:
        return every(min(stated_length, frames.n_frames + 1)), "the header"
    arbitrary = every(max(1, min(frames.n_frames, _ARBITRARY_LENGTH)))._replace(
        known=False, broken=0
    )
    return arbitrary, "arbitrary blocks, since nothing marks the scans"


def _unbroken(frames: Frames) -> Unbroken | None:
    if frames.per_row > 1:
        in_row = np.ones(frames.n_frames - 1, bool)
        in_row[frames.per_row - 1 :: frames.per_row] = False
        return lambda start, stop: in_row[start:stop]
    times = frames.time_s
    if times is None or frames.n_frames < 2:
        return None
    # Times that are stored more coarsely than the frame rate cannot show a gap.
    probe = np.sort(times.steps(0, _FRAMES_PROBED))
    low, period = probe[len(probe) // 10], probe[len(probe) // 2]
    if not low > 0.8 * period > 0:
        return None
    return lambda start, stop: ~(times.steps(start, stop) > _GAP_PERIODS * period)


def _ramps(opd_um: Stream, unbroken: Unbroken | None) -> Cuts | None:
    """Runs at a steady speed. Flyback, settling and turning are too fast or too slow to count."""
    steps = opd_um.steps(0, _FRAMES_PROBED)
    probe = np.abs(steps)
    probe = np.sort(probe[np.isfinite(probe)])
    moving = probe[probe > 0.1 * probe[len(probe) * 7 // 10]] if len(probe) else probe
    if not len(moving):
        return None
    speed = moving[len(moving) // 2]
    # Jitter and rounding show in the change from one step to the next; an uneven speed does not.
    changes = np.sort(np.abs(steps[1:] - steps[:-1]))
    jitter = changes[len(changes) * 9 // 10] / speed if len(changes) else 0
    tolerance = _SPEED_TOLERANCE + _JITTER_ALLOWANCE * jitter
    if not tolerance < _MAX_SPEED_TOLERANCE:
        return None
    low, high = speed * max(1 - tolerance, _MIN_SPEED_SHARE), speed * (1 + tolerance)
    direction = np.empty(len(opd_um) - 1, np.int8)
    for start, stop in blocks(len(direction)):
        steps = opd_um.steps(start, stop)
        rising, falling = (steps > low) & (steps < high), (steps < -low) & (steps > -high)
        np.subtract(rising.view(np.int8), falling.view(np.int8), out=direction[start:stop])
        if unbroken is not None:
            direction[start:stop] *= unbroken(start, stop).view(np.int8)
    return _runs(direction)


def _runs(states: Int[np.ndarray, " step"]) -> Cuts | None:
    """Whole runs of one non-zero state, all cut to a common length."""
    if not len(states):
        return None
    edges = np.concatenate([[0], np.flatnonzero(states[1:] != states[:-1]) + 1, [len(states)]])
    starts, lengths = edges[:-1], edges[1:] - edges[:-1] + 1
    long = (states[starts] != 0) & (lengths >= MIN_SAMPLES)
    starts, lengths = starts[long], lengths[long]
    if not len(lengths):
        return None
    ordered = np.sort(lengths)
    usual = ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)]
    whole = np.abs(lengths - usual) <= 2 + _LENGTH_TOLERANCE * usual
    # Runs of many lengths are the pieces of broken scans.
    if lengths[whole].sum() < max(_MIN_WHOLE_SHARE * lengths.sum(), len(states) / 5):
        return None
    return Cuts(starts[whole], int(lengths[whole].min()), broken=int(lengths[~whole].sum()))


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


def measure_motion(
    frames: Frames, cuts: Cuts, timing: Timing, layout: Layout, evidence: Evidence
) -> Motion:
    """The OPD step, the direction of each scan, and the ramps' shape."""
    motion, source = Motion(None, None, None), "assumed"
    if frames.opd_um is not None and cuts.known:
        motion, source = _from_opd(frames.opd_um, cuts, timing), "from the OPD"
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
    firsts: Float[np.ndarray, " scan"],
    lasts: Float[np.ndarray, " scan"],
    cuts: Cuts,
    timing: Timing,
) -> float:
    """The part of each step that is a steady drift from scan to scan, and so moves no fringe."""
    if len(firsts) < _MIN_TRACKED_SCANS:
        return 0.0
    middles = firsts + lasts
    period_s, seconds = timing
    samples = cuts.starts if seconds is None or not period_s else seconds / period_s
    # Over half the file, so that the small corrections made between scans do not count.
    lag = len(firsts) // 4 * 2
    rates = (middles[lag:] - middles[:-lag]) / 2 / (samples[lag:] - samples[:-lag])
    rate = float(np.sort(rates)[len(rates) // 2])
    step = abs(lasts[0] - firsts[0]) / cuts.length
    return rate if _EVEN_SPEED_TOLERANCE * step < abs(rate) < np.inf else 0.0


def _from_opd(opd_um: Stream, cuts: Cuts, timing: Timing) -> Motion:
    firsts, lasts = opd_um.at(cuts.starts), opd_um.at(cuts.starts + cuts.length - 1)
    tracking_um = _tracking_um(firsts, lasts, cuts, timing)
    strokes = lasts - firsts
    sign = -1 if strokes[0] < 0 else 1
    backward = strokes * sign < 0
    ramps = []
    for members in (np.flatnonzero(~backward), np.flatnonzero(backward)):
        if len(members):
            ramp = opd_um.windows(cuts.starts[members[:_RAMPS_AVERAGED]], cuts.length).mean(axis=0)
            ramp = sign * (ramp - tracking_um * np.arange(len(ramp)))
            ramps.append(ramp - (ramp[0] + ramp[-1]) / 2)
    ramps_um = np.array(ramps if len(ramps) == 2 else [ramps[0], -ramps[0]])
    # Over several samples, so that jitter and rounding do not count as changes of speed.
    steps = (ramps_um[:, _LAG_SAMPLES:] - ramps_um[:, :-_LAG_SAMPLES]) * [
        [1 / _LAG_SAMPLES],
        [-1 / _LAG_SAMPLES],
    ]
    step_um = _median(steps)
    # A flyback inside the scans, or no steady ramp at all.
    if not np.abs(steps - step_um).max() < 2 * _SPEED_TOLERANCE * step_um:
        return Motion(None, None, None)
    # Rounded, so that files of one set-up share their plan.
    stroke_um = sum(abs(ramp[-1] - ramp[0]) for ramp in ramps_um) / 2
    step_um = rounded_step(stroke_um / (cuts.length - 1))
    even = np.abs(steps / step_um - 1).max() < _EVEN_SPEED_TOLERANCE
    return Motion(step_um, backward if backward.any() else None, None if even else ramps_um)


def _median(values: np.ndarray) -> float:
    """``np.median`` of float64 or whole values, at a third of its cost on short arrays."""
    ordered = np.sort(values, axis=None)
    half, odd = divmod(len(ordered), 2)
    if math.isnan(ordered[-1]):
        return math.nan
    return float(ordered[half] if odd else (ordered[half - 1] + ordered[half]) / 2)


def scan_times(frames: Frames, cuts: Cuts, layout: Layout) -> Timing:
    """From the column of times, or failing that from EXPTIME."""
    times, period = frames.time_s, None
    if times is not None and len(times) == frames.n_frames:
        spans = times.at(cuts.starts + cuts.length - 1) - times.at(cuts.starts)
        period = _median(spans) / (cuts.length - 1)
    elif frames.exposure_s:
        # EXPTIME may be a frame's or the whole row's; no camera frame lasts 50 ms here.
        period = frames.exposure_s / (frames.per_row if frames.exposure_s > _MAX_EXPOSURE_S else 1)
    period = layout.sample_period_s or (period if period and 0 < period < _MAX_PERIOD_S else None)
    if times is None:
        return Timing(period, None)
    middles = cuts.starts + cuts.length // 2
    if len(times) == frames.n_frames:
        seconds = times.at(middles)
    else:
        seconds = times.at(middles // frames.per_row) + middles % frames.per_row * (period or 0)
    in_order = (seconds[1:] >= seconds[:-1]).all() and (
        len(seconds) == 1 or seconds[-1] > seconds[0]
    )
    return Timing(period, seconds if in_order and np.abs(seconds).max() < _MAX_DURATION_S else None)
