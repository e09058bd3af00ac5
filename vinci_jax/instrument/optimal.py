"""Constants of the optimal estimator. ``docs/optimal.md`` gives the reasons for their shapes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vinci_jax.config.optimal import OptimalSettings
from vinci_jax.instrument.grid import Grid
from vinci_jax.instrument.passband import Passband
from vinci_jax.instrument.wavelets import CM_PER_UM

PRIOR_FLOOR = 0.02
"""How likely a packet is far from where the batch has them, against the likeliest place."""
EVIDENCE = 2.0
"""Log-likelihood for each unit of smoothed quick-look power over its mean."""
EDGE = 0.04
"""Width of the band's soft edges, over the band centre."""
GUARD = 0.08
"""Gap between the band and the frequencies that give the noise."""
LARGEST_SHIFT = 0.12
"""Of a batch's mean frequency from the band centre."""
PISTON_RANGE = (0.04, 0.3)
"""Bounds on the relative scatter that piston is taken to give to a scan's μ²."""
TELLING_SIGMA = 4.0
"""Only scans whose fringes would stand this far above the noise count the lost ones."""
LOST_ITERATIONS = 6
LAST_MODES = 8

_RING = (0.38, 0.62)
_TAPER_FROM = 0.8
_LARGEST_BOOST = 3.0


class OptimalGrid(NamedTuple):
    """Frequencies are over the band centre."""

    amplitude: Float[np.ndarray, " trimmed"]
    """The square root of the weight that each sample's energy gets."""
    envelope: Float[np.ndarray, " trimmed"]
    """The share of the reference packet's weighted energy at each sample."""
    frequency: Float[np.ndarray, " frequency"]
    unit_energy: float
    band_variance: float
    band_sigma: float
    least_half_width: float
    most_half_width: float
    flux_floor: float


def make_optimal_grid(grid: Grid, band: Passband, settings: OptimalSettings) -> OptimalGrid:
    """Weigh the packet's wings so that what the trim cuts off is made good, split or not."""
    samples = np.arange(grid.n_trimmed) - grid.n_trimmed // 2
    phase = 2 * np.pi * CM_PER_UM * np.outer(samples * grid.opd_step_um, band.wavenumber_per_cm)
    offset = band.wavenumber_per_cm / band.centre_per_cm - 1
    # A visibility that is flat over the band, and one with a null in its middle. The envelope of
    # any that changes linearly is a sum of these two.
    spectra = np.stack([band.weight, band.weight * offset])
    packets = spectra @ np.exp(1j * phase.T)
    step_cycles = np.diff(band.wavenumber_per_cm[:2]) * grid.opd_step_um * CM_PER_UM
    flat, split = np.abs(packets) ** 2 * step_cycles / (spectra**2).sum(axis=1, keepdims=True)

    # The search may centre a split packet on its middle or on one of its two lobes.
    split = (split + np.roll(split, samples[split.argmax()])) / 2

    distance = np.abs(samples) / (grid.n_trimmed / 2)
    taper = 1 - _smooth_step(distance, _TAPER_FROM, 1)
    ring = taper * _smooth_step(distance, *_RING)
    boost = np.clip((flat - split) @ taper / max((split - flat) @ ring, 1e-4), 0, _LARGEST_BOOST)
    weight = taper + boost * ring

    frequency = np.arange(grid.n_trimmed // 2) * grid.samples_per_fringe / grid.n_trimmed
    power = np.abs(np.fft.fft(np.sqrt(weight) * packets[0])[: len(frequency)]) ** 2
    most = min(settings.most_half_width, 0.6 * (frequency[-1] - 1 - GUARD))
    return OptimalGrid(
        amplitude=np.sqrt(weight),
        envelope=weight * flat / (weight @ flat),
        frequency=frequency,
        unit_energy=float(power @ (frequency * (2 - frequency))) / (2 * grid.n_trimmed),
        band_variance=float(band.power_weight @ offset**2),
        band_sigma=settings.band_sigma,
        least_half_width=min(settings.least_half_width, most),
        most_half_width=most,
        flux_floor=settings.flux_floor,
    )


def _smooth_step(x: np.ndarray, start: float, end: float) -> np.ndarray:
    return np.sin(np.pi / 2 * np.clip((x - start) / (end - start), 0, 1)) ** 2
