"""From the measurements of the scans to a batch's μ²: selection, mean and bootstrap."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from vinci_jax.reduction.kernels import bootstrap, power, selection
from vinci_jax.reduction.kernels.compiling import Program
from vinci_jax.reduction.records import Estimate, Measurements, Thresholds

Counts = Float[Array, "draw scan"]


@partial(Program, stacked=True)
def estimate_stack(scans: Measurements, limits: Thresholds, counts: Counts) -> Estimate:
    """The observations of a stack share the thresholds and the resampling."""
    return jax.vmap(_estimate, in_axes=(0, None, None))(scans, limits, counts)


@partial(Program, stacked=True)
def sweep_stack(
    scans: Measurements,
    values: Float[Array, "obs scan cut"],
    limits: Thresholds,
    largest: Float[Array, "point cut"],
    counts: Counts,
) -> tuple[Array, Array, Array]:
    """μ², its error and the scans used, as ``(point, obs)``, for each point of a grid."""

    def at_point(limits: Thresholds, largest: Array) -> tuple[Array, Array, Array]:
        cut = scans.cut | (~(values <= largest) & jnp.isfinite(largest)).any(axis=-1)
        result = estimate_stack.jitted()(scans._replace(cut=cut), limits, counts)
        error = jnp.sqrt(jnp.nanmean((result.draws - result.mu2[:, None]) ** 2, axis=1))
        return result.mu2, error, (result.rejection == 0).sum(axis=1, dtype=jnp.int32)

    return jax.vmap(at_point)(limits, largest)


def _estimate(scans: Measurements, limits: Thresholds, counts: Counts) -> Estimate:
    rejection = selection.reject(scans, limits)
    kept = rejection == 0
    mu2, residual, draws = bootstrap.weighted_mu2(scans, kept, counts, limits.max_residual)
    weight = jnp.where(kept, scans.weight, 0)
    spectra = jnp.where(kept[:, None], scans.spectrum, 0)

    def mean(values: Float[Array, "scan scale"]) -> power.Spectrum:
        return jnp.matmul(weight, values, precision="highest") / weight.sum()

    coadded = mean(jax.vmap(power.recentre)(spectra, scans.peak_shift))
    skewness, kurtosis = bootstrap.moments(scans.mu2_white, kept)
    return Estimate(rejection, mu2, residual, draws, mean(spectra), coadded, skewness, kurtosis)
