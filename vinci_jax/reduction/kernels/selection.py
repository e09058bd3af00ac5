"""Which scans are kept, and their weighted mean with its bootstrap."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from vinci_jax.reduction.kernels.constants import Scalar
from vinci_jax.reduction.records import LEAST_FRINGE_PROBABILITY, Measurements, Thresholds
from vinci_jax.schema.status import Rejection

MAD_TO_SIGMA = 1.4826

Column = Float[Array, " scan"]
Mask = Bool[Array, " scan"]


def reject(scans: Measurements, limits: Thresholds) -> Int[Array, " scan"]:
    """Rejection bits of each scan."""
    dim = (scans.photometry_snr < limits.min_photometry_snr) | (scans.weight <= 0)
    bits = (
        _bit(Rejection.LOW_PHOTOMETRY, dim)
        | _bit(Rejection.OPD_JUMP, scans.jump_um > limits.max_jump_um)
        | _bit(Rejection.EDGE, scans.edge_fringes < limits.edge_fringes)
        | _bit(Rejection.PACKET_WIDTH, jnp.abs(scans.packet_width - 1) > limits.packet_width)
        | _bit(Rejection.PEAK_POSITION, jnp.abs(scans.peak_position - 1) > limits.peak_position)
        | _bit(Rejection.PEAK_WIDTH, jnp.abs(scans.peak_width - 1) > limits.peak_width)
        | _bit(Rejection.METRIC, scans.cut)
        | _bit(Rejection.NO_FRINGES, scans.fringe_probability < LEAST_FRINGE_PROBABILITY)
    )
    usable = scans.valid & jnp.isfinite(scans.mu2_white + scans.residual + scans.weight)
    bits = jnp.where(usable, bits, int(Rejection.BAD_SAMPLES))
    return bits | _bit(
        Rejection.OUTLIER, outliers(scans.mu2_white, scans.mu2_sigma, bits == 0, limits)
    )


def outliers(mu2: Column, scale: Column, kept: Mask, limits: Thresholds) -> Mask:
    """Kept scans too far from the median. Wild values cannot inflate the σ and hide others."""
    departure = (mu2 - masked_median(mu2, kept)) / scale
    distance = jnp.abs(departure)
    tame = kept & ~(distance > limits.gross_sigma * MAD_TO_SIGMA * masked_median(distance, kept))
    spread = jnp.sqrt(masked_mean((departure - masked_mean(departure, tame)) ** 2, tame))
    # Scans that differ only by rounding are not outliers of each other.
    sigma = jnp.maximum(spread, 1e-5 * jnp.abs(masked_mean(mu2 / scale, tame)))
    return kept & (distance > limits.clip_sigma * sigma)


def masked_mean(values: Column, mask: Mask) -> Scalar:
    """Mean of the values under the mask; the others may be NaN."""
    return jnp.where(mask, values, 0).sum() / mask.sum(dtype=values.dtype)


def masked_median(values: Column, mask: Mask) -> Scalar:
    """Median of the values under the mask; the others may be NaN."""
    ordered = jnp.sort(jnp.where(mask, values, jnp.inf), stable=False)
    count = mask.sum(dtype=jnp.int32)
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2


def _bit(reason: Rejection, failed: Mask) -> Int[Array, " scan"]:
    return failed.astype(jnp.int32) * int(reason)


def weighted_mu2(
    scans: Measurements, kept: Mask, counts: Float[Array, "draw scan"], max_residual: Scalar
) -> tuple[Scalar, Scalar, Float[Array, " draw"]]:
    """The batch's μ², its sloping residual, and the μ² of each draw, with the residual refitted."""
    # Sums of departures from a rough mean keep the draws' small scatter exact in float32.
    rough = masked_mean(scans.mu2_white, kept)
    ones = jnp.ones_like(scans.weight)
    values = jnp.stack([ones, scans.mu2_white - rough, scans.residual, scans.background])
    terms = jnp.where(kept, values * scans.weight, 0)

    def from_sums(sums: Array) -> tuple[Array, Array]:
        excess, residual, background = sums[1:] / sums[0]
        residual = jnp.clip(residual, -max_residual * background, max_residual * background)
        return rough + excess - residual, residual

    draws, _ = from_sums(jnp.matmul(counts, terms.T, precision="highest").T)
    return *from_sums(terms.sum(axis=1)), draws


def moments(mu2: Column, kept: Mask) -> tuple[Scalar, Scalar]:
    """Skewness and excess kurtosis, with the paper's N − 1."""
    freedom = kept.sum(dtype=mu2.dtype) - 1
    departure = jnp.where(kept, mu2 - masked_mean(mu2, kept), 0)
    scaled = departure / jnp.sqrt((departure**2).sum() / freedom)
    return (scaled**3).sum() / freedom, (scaled**4).sum() / freedom - 3
