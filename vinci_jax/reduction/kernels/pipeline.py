"""The stages in order, as the compiled programs that run on a stack of observations."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from vinci_jax.reduction.kernels import bootstrap, power, selection
from vinci_jax.reduction.kernels.constants import Constants
from vinci_jax.reduction.kernels.dark import measure_dark
from vinci_jax.reduction.kernels.kappa import Batch, fit_kappa
from vinci_jax.reduction.kernels.measurement import Ramps, measure, measure_beside
from vinci_jax.reduction.kernels.optimal import programs as optimal
from vinci_jax.reduction.kernels.optimal.energy import Energies
from vinci_jax.reduction.kernels.optimal.packets import Packets
from vinci_jax.reduction.kernels.optimal.photometry import Combined
from vinci_jax.reduction.records import Dark, Estimate, Kappa, Measured, Measurements, Thresholds
from vinci_jax.reduction.scan import Metrics


@jax.jit
@jax.vmap
def calibrate_stack(off: Batch, beam_a: Batch, beam_b: Batch) -> tuple[Dark, Kappa]:
    """Dark and κ of each observation."""
    dark = measure_dark(off)
    return dark, fit_kappa(beam_a, beam_b, dark)


@partial(jax.jit, static_argnames="metrics")
def measure_stack(
    on: Float[Array, "obs scan signal sample"],
    dark: Dark,
    kappa: Kappa,
    ramps: Ramps,
    constants: Constants,
    metrics: Metrics = (),
) -> Measured:
    """The measurements of every scan, by the paper's estimator."""
    return jax.vmap(partial(measure, constants=constants, metrics=metrics))(on, dark, kappa, ramps)


@partial(jax.jit, static_argnames="metrics")
def measure_stack_beside(
    energies: Energies,
    on: Float[Array, "obs scan signal sample"],
    dark: Dark,
    kappa: Kappa,
    ramps: Ramps,
    constants: Constants,
    metrics: Metrics = (),
) -> Measured:
    """The same at the optimal estimator's places, and with its values."""
    one = partial(measure_beside, constants=constants, metrics=metrics)
    return jax.vmap(one)(energies, on, dark, kappa, ramps)


class Stages(NamedTuple):
    """What the optimal estimator's programs give."""

    combined: Combined
    packets: Packets
    energies: Energies


def optimal_stages(
    on: Float[ArrayLike, "obs scan signal sample"],
    off: Float[ArrayLike, "obs dark_scan signal sample"],
    dark: Dark,
    kappa: Kappa,
    ramps: Ramps,
    constants: Constants,
) -> Stages:
    """Those programs in order."""
    raw, grid = (on, off, dark, kappa), constants.optimal
    combined = optimal.combine_stack(*raw, optimal.filter_stack(*raw, grid), grid)
    packets = optimal.search_stack(*combined, ramps.backward > 0, ramps.speed, grid)
    return Stages(combined[0], packets, optimal.energy_stack(packets, ramps.speed, grid))


@jax.jit
def estimate_stack(
    scans: Measurements, limits: Thresholds, counts: Float[Array, "draw scan"]
) -> Estimate:
    """Selection, mean and bootstrap of each observation."""
    return jax.vmap(_estimate, in_axes=(0, None, None))(scans, limits, counts)


@jax.jit
def sweep_stack(
    scans: Measurements,
    values: Float[Array, "obs scan cut"],
    limits: Thresholds,
    largest: Float[Array, "point cut"],
    counts: Float[Array, "draw scan"],
) -> tuple[Array, Array, Array]:
    """μ², its error and the scans used, as ``(point, obs)``, for each point of a grid."""

    def at_point(limits: Thresholds, largest: Array) -> tuple[Array, Array, Array]:
        cut = scans.cut | (~(values <= largest) & jnp.isfinite(largest)).any(axis=-1)
        result = estimate_stack(scans._replace(cut=cut), limits, counts)
        error = jnp.sqrt(jnp.nanmean((result.draws - result.mu2[:, None]) ** 2, axis=1))
        return result.mu2, error, (result.rejection == 0).sum(axis=1, dtype=jnp.int32)

    return jax.vmap(at_point)(limits, largest)


def _estimate(scans: Measurements, limits: Thresholds, counts: Array) -> Estimate:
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
