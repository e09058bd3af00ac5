"""The mean spectra that tell of the noise: of the dark, and of scans with and without packets."""

from typing import NamedTuple

import numpy as np

from vinci_jax.instrument import optimal as constants
from vinci_jax.instrument.observation import Batch
from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.reduction.reference.optimal.lines import Lines, line_spectrum, line_variances
from vinci_jax.reduction.reference.optimal.photometry import Combined
from vinci_jax.reduction.reference.optimal.shapes import (
    Mask,
    Places,
    Scans,
    Spectrum,
    periodogram,
    sampled,
)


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
