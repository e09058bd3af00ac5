"""Lines in the noise, such as the mains'. The dark gives their frequencies, and no more.

A line's phase in each signal may change from file to file, and with it the power that reaches
the outputs' difference. So that power is measured in the scans that it is taken from.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vinci_jax.instrument import optimal as constants
from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.reduction.reference.optimal.photometry import Combined
from vinci_jax.reduction.reference.optimal.shapes import Column, Scans, Spectrum, running_median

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
