"""Dark level and readout noise, from the off-source batch."""

import numpy as np

from vinci_jax.instrument.observation import Batch
from vinci_jax.reduction.records import NOISE_BANDS, Dark


def complete_scans(batch: Batch) -> Batch:
    """The scans with no NaN in them."""
    return batch[np.isfinite(batch).all(axis=(1, 2))]


def measure_dark(off: Batch) -> Dark:
    """The level may vary along the scan, but only as far as that stands out of the noise."""
    off = complete_scans(off)
    n_scans, n_signals, n_samples = off.shape
    profile = off.sum(axis=0) / n_scans
    power = np.abs(np.fft.rfft(off - profile)) ** 2
    power = power.sum(axis=0) / (max(n_scans - 1, 1) * n_samples)
    per_band = n_samples // 2 // NOISE_BANDS
    bands = power[:, 1 : 1 + per_band * NOISE_BANDS].reshape(n_signals, NOISE_BANDS, per_band)
    variance = bands.mean(axis=(1, 2))

    mean = profile.mean(axis=1, keepdims=True)
    spread = profile.var(axis=1)
    real_share = np.where(spread > variance / n_scans, 1 - variance / n_scans / spread, 0)
    return Dark(
        level=mean + real_share[:, None] * (profile - mean),
        level_err=np.sqrt(power[:, 0] / (n_scans * n_samples)),
        readout_noise=np.sqrt(variance),
        spectrum=bands.mean(axis=2),
        n_scans=n_scans,
    )
