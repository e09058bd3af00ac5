"""How the detector was read: once a frame, twice, or with no reset during a scan.

Only starlight shows it, since a dark looks much the same whichever way it was read.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from vinci_jax.instrument.observation import Batch
from vinci_jax.raw.layout import CUMULATIVE, DOUBLE, DOUBLE_REVERSED, SINGLE

SCANS_SAMPLED = 48
MOST_SCANS = 0.8
"""The share of scans that must show a pattern, so that a few bad ones cannot hide it."""
READS_TEXT = {
    SINGLE: "one a frame",
    DOUBLE: "two a frame, the first taken from the second",
    DOUBLE_REVERSED: "two a frame, the second taken from the first",
    CUMULATIVE: "they accumulate along the scan, so each is taken from the next",
}
_BLOCK_SAMPLES = 16
_MIN_LIGHT_VARIANCE = 3
"""Slow changes of so many times the variance that white noise gives them are light."""
_UNLIT_SHARE = 0.05
_MAX_SHARE_ERROR = 0.15
_MIN_CORRELATION = 0.8
_SEGMENTS = 8
_FEWEST_SCANS = 5
_MIN_SPREAD_GROWTH = 4
"""After a reset, counts that accumulate differ so much more between scans at their end."""

Scans = Float[np.ndarray, "scan sample"]


class Reads(NamedTuple):
    """A way of turning a frame's values into counts."""

    kind: str = SINGLE
    axis: int = 0
    """Of a frame's own axes, the one that holds two reads."""


def pair_reads(signals: Sequence[np.ndarray]) -> Reads | None:
    """Whether an axis of two in ``(scan, sample, ...)`` holds reads; ``None`` if nothing shows."""
    found = None
    for axis in pair_axes([each.shape[2:] for each in signals]):
        moved = (np.moveaxis(each, 2 + axis, 0) for each in signals)
        pairs = np.stack([each.reshape(*each.shape[:3], -1).sum(axis=-1) for each in moved])
        pairs = pairs[:, :, np.isfinite(pairs).all(axis=(0, 1, 3))]
        if pairs.shape[2] < _FEWEST_SCANS:
            continue
        lit = pairs[_lit(pairs[:, 1] - pairs[:, 0], _MIN_LIGHT_VARIANCE)]
        signs = [_read_order(*each) for each in lit]
        if signs and all(signs):
            return Reads(DOUBLE if sum(signs) >= 0 else DOUBLE_REVERSED, axis)
        found = Reads() if signs else found
    return found


def pair_axes(shapes: Sequence[tuple[int, ...]]) -> list[int]:
    """The axes that have two values in the frames of every signal."""
    return [axis for axis, sizes in enumerate(zip(*shapes, strict=False)) if set(sizes) == {2}]


def _read_order(first: Scans, second: Scans) -> int:
    """1 if the second is the later of two reads, -1 if the first is, and 0 if they are pixels.

    Pixels share the light. Two reads share the reset's noise, and one has little or no light.
    """
    slow, white = _changes(np.stack([second - first, second + first, first]))
    light = slow - white
    # The first read's light, in units of the difference: 0 if it has none, -1 if it has all.
    share = light[0, 2] / light[0, 0]
    scatter = max(slow[2, 2] - slow[0, 2] ** 2 / slow[0, 0], 0)
    error = np.sqrt(scatter / light[0, 0] / (4 * len(first)))
    one_is_unlit = min(abs(share), abs(share + 1)) < _UNLIT_SHARE + 3 * error
    difference_is_cleaner = light[0, 0] * white[1, 1] > 2 * light[1, 1] * white[0, 0]
    if not (one_is_unlit or difference_is_cleaner):
        return 0
    if (
        error > _MAX_SHARE_ERROR
    ):  # The reset's noise hides which read has the light, but the counts rise.
        return 1 if np.mean(second - first) > 0 else -1
    return 1 if share > -0.5 else -1


def _changes(series: Float[np.ndarray, "series scan sample"]) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of block means within a scan, and the part of it that is white noise."""
    series = series[..., : series.shape[2] // _BLOCK_SAMPLES * _BLOCK_SAMPLES]
    series = series - series.mean(axis=1, keepdims=True)
    steps = np.diff(series).reshape(len(series), -1)
    means = series.reshape(*series.shape[:2], -1, _BLOCK_SAMPLES).mean(axis=-1)
    means = (means - means.mean(axis=2, keepdims=True)).reshape(len(series), -1)
    return means @ means.T / means.shape[1], steps @ steps.T / steps.shape[1] / 2 / _BLOCK_SAMPLES


def _lit(
    series: Float[np.ndarray, "signal scan sample"], least: float
) -> Bool[np.ndarray, " signal"]:
    """The signals whose slow changes are ``least`` times those of white noise, and shared.

    Noise that is coloured or accumulates changes slowly too, but in each signal in its own way.
    """
    slow, white = _changes(series)
    power = slow.diagonal()
    changing = power > least * white.diagonal()
    together = (slow > _MIN_CORRELATION * np.sqrt(np.outer(power, power))) & np.outer(
        changing, changing
    )
    return together.sum(axis=1) > 1


def shows_light(counts: Batch) -> bool:
    """Whether signals change together within a scan, by more than their noise."""
    scans = counts[:: -(-len(counts) // SCANS_SAMPLED)].astype(np.float64)
    scans = scans[np.isfinite(scans).all(axis=(1, 2))]
    return len(scans) >= _FEWEST_SCANS and bool(
        _lit(scans.transpose(1, 0, 2), _BLOCK_SAMPLES).any()
    )


def accumulates(counts: Batch) -> bool:
    """Whether the counts rise all along each scan, by an amount that changes with the light.

    A dark level that slopes rises too, but by the same amount in every scan.
    """
    if len(counts) < _FEWEST_SCANS:
        return False
    # Not the very first sample, which may be the last of the scan before.
    marks = counts[:, :, 1 :: (counts.shape[2] - 2) // _SEGMENTS]
    sampled = marks[:: -(-len(marks) // SCANS_SAMPLED)]
    rises = sampled[..., 1:] > sampled[..., :-1]
    rising = rises.sum(axis=(0, 2)) > MOST_SCANS * rises[:, 0].size
    if rising.sum() < 2:
        return False
    marks = marks[np.isfinite(marks).all(axis=(1, 2))][:, rising].astype(np.float64)
    if len(marks) < _FEWEST_SCANS:
        return False
    first, last = marks[..., 0], marks[..., -1]
    reset = _spread(last) > _MIN_SPREAD_GROWTH * _spread(first)
    never_reset = (first[1:] > last[:-1]).mean(axis=0) > 0.9
    return bool((reset | never_reset).sum() >= 2)


def _spread(values: Float[np.ndarray, "scan signal"]) -> Float[np.ndarray, " signal"]:
    return np.subtract(*np.percentile(values, [80, 20], axis=0))
