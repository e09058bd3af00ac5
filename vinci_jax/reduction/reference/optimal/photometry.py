"""From a scan's four signals to its fringes, and to the flux that multiplies them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vinci_jax.instrument.observation import Batch
from vinci_jax.reduction import tuning as constants
from vinci_jax.reduction.reference.numerics import dct, idct
from vinci_jax.reduction.reference.optimal.shapes import (
    Column,
    Mask,
    Scans,
    periodogram,
    running_median,
    sampled,
)
from vinci_jax.reduction.tuning import OptimalGrid

Spectra = Float[np.ndarray, "beam frequency"]


class Combined(NamedTuple):
    """The outputs' weighted difference, less their flux."""

    signal: Scans
    """√(PA·PB) times the fringes, and noise."""
    product: Scans
    """PA·PB."""
    least: Column
    """What is added to it before it divides the signal."""
    light: Scans
    """What the signal's photon noise is in proportion to; its mean is 1."""
    mix: Float[np.ndarray, " output"]
    leak: Float[np.ndarray, "beam frequency"]
    """The gain from each photometric signal into the signal."""
    passed_noise: Float[np.ndarray, "2 frequency"]
    """The photometry's noise in the signal: its steady part, and that which follows the light."""
    rough_noise: Float[np.ndarray, " 2"]
    """The signal's variance in the same two parts, good enough for weights."""


def sound_scans(batch: Batch, kappa: np.ndarray) -> Mask:
    """The scans, less the dark level, that are complete and hold no spike."""
    bends = np.diff(_empty_sum(kappa) @ batch, 2) ** 2
    height = bends.max(axis=1) / (bends.mean(axis=1) + 1e-30)
    complete = np.isfinite(height)
    usual = np.median(height[complete]) if complete.any() else 0
    return complete & (height <= max(constants.SPIKE_SIGMA**2, 2 * usual))


def dark_spectra(off: Batch, grid: OptimalGrid) -> Float[np.ndarray, "signal frequency"]:
    """In the units of a white noise's variance."""
    return periodogram(_varying(off, grid) * grid.dark_window).mean(axis=0)


def combine(on: Batch, dark: np.ndarray, kappa: np.ndarray, grid: OptimalGrid) -> Combined:
    """``on`` holds the complete scans, less the dark level; ``dark`` is from ``dark_spectra``."""
    response = np.array([2, -2]) * np.sqrt(kappa.prod(axis=1))
    total, noise = _beam_spectra(sampled(on), kappa, grid)
    floor = np.maximum(running_median(noise) @ grid.smoothing.T, 0)
    in_lines = (dark - running_median(dark))[2:] @ grid.smoothing.T
    unwanted = floor + constants.LINE_MARGIN * np.maximum(in_lines, 0)
    passed = _wiener_filters(total @ grid.smoothing.T, unwanted)
    beams = idct(dct(on[:, 2:]) * np.repeat(passed, 2, axis=1)[:, 1:-1], on.shape[2])

    readout = np.maximum(running_median(dark), constants.LEAST_VARIANCE)
    readout = readout @ grid.fitted / grid.fitted.sum()
    level = np.maximum(floor @ grid.fitted / grid.fitted.sum(), readout[2:])
    flux = np.maximum(beams, 0)
    mean_flux = _along_scan(flux, grid).mean(axis=0)
    photon = (level - readout[2:]).sum() / mean_flux.sum() * kappa @ mean_flux
    mix = response / (readout[:2] + photon)
    mix /= mix @ response
    light = mix**2 @ kappa @ flux / (mix**2 @ kappa @ mean_flux)

    through = (mix @ kappa)[:, None] ** 2 * passed * floor
    steady = readout[2:] / level
    error = np.sqrt((passed * floor).mean(axis=1))
    product = flux.prod(axis=1)
    uncertain = _along_scan(flux, grid) @ error[::-1] + error.prod()
    mean = _along_scan(product, grid)
    roughness = np.minimum(uncertain / (constants.ROUGH_FLUX * mean + 1e-30), 1)
    floors = grid.flux_floor * mean + constants.FLOOR_SIGMA * roughness * uncertain
    return Combined(
        signal=mix @ on[:, :2] - mix @ kappa @ beams,
        product=product,
        least=np.maximum(floors, constants.LEAST_PRODUCT),
        light=light,
        mix=mix,
        leak=np.abs(mix @ kappa)[:, None] * passed,
        passed_noise=np.stack([steady @ through, (1 - steady) @ through]),
        rough_noise=np.array([mix**2 @ readout[:2], mix**2 @ photon]),
    )


def _beam_spectra(on: Batch, kappa: np.ndarray, grid: OptimalGrid) -> np.ndarray:
    """Each photometric signal's power, and its noise, of any colour and however fast the flux.

    All that a photometric signal shares with the empty sum is its own noise.
    """
    weights, spectra = _empty_sum(kappa), np.fft.rfft(_varying(on, grid) * grid.flux_window)
    beams, empty = spectra[:, 2:], (weights @ spectra)[:, None] / weights[2:, None]
    return np.stack([beams * beams.conj(), beams * empty.conj()]).real.mean(axis=1)


def _varying(batch: Batch, grid: OptimalGrid) -> Batch:
    return batch - _along_scan(batch, grid)[..., None]


def _along_scan(values: np.ndarray, grid: OptimalGrid) -> np.ndarray:
    """The mean of the recorded samples."""
    return values[..., grid.recorded > 0].mean(axis=-1)


def _empty_sum(kappa: np.ndarray) -> np.ndarray:
    """The weights under which the four signals hold neither fringes nor flux."""
    gains = kappa.prod(axis=1) ** -0.5
    return np.concatenate([gains, -gains @ kappa])


def _wiener_filters(total: Spectra, noise: Spectra) -> Spectra:
    gain = np.clip(1 - noise / (total + 1e-30), 1e-6, 1)
    gain = np.maximum(gain - constants.LEAST_PASSED**2 * (1 - gain) / gain, 0)
    gain[:, 0] = 1
    return gain
