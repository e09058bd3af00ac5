"""The weighted mean of a batch, its bootstrap, and the moments of its histogram."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from vinci_jax.reduction.kernels.constants import Scalar
from vinci_jax.reduction.kernels.selection import Column, Mask, masked_mean
from vinci_jax.reduction.records import Measurements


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
