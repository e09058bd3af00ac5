"""The weighted mean of a batch, its bootstrap, and the moments of its histogram."""

import numpy as np
from jaxtyping import Bool, Float

from vinci_jax.reduction.records import Measurements


def weighted_mu2(
    scans: Measurements,
    kept: Bool[np.ndarray, " scan"],
    counts: Float[np.ndarray, "scan draw"],
    max_residual: float,
) -> tuple[Float[np.ndarray, " draw"], Float[np.ndarray, " draw"]]:
    """μ² of each draw, and its sloping residual, which is fitted anew so that its noise counts."""
    weights = counts[kept] * scans.weight[kept, None]
    values = np.stack([scans.mu2_white, scans.residual, scans.background])[:, kept]
    mu2, residual, background = values @ weights / weights.sum(axis=0)
    residual = np.clip(residual, -max_residual * background, max_residual * background)
    return mu2 - residual, residual


def moments(mu2: Float[np.ndarray, " scan"]) -> tuple[float, float]:
    """Skewness and excess kurtosis, with the paper's N − 1."""
    if len(mu2) < 2:
        return np.nan, np.nan
    scaled = (mu2 - mu2.mean()) / mu2.std(ddof=1)
    return (scaled**3).sum() / (len(mu2) - 1), (scaled**4).sum() / (len(mu2) - 1) - 3
