"""The κ matrix, from the two single-beam batches."""

import numpy as np

from vinci_jax.instrument.observation import Batch
from vinci_jax.reduction.records import Dark, Kappa
from vinci_jax.reduction.reference.dark import complete_scans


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
