"""Which signals of a file see starlight, judged from the data alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from vinci_jax.raw.scans.batches import RawBatch

_SCANS_SAMPLED = 64
_BLOCK_SAMPLES = 16
_ABOVE_DARK = 0.3
"""In units of the white noise: the least mean that counts as light."""
_MAX_LEAK_SHARE = 0.15
"""A signal with under this share of the light that the file's other signals get is unlit."""
_MAX_DRIFT_SHARE = 0.02
"""A file with under this share of its sequence's light is a dark that has drifted. So is a steady
one with under ``_MAX_LEAK_SHARE``."""
_DRIFT_SIGMA = 5
_MAX_UNEXPLAINED_VARIANCE = 0.25

PerSignal = Float[np.ndarray, " signal"]


class SlowChanges(NamedTuple):
    """How the means over short blocks vary about their usual values."""

    covariance: Float[np.ndarray, "signal signal"]
    n_blocks: int


class LightStatistics(NamedTuple):
    """Statistics of each signal of a file."""

    mean: PerSignal
    noise: PerSignal
    flicker: PerSignal
    """Rms of the slow changes, which injection brings to any starlight."""
    slow: SlowChanges
    """Those changes."""


def measure_light(batch: RawBatch) -> LightStatistics:
    """From scans spread over the file."""
    stride = -(-len(batch.good) // _SCANS_SAMPLED)
    all_good = len(batch.good) == len(batch.counts)
    scans = batch.counts[::stride] if all_good else batch.counts[batch.good[::stride]]
    n_scans, n_signals, n_samples = scans.shape
    blocks = scans[..., : n_samples - n_samples % _BLOCK_SAMPLES].reshape(
        n_scans, n_signals, -1, _BLOCK_SAMPLES
    )
    means = np.einsum("...s->...", blocks).astype(np.float64) / _BLOCK_SAMPLES
    noise = np.sqrt(np.mean(np.diff(scans[:: max(1, n_scans // 8)]) ** 2, axis=(0, 2)) / 2)
    # A dark level that only depends on the place in the scan is the same in every scan.
    slow = (means - means.mean(axis=0)).transpose(1, 0, 2).reshape(n_signals, -1)
    flicker = np.sqrt(np.maximum(np.mean(slow**2, axis=1) - noise**2 / _BLOCK_SAMPLES, 0))
    changes = SlowChanges(slow @ slow.T / slow.shape[1], slow.shape[1])
    return LightStatistics(means.mean(axis=(0, 2)), noise, flicker, changes)


def lit_signals(
    sequence: Sequence[LightStatistics], darkest: PerSignal
) -> list[Bool[np.ndarray, " signal"]]:
    """For each file of one star's sequence. ``darkest`` is the night's lowest mean."""
    means = np.array([each.mean for each in sequence])
    noises = np.array([each.noise for each in sequence])
    flickers = np.array([each.flicker for each in sequence])
    flickering = flickers > noises
    own = means.min(axis=0)
    steady = np.count_nonzero(flickering, axis=1) == 0
    has_dark = (steady & np.all(means - own <= _ABOVE_DARK * noises, axis=1)).any()
    excess = means - (own if has_dark and len(sequence) > 1 else darkest)
    bright = excess > _ABOVE_DARK * noises
    share = np.maximum(_share(excess * bright), _share(flickers * flickering))
    level = share.max(axis=1, keepdims=True)
    drifted = (level < _MAX_DRIFT_SHARE) | (
        steady[:, None] & (level < _MAX_LEAK_SHARE) & ~steady.all()
    )
    # Only the faintest signal can be a leak: an output is faint too when its beam is the weak one.
    leak = (share == share.min(axis=1, keepdims=True)) & (share < _MAX_LEAK_SHARE * level)
    return list((share > 0) & ~leak & ~drifted)


def dark_drift(single: LightStatistics, dark: LightStatistics, lit: int, unlit: int) -> float:
    """How far the unlit beam of a single-beam file stands from the dark, beyond any leak."""
    leak = 0.0
    if single.flicker[lit] > single.noise[lit]:
        leak = single.slow.covariance[lit, unlit] / single.flicker[lit] ** 2
    drift = single.mean[unlit] - dark.mean[unlit] - leak * (single.mean[lit] - dark.mean[lit])
    error = np.sqrt(
        sum(each.slow.covariance[unlit, unlit] / each.slow.n_blocks for each in (single, dark))
    )
    # The leak is known the worse, the less the light flickers.
    error *= np.hypot(1, (single.mean[lit] - dark.mean[lit]) / single.flicker[lit] if leak else 0)
    return float(drift) if abs(drift) > _DRIFT_SIGMA * error else 0.0


def follows_one_beam(light: LightStatistics, lit: Bool[np.ndarray, " signal"]) -> bool:
    """With one beam, the three lit signals rise and fall together. With two, they do not."""
    if not np.all(light.flicker[lit] > light.noise[lit]):
        return True
    covariance = light.slow.covariance[lit][:, lit]
    explained = covariance / np.outer(light.flicker[lit], light.flicker[lit])
    return bool(1 - explained.min() ** 2 < _MAX_UNEXPLAINED_VARIANCE)


def _share(values: Float[np.ndarray, "file signal"]) -> Float[np.ndarray, "file signal"]:
    most = values.max(axis=0)
    return values / np.where(most > 0, most, 1)
