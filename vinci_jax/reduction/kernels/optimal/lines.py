"""Lines in the noise, such as the mains'. The dark gives their frequencies, and no more.

A line's phase in each signal may change from file to file, and with it the power that reaches
the outputs' difference. So that power is measured in the scans that it is taken from.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vinci_jax.instrument import optimal as constants
from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.reduction.kernels.optimal import shapes
from vinci_jax.reduction.kernels.optimal.photometry import Light, Spectra
from vinci_jax.reduction.kernels.optimal.shapes import Scans, Spectrum, dot
from vinci_jax.reduction.kernels.selection import Column

PerLine = Float[Array, " line"]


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
