"""From the measurements of the scans to a batch's μ²: selection, mean and bootstrap."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from vinci_jax.reduction.kernels import power, selection
from vinci_jax.reduction.kernels.compiling import Program
from vinci_jax.reduction.records import Estimate, Measurements, Thresholds

Counts = Float[Array, "draw scan"]


@partial(Program, stacked=True)
def estimate_stack(scans: Measurements, limits: Thresholds, counts: Counts) -> Estimate:
    """The observations of a stack share the thresholds and the resampling."""
    return jax.vmap(_estimate, in_axes=(0, None, None))(scans, limits, counts)


def _estimate(scans: Measurements, limits: Thresholds, counts: Counts) -> Estimate:
    rejection = selection.reject(scans, limits)
    kept = rejection == 0
    mu2, residual, draws = selection.weighted_mu2(scans, kept, counts, limits.max_residual)
    weight = jnp.where(kept, scans.weight, 0)
    spectra = jnp.where(kept[:, None], scans.spectrum, 0)

    def mean(values: Float[Array, "scan scale"]) -> power.Spectrum:
        return jnp.matmul(weight, values, precision="highest") / weight.sum()

    coadded = mean(jax.vmap(power.recentre)(spectra, scans.peak_shift))
    skewness, kurtosis = selection.moments(scans.mu2_white, kept)
    return Estimate(rejection, mu2, residual, draws, mean(spectra), coadded, skewness, kurtosis)
