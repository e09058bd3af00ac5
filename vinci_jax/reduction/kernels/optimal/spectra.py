"""The mean spectra that tell of the noise: of the dark, and of scans with and without packets."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from vinci_jax.instrument import optimal as constants
from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.reduction.kernels.constants import Scalar
from vinci_jax.reduction.kernels.optimal import shapes
from vinci_jax.reduction.kernels.optimal.lines import Lines, PerLine, line_spectrum, line_variances
from vinci_jax.reduction.kernels.optimal.photometry import Combined, Light, mixed
from vinci_jax.reduction.kernels.optimal.shapes import Scans, Spectrum, dot, sums
from vinci_jax.reduction.kernels.selection import Mask, masked_median


class Sample(NamedTuple):
    """A batch's mean spectrum, in the units of a white noise's variance."""

    power: Spectrum
    lines: Spectrum
    """The part of it that is in lines."""
    line_variances: PerLine
    n_scans: Scalar
    """Scans of independent bins that would be as precise."""
    light: Scalar


def sample_dark(
    off: Light, mix: Float[Array, " output"], lines: Lines, grid: OptimalGrid
) -> Sample:
    """The off-source outputs, combined as the on-source ones are."""
    n_scans, n_samples = 1 / off.share.max(), len(grid.taper)
    signal = mixed(mix, off.counts)
    signal = (signal - dot(off.share, signal)) * jnp.sqrt(n_scans / jnp.maximum(n_scans - 1, 1))
    window = grid.taper[None]
    first = jnp.where(shapes.indices(n_samples) < grid.n_recorded.astype(jnp.int32) // 2, window, 0)
    overlap = first.sum() * (window - first).sum()
    variances = line_variances(signal * first, signal * window, off.share / overlap, lines)
    energy = (window**2).sum()
    return Sample(
        power=dot(off.share, shapes.periodogram(signal * window)) / energy,
        lines=line_spectrum(variances, lines, window),
        line_variances=variances,
        n_scans=jnp.maximum(n_scans - 1, 1e-3) * energy**2 / (n_samples * (window**4).sum()),
        light=jnp.zeros_like(energy),
    )


def sample_blanked(
    scans: Combined, window: Scans, centre: Int[Array, " scan"], lines: Lines, grid: OptimalGrid
) -> tuple[Sample, Mask]:
    """The on-source scans away from their packets; and which scans are free of glitches."""
    n_samples, blanked = len(grid.taper), scans.signal * window
    power = shapes.periodogram(blanked)
    # The window and the light are smooth, so their sums need only some of the samples.
    every = grid.stride // 2
    coarse, light = window[:, every // 2 :: every], scans.light[:, every // 2 :: every]
    is_before = shapes.indices(n_samples) < centre[:, None]
    early = jnp.where(is_before[:, every // 2 :: every], coarse, 0)
    steady, lit = scans.rough_noise / scans.rough_noise.sum()
    variance = coarse**2 * (steady + lit * light)
    terms = [coarse**2, coarse**2 * light, variance**2, early, coarse - early]
    energies, lights, squares, before, after = every * sums(jnp.stack(terms))
    expected, scatter = steady * energies + lit * lights, jnp.sqrt(n_samples * squares)
    top = power[:, -power.shape[1] // 4 :]
    level = sums(top) / top.shape[1]
    limit = expected + constants.GLITCH_SIGMA * scatter / top.shape[1] ** 0.5
    limit = limit * masked_median(level / expected, scans.valid)
    by_fringes = constants.GLITCH_SHARE * dot(scans.signal**2, grid.recorded)
    quiet = scans.valid & (level <= limit + by_fringes)

    weight = shapes.summing_to_one(jnp.where(quiet, energies / scatter**2, 0))
    energy = dot(weight, energies)
    early = jnp.where(is_before, blanked, 0)
    variances = line_variances(early, blanked, weight / dot(weight, before * after), lines)
    sample = Sample(
        power=dot(weight, power) / energy,
        lines=line_spectrum(variances, lines, window[shapes.sampled(quiet, constants.N_WINDOWS)]),
        line_variances=variances,
        n_scans=dot(weight, expected) ** 2 / ((weight * scatter) ** 2).sum(),
        light=dot(weight, lights) / energy,
    )
    return sample, quiet


def sample_whole(
    scans: Combined, quiet: Mask, blanked: Sample, lines: Lines, grid: OptimalGrid
) -> Sample:
    """The on-source scans with their packets."""
    some, energy = shapes.sampled(quiet), (grid.taper**2).sum()
    return blanked._replace(
        power=shapes.mean_scan(shapes.periodogram(scans.signal[some] * grid.taper)) / energy,
        lines=line_spectrum(blanked.line_variances, lines, grid.taper[None]),
        light=dot(shapes.mean_scan(scans.light[some]), grid.taper**2) / energy,
    )
