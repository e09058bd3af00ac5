"""The noise of the signal: its mean spectra, its lines, and the model that is fitted to them.

A line's phase in each signal may change from file to file, and with it the power that reaches
the outputs' difference. So that power is measured in the scans that it is taken from.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vinci_jax.instrument.observation import Batch
from vinci_jax.reduction import tuning as constants
from vinci_jax.reduction.reference.numerics import softmax
from vinci_jax.reduction.reference.optimal import shapes
from vinci_jax.reduction.reference.optimal.photometry import Combined
from vinci_jax.reduction.reference.optimal.search import Band
from vinci_jax.reduction.reference.optimal.shapes import (
    Column,
    Mask,
    Places,
    Scans,
    Spectrum,
    periodogram,
    running_median,
    sampled,
)
from vinci_jax.reduction.tuning import OptimalGrid

PerLine = Float[np.ndarray, " line"]


class Lines(NamedTuple):
    """The strongest peaks of the dark spectrum."""

    cycles_per_sample: PerLine
    most: PerLine
    """The variance that each may have in the signal: 0 for a peak that is not significant."""


def find_lines(
    power: Float[np.ndarray, "signal frequency"], n_scans: int, scans: Combined, grid: OptimalGrid
) -> Lines:
    """Peaks of the four signals' ``dark_spectra`` over their running median."""
    n_samples = scans.signal.shape[1]
    floor = np.maximum(running_median(power), constants.LEAST_VARIANCE)
    weights = np.array(constants.LINE_WEIGHTS)
    excess = weights @ (power / floor - 1)
    inner = excess[3:-1]
    peaks = np.where((inner > excess[2:-2]) & (inner >= excess[4:]), inner, 0)
    top = np.argsort(-peaks, kind="stable")[: constants.N_LINES]
    real = peaks[top] > constants.LINE_SIGMA * np.sqrt(weights @ weights / n_scans)
    around = top + 3 + np.arange(-1, 2)[:, None]
    below, at, above = np.sqrt(np.maximum(excess[around], 0))
    distance = np.abs(np.arange(len(excess))[:, None] - around[1])
    in_line = np.clip(constants.LINE_HALF_WIDTH * grid.oversampling + 0.5 - distance, 0, 1)
    rms = real * np.sqrt(np.maximum((power - floor) @ in_line, 0) * 2 / n_samples)
    in_phase = np.abs(scans.mix) @ rms[:2] + (scans.leak[:, top + 3] * rms[2:]).sum(axis=0)
    place = (
        top + 3 + np.clip(0.5 * (above - below) / np.maximum(2 * at - below - above, 1e-6), -1, 1)
    )
    return Lines(place / n_samples, 2 * in_phase**2)


def line_variances(early: Scans, late: Scans, weight: Column, lines: Lines) -> PerLine:
    """From each scan's two parts: a line keeps its phase between them, and noise does not.

    ``weight`` is divided by the mean product of the two parts' lengths.
    """
    waves = np.exp(-2j * np.pi * np.outer(np.arange(early.shape[1]), lines.cycles_per_sample))
    products = weight[:, None] * (early @ waves) * (late @ waves).conj()
    coherent = np.abs(products.sum(axis=0)) ** 2 - (np.abs(products) ** 2).sum(axis=0)
    return np.minimum(2 * np.sqrt(np.maximum(coherent, 0)), lines.most)


def line_spectrum(variances: PerLine, lines: Lines, windows: Scans) -> Spectrum:
    """The lines as these windows spread them, in the units of a white noise's variance."""
    n_samples = windows.shape[1]
    overlap = np.fft.irfft((np.abs(np.fft.rfft(windows, 2 * n_samples)) ** 2).sum(axis=0))
    lags = np.cos(2 * np.pi * np.outer(np.arange(n_samples), lines.cycles_per_sample)) @ variances
    covariance = lags * overlap[:n_samples] / overlap[0]
    return 2 * np.fft.rfft(covariance).real - covariance[0]


class Sample(NamedTuple):
    """A batch's mean spectrum, in the units of a white noise's variance."""

    power: Spectrum
    lines: Spectrum
    """The part of it that is in lines."""
    line_variances: np.ndarray
    n_scans: float
    """Scans of independent bins that would be as precise."""
    light: float


def sample_dark(off: Batch, mix: np.ndarray, lines: Lines, grid: OptimalGrid) -> Sample:
    """The off-source outputs, combined as the on-source ones are."""
    n_scans, _, n_samples = off.shape
    signal = mix @ (off - off.mean(axis=0))[:, :2] * np.sqrt(n_scans / max(n_scans - 1, 1))
    first = grid.taper * (np.arange(n_samples) < grid.n_recorded // 2)
    second, energy = grid.taper - first, grid.taper @ grid.taper
    weight = np.ones(n_scans) / (n_scans * first.sum() * second.sum())
    variances = line_variances(signal * first, signal * second, weight, lines)
    return Sample(
        power=periodogram(signal * grid.taper).mean(axis=0) / energy,
        lines=line_spectrum(variances, lines, grid.taper[None]),
        line_variances=variances,
        n_scans=max(n_scans - 1, 1e-3) * energy**2 / (n_samples * (grid.taper**4).sum()),
        light=0.0,
    )


def sample_blanked(
    scans: Combined, window: Scans, centre: Places, lines: Lines, grid: OptimalGrid
) -> tuple[Sample, Mask]:
    """The on-source scans away from their packets; and which scans are free of glitches."""

    def smooth_sum(values: Scans) -> np.ndarray:
        every = grid.stride // 2
        return every * values[:, every // 2 :: every].sum(axis=1)

    power = periodogram(scans.signal * window)
    variance = window**2 * (scans.rough_noise[0] + scans.rough_noise[1] * scans.light)
    expected, scatter = smooth_sum(variance), np.sqrt(window.shape[1] * smooth_sum(variance**2))
    top = power[:, -power.shape[1] // 4 :]
    level = top.mean(axis=1)
    limit = expected + constants.GLITCH_SIGMA * scatter / top.shape[1] ** 0.5
    by_fringes = constants.GLITCH_SHARE * scans.signal**2 @ grid.recorded
    quiet = level <= limit * np.median(level / expected) + by_fringes

    weight = quiet * smooth_sum(window**2) / scatter**2
    weight /= weight @ smooth_sum(window**2)
    early = window * (np.arange(window.shape[1]) < centre[:, None])
    overlap = weight @ (smooth_sum(early) * smooth_sum(window - early))
    parts = scans.signal * early, scans.signal * (window - early)
    variances = line_variances(*parts, weight / overlap, lines)
    typical = sampled(window[quiet] if quiet.any() else window, constants.N_WINDOWS)
    sample = Sample(
        power=weight @ power,
        lines=line_spectrum(variances, lines, typical),
        line_variances=variances,
        n_scans=(weight @ expected) ** 2 / ((weight * scatter) ** 2).sum(),
        light=weight @ smooth_sum(window**2 * scans.light),
    )
    return sample, quiet


def sample_whole(
    scans: Combined, quiet: Mask, blanked: Sample, lines: Lines, grid: OptimalGrid
) -> Sample:
    """The on-source scans with their packets."""
    some, energy = sampled(np.flatnonzero(quiet | ~quiet.any())), grid.taper @ grid.taper
    return blanked._replace(
        power=periodogram(scans.signal[some] * grid.taper).mean(axis=0) / energy,
        lines=line_spectrum(blanked.line_variances, lines, grid.taper[None]),
        light=scans.light[some].mean(axis=0) @ grid.taper**2 / energy,
    )


class Noise(NamedTuple):
    """The noise at a sample is ``spectra[0] + light · spectra[1]``."""

    spectra: Float[np.ndarray, "2 frequency"]
    covariance: Float[np.ndarray, "term term"]
    misfit: float
    """How far the worst stretch of the spectra is from the model, in σ."""


def fit_noise(
    dark: Sample, lit: Sample, whole: Sample, scans: Combined, band: Band, grid: OptimalGrid
) -> Noise:
    """The smooth noise of ``dark`` and of ``lit``, outside the narrow band.

    The blanked scans keep the packets' wings, which have the side bands of the ``whole`` scans.
    Those are taken out with the last model of the noise, and then the model is made anew.
    """
    narrow = shapes.band(grid.frequency, *band)
    free = 1 - shapes.band(grid.frequency, band.centre, band.half_width + constants.EDGE / 2)
    known = scans.passed_noise[0] + lit.light * scans.passed_noise[1]
    spectra = scans.rough_noise[:, None] + scans.passed_noise
    for final in (False, True):
        wings, fringes = (x.power - x.lines - [1, x.light] @ spectra for x in (lit, whole))
        kept = narrow @ wings / max(narrow @ fringes, constants.LEAST_VARIANCE)
        leftover = np.clip(kept, 0, constants.MOST_IN_WINGS) * running_median(fringes, 5)
        data = np.stack([dark.power - dark.lines, lit.power - lit.lines - leftover - known])
        smooth = running_median(data + np.outer([0, 1], known))
        if final:
            smooth = np.stack([spectra[0] - scans.passed_noise[0], [1, lit.light] @ spectra])
        level = np.abs(smooth) @ (grid.fitted * free) / (grid.fitted @ free)
        scale = np.maximum(level, constants.LEAST_VARIANCE)
        variance = np.maximum(smooth, 0.03 * scale[:, None]) ** 2 / [[dark.n_scans], [lit.n_scans]]
        removed = (constants.LINE_ERROR * np.stack([dark.lines, lit.lines])) ** 2
        removed[1] += (constants.LEFTOVER_ERROR * leftover) ** 2
        variance += grid.oversampling * removed
        weight = np.stack([grid.fitted, grid.fitted * free]) / variance
        noise = _fit_terms(data, weight, scale, lit.light, grid)
        spectra = noise.spectra + scans.passed_noise
    return noise._replace(spectra=spectra)


def _fit_terms(
    data: np.ndarray, weight: np.ndarray, scale: np.ndarray, light: float, grid: OptimalGrid
) -> Noise:
    """Least squares under each prior, averaged by their evidence: white noise stays white."""
    design = np.stack([grid.readout_basis, grid.readout_basis + light * grid.photon_basis])
    sizes = grid.priors * np.where(grid.readout_basis.any(axis=0), scale[0], scale[1])
    curvature = np.einsum("dfi,df,dfj->ij", design, weight, design)
    pull = np.einsum("dfi,df->i", design, weight * data) * sizes
    precision = sizes[:, :, None] * curvature * sizes[:, None] + np.eye(sizes.shape[1])
    if not np.isfinite(precision).all():
        return Noise(data * np.nan, curvature * np.nan, np.nan)
    inverse = np.linalg.inv(precision)
    scaled = np.einsum("mij,mj->mi", inverse, pull)
    terms = scaled * sizes
    chi2 = (weight * (data - np.einsum("dfi,mi->mdf", design, terms)) ** 2).sum(axis=(1, 2))
    odds = softmax(-0.5 * (chi2 + (scaled**2).sum(axis=1) + np.linalg.slogdet(precision)[1]))
    mean = odds @ terms
    apart = terms - mean
    spread = sizes[:, :, None] * inverse * sizes[:, None] + apart[:, :, None] * apart[:, None]

    stretch = np.abs(grid.frequency - grid.frequency[:, None]) < constants.STRETCH
    misfit = np.abs((weight * (data - design @ mean)) @ stretch) / np.sqrt(weight @ stretch + 1e-30)
    return Noise(
        spectra=np.stack([grid.readout_basis @ mean, grid.photon_basis @ mean]),
        covariance=np.tensordot(odds, spread, 1),
        misfit=misfit.max(),
    )


def gradient(weights: np.ndarray, exposure: np.ndarray, grid: OptimalGrid) -> np.ndarray:
    """How a sum of the noise follows the terms: of ``(..., frequency)`` and ``(..., 2)``."""
    steady = exposure[..., :1] * (weights @ grid.readout_basis)
    return steady + exposure[..., 1:] * (weights @ grid.photon_basis)


def model_variance(noise: Noise, slopes: np.ndarray) -> np.ndarray:
    """Of a sum that has this ``gradient``."""
    return np.einsum("...i,ij,...j->...", slopes, noise.covariance, slopes)
