"""The dark level and readout noise, and the κ matrix, from the three calibration batches."""

import numpy as np

from vinci_jax.instrument.observation import Batch
from vinci_jax.reduction.records import NOISE_BANDS, Dark, Kappa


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


def fit_kappa(beam_a: Batch, beam_b: Batch, dark: Dark) -> Kappa:
    """Fit I = κ · P to the means of half scans, by instrumental variables.

    Least squares would be biased low by the noise in P. Here each half scan is weighted by the
    photometry of the other half, whose noise is independent of its own.
    """
    scans = complete_scans(np.concatenate([beam_a, beam_b])) - dark.level
    half = scans.shape[2] // 2
    means = np.stack([scans[..., :half].mean(axis=2), scans[..., half : 2 * half].mean(axis=2)], 1)
    outputs, beams, instrument = means[..., :2], means[..., 2:], means[:, ::-1, 2:]

    (aa, ab), (ba, bb) = np.einsum("nhi,nhj->ij", instrument, beams)
    inverse = np.array([[bb, -ab], [-ba, aa]]) / (aa * bb - ab * ba)
    leverage = instrument @ inverse.T
    kappa = np.einsum("nho,nhb->ob", outputs, leverage)

    # Independent shifts of κ: one from each scan's residual, one from each dark level's error.
    from_scans = np.einsum("nho,nhb->nob", outputs - beams @ kappa.T, leverage)
    dark_residual = dark.level_err[:, None] * np.vstack([np.eye(2), -kappa.T])
    from_dark = dark_residual[:, :, None] * leverage.sum(axis=(0, 1))
    shifts = np.concatenate([from_scans, from_dark])
    # An error in a beam's dark level cancels in μ², which depends on the product κ·P.
    mu2_shifts = 0.5 * (shifts[:-2] / kappa).sum(axis=(1, 2))
    return Kappa(kappa, np.sqrt((shifts**2).sum(axis=0)), np.sqrt((mu2_shifts**2).sum()))
