"""Which scans are kept, and their weighted mean with its bootstrap."""

import numpy as np
from jaxtyping import Bool, Float, Int

from vinci_jax.reduction.records import LEAST_FRINGE_PROBABILITY, Measurements, Thresholds
from vinci_jax.schema.status import Rejection

MAD_TO_SIGMA = 1.4826


def reject(scans: Measurements, limits: Thresholds) -> Int[np.ndarray, " scan"]:
    """Rejection bits of each scan."""
    tests = {
        Rejection.LOW_PHOTOMETRY: (scans.photometry_snr < limits.min_photometry_snr)
        | (scans.weight <= 0),
        Rejection.OPD_JUMP: scans.jump_um > limits.max_jump_um,
        Rejection.EDGE: scans.edge_fringes < limits.edge_fringes,
        Rejection.PACKET_WIDTH: np.abs(scans.packet_width - 1) > limits.packet_width,
        Rejection.PEAK_POSITION: np.abs(scans.peak_position - 1) > limits.peak_position,
        Rejection.PEAK_WIDTH: np.abs(scans.peak_width - 1) > limits.peak_width,
        Rejection.METRIC: scans.cut,
        Rejection.NO_FRINGES: scans.fringe_probability < LEAST_FRINGE_PROBABILITY,
    }
    bits = np.sum([int(reason) * failed for reason, failed in tests.items()], axis=0)
    usable = scans.valid & np.isfinite(scans.mu2_white + scans.residual + scans.weight)
    bits = np.where(usable, bits, int(Rejection.BAD_SAMPLES))
    return bits + int(Rejection.OUTLIER) * outliers(
        scans.mu2_white, scans.mu2_sigma, bits == 0, limits
    )


def outliers(
    mu2: Float[np.ndarray, " scan"],
    scale: Float[np.ndarray, " scan"],
    kept: Bool[np.ndarray, " scan"],
    limits: Thresholds,
) -> Bool[np.ndarray, " scan"]:
    """Kept scans too far from the median. Wild values cannot inflate the σ and hide others."""
    if not kept.any():
        return kept
    distance, sigma = departures(mu2, scale, kept, limits)
    return kept & (distance > limits.clip_sigma * sigma)


def departures(
    mu2: Float[np.ndarray, " scan"],
    scale: Float[np.ndarray, " scan"],
    kept: Bool[np.ndarray, " scan"],
    limits: Thresholds,
) -> tuple[Float[np.ndarray, " scan"], float]:
    """Each scan's distance from the median of the kept ones, and their σ."""
    departure = (mu2 - np.median(mu2[kept])) / scale
    distance = np.abs(departure)
    tame = kept & ~(distance > limits.gross_sigma * MAD_TO_SIGMA * np.median(distance[kept]))
    # Scans that differ only by rounding are not outliers of each other.
    sigma = max(departure[tame].std(), 1e-5 * abs((mu2 / scale)[tame].mean()))
    return distance, sigma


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
