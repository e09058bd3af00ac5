"""The noise of the signal: its mean spectra, its lines, and the model that is fitted to them.

A line's phase in each signal may change from file to file, and with it the power that reaches
the outputs' difference. So that power is measured in the scans that it is taken from.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from vinci_jax.reduction import tuning as constants
from vinci_jax.reduction.kernels.constants import Scalar
from vinci_jax.reduction.kernels.optimal import shapes
from vinci_jax.reduction.kernels.optimal.photometry import Combined, Light, Spectra, mixed
from vinci_jax.reduction.kernels.optimal.search import Band
from vinci_jax.reduction.kernels.optimal.shapes import Scans, Spectrum, dot, sums
from vinci_jax.reduction.kernels.selection import Column, Mask, masked_median
from vinci_jax.reduction.tuning import OptimalGrid

PerLine = Float[Array, " line"]

Pair = Float[Array, "2 frequency"]


class Lines(NamedTuple):
    """The strongest peaks of the dark spectrum."""

    waves: Float[Array, "sample 2 line"]
    """Their cosines and sines."""
    most: PerLine
    """The variance that each may have in the signal: 0 for a peak that is not significant."""


def find_lines(
    power: Spectra, floor: Spectra, off: Light, mix: Array, leak: Spectra, grid: OptimalGrid
) -> Lines:
    """Peaks of the dark's spectra over their running median. See ``Combined`` for the gains."""
    n_samples = len(grid.taper)
    weights = np.array(constants.LINE_WEIGHTS, np.float32)
    excess = dot(weights, power / floor - 1)
    inner = excess[3:-1]
    peaks = jnp.where((inner > excess[2:-2]) & (inner >= excess[4:]), inner, 0)
    heights, top = jax.lax.top_k(peaks, constants.N_LINES)
    real = heights > constants.LINE_SIGMA * jnp.sqrt((weights**2).sum() * off.share.max())
    around = top + 2 + shapes.indices(3)[:, None]
    below, at, above = jnp.sqrt(jnp.maximum(excess[around], 0))
    distance = jnp.abs(shapes.indices(len(excess))[:, None] - around[1]).astype(at.dtype)
    in_line = jnp.clip(constants.LINE_HALF_WIDTH * grid.oversampling + 0.5 - distance, 0, 1)
    variance = jnp.maximum(dot(power - floor, in_line), 0) * (2 / n_samples)
    rms = jnp.where(real, jnp.sqrt(variance), 0)
    in_phase = dot(jnp.abs(mix), rms[:2]) + (leak[:, around[1]] * rms[2:]).sum(axis=0)

    # Whole turns are dropped in integers, where no precision is lost.
    samples = shapes.indices(n_samples)[:, None]
    between = jnp.clip(0.5 * (above - below) / jnp.maximum(2 * at - below - above, 1e-6), -1, 1)
    turns = (samples * around[1] % n_samples).astype(at.dtype) + samples.astype(at.dtype) * between
    phase = (2 * np.pi / n_samples) * turns
    return Lines(jnp.stack([jnp.cos(phase), jnp.sin(phase)], axis=1), 2 * in_phase**2)


def line_variances(early: Scans, whole: Scans, weight: Column, lines: Lines) -> PerLine:
    """From each scan's two parts: a line keeps its phase between them, and noise does not.

    ``weight`` is divided by the mean product of the two parts' lengths.
    """
    waves = lines.waves.reshape(len(lines.waves), -1)
    first = dot(early, waves)
    (cos_a, sin_a), (cos_b, sin_b) = (
        jnp.split(x, 2, 1) for x in (first, dot(whole, waves) - first)
    )
    products = jnp.stack([cos_a * cos_b + sin_a * sin_b, cos_a * sin_b - sin_a * cos_b])
    products = products * weight[:, None]
    coherent = (products.sum(axis=1) ** 2).sum(axis=0) - (products**2).sum(axis=(0, 1))
    return jnp.minimum(2 * jnp.sqrt(jnp.maximum(coherent, 0)), lines.most)


def line_spectrum(variances: PerLine, lines: Lines, windows: Scans) -> Spectrum:
    """The lines as these windows spread them, in the units of a white noise's variance."""
    n_samples = windows.shape[1]
    overlap = jnp.fft.irfft(shapes.periodogram(windows, 2 * n_samples).sum(axis=0))
    covariance = dot(lines.waves[:, 0], variances) * overlap[:n_samples] / overlap[0]
    return 2 * jnp.fft.rfft(covariance).real - covariance[0]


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


class Noise(NamedTuple):
    """The noise at a sample is ``spectra[0] + light · spectra[1]``."""

    spectra: Pair
    covariance: Float[Array, "term term"]
    misfit: Scalar
    """How far the worst stretch of the spectra is from the model, in σ."""


def fit_noise(
    dark: Sample, lit: Sample, whole: Sample, scans: Combined, band: Band, grid: OptimalGrid
) -> Noise:
    """From ``dark`` at every frequency, and from ``lit`` outside the narrow band.

    The blanked scans keep the packets' wings, which have the side bands of the ``whole`` scans.
    Those are taken out with the last model of the noise, and then the model is made anew.
    """
    narrow = shapes.band(grid.frequency, *band)
    free = 1 - shapes.band(grid.frequency, band.centre, band.half_width + constants.EDGE / 2)
    used = jnp.stack([grid.fitted, grid.fitted * free])
    known = _at(lit.light, scans.passed_noise)
    in_lines, counts = jnp.stack([dark.lines, lit.lines]), jnp.stack([dark.n_scans, lit.n_scans])
    spectra = scans.rough_noise[:, None] + scans.passed_noise
    for final in (False, True):
        wings, fringes = (x.power - x.lines - _at(x.light, spectra) for x in (lit, whole))
        kept = dot(narrow, wings) / jnp.maximum(dot(narrow, fringes), constants.LEAST_VARIANCE)
        leftover = jnp.clip(kept, 0, constants.MOST_IN_WINGS) * shapes.running_median(fringes, 5)
        total = jnp.stack([dark.power, lit.power - leftover]) - in_lines
        if final:
            smooth = jnp.stack([spectra[0] - scans.passed_noise[0], _at(lit.light, spectra)])
        else:
            smooth = shapes.running_median(total)
        level = dot(jnp.abs(smooth), used[1]) / used[1].sum()
        scale = jnp.maximum(level, constants.LEAST_VARIANCE)[:, None]
        removed = (constants.LINE_ERROR * in_lines / scale) ** 2
        removed += (constants.LEFTOVER_ERROR * _second(leftover) / scale) ** 2
        variance = jnp.maximum(smooth / scale, 0.03) ** 2 / counts[:, None]
        variance += grid.oversampling * removed
        noise = _fit_terms(
            (total - _second(known)) / scale, used / variance, scale, lit.light, grid
        )
        spectra = noise.spectra + scans.passed_noise
    return noise._replace(spectra=spectra)


def gradient(weights: Array, exposure: Array, grid: OptimalGrid) -> Array:
    """How a sum of the noise follows the terms: of ``(..., frequency)`` and ``(..., 2)``."""
    steady, lit = (dot(weights, basis) for basis in (grid.readout_basis, grid.photon_basis))
    return exposure[..., :1] * steady + exposure[..., 1:] * lit


def model_variance(noise: Noise, slopes: Array) -> Array:
    """Of a sum that has this ``gradient``."""
    return jnp.maximum((dot(slopes, noise.covariance) * slopes).sum(axis=-1), 0)


def _at(light: Scalar, spectra: Pair) -> Spectrum:
    return spectra[0] + light * spectra[1]


def _second(spectrum: Spectrum) -> Pair:
    return jnp.stack([jnp.zeros_like(spectrum), spectrum])


def _fit_terms(data: Pair, weight: Pair, scale: Array, light: Scalar, grid: OptimalGrid) -> Noise:
    """Least squares under each prior, averaged by their evidence: white noise stays white.

    ``data`` is in units of each spectrum's ``scale``.
    """
    units = jnp.where(grid.readout_basis.any(axis=0), scale[0], scale[1])
    design = jnp.stack([grid.readout_basis, grid.readout_basis + light * grid.photon_basis])
    design = (design * (units / scale[..., None])).reshape(-1, len(units))
    flat, weights, sizes = data.ravel(), weight.ravel(), grid.priors
    curvature = dot(design.T * weights, design)
    prior = jnp.eye(len(units), dtype=data.dtype)
    inverse, log_determinant = jax.vmap(shapes.inverse)(
        sizes[:, :, None] * curvature * sizes[:, None] + prior
    )
    scaled = jnp.zeros_like(sizes)
    for _ in range(2):  # Solving again for what is left gives float32 the digits that it lacks.
        pull = dot(weights * (flat - dot(scaled * sizes, design.T)), design) * sizes - scaled
        scaled = scaled + (inverse * pull[:, None]).sum(axis=2)
    terms = scaled * sizes
    chi2 = dot((flat - dot(terms, design.T)) ** 2, weights) + (scaled**2).sum(axis=1)
    odds = jax.nn.softmax(-0.5 * (chi2 + log_determinant))
    mean = dot(odds, terms)
    apart = terms - mean
    spread = sizes[:, :, None] * inverse * sizes[:, None] + apart[:, :, None] * apart[:, None]

    near = jnp.abs(grid.frequency - grid.frequency[:, None]) < constants.STRETCH
    residual = weight * (data - dot(design, mean).reshape(data.shape))
    summed, totals = dot(jnp.stack([residual, weight]), near.astype(data.dtype))
    return Noise(
        spectra=dot(jnp.stack([grid.readout_basis, grid.photon_basis]), mean * units),
        covariance=(odds[:, None, None] * spread).sum(axis=0) * units * units[:, None],
        misfit=shapes.divided(jnp.abs(summed), jnp.sqrt(totals)).max(),
    )
