"""From a scan's four signals to its fringes, and to the flux that multiplies them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.fft import dct, idct

from vinci_jax.instrument import optimal as constants
from vinci_jax.instrument.observation import Batch
from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.reduction.reference.optimal.shapes import (
    Column,
    Mask,
    Scans,
    periodogram,
    running_median,
    sampled,
)

Modes = Float[np.ndarray, "beam mode"]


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


def dark_spectra(off: Batch) -> Float[np.ndarray, "signal frequency"]:
    """Through a Hann window, in the units of a white noise's variance."""
    window = np.hanning(off.shape[2] + 1)[:-1]
    return periodogram((off - off.mean(axis=2, keepdims=True)) * window).mean(0) / (window @ window)


def combine(on: Batch, dark: np.ndarray, kappa: np.ndarray, grid: OptimalGrid) -> Combined:
    """``on`` holds the complete scans, less the dark level; ``dark`` is from ``dark_spectra``."""
    response = np.array([2, -2]) * np.sqrt(kappa.prod(axis=1))
    total, noise = _beam_spectra(sampled(on), kappa)
    noise = np.maximum(running_median(noise) @ grid.smoothing.T, 0)
    in_lines = (dark - running_median(dark))[2:, np.arange(on.shape[2]) // 2] @ grid.smoothing.T
    unwanted = noise + constants.LINE_MARGIN * np.maximum(in_lines, 0)
    filters = _wiener_filters(total @ grid.smoothing.T, unwanted)
    beams = idct(dct(on[:, 2:]) * filters)

    passed = filters[:, grid.mode_of_frequency]
    floor = noise[:, grid.mode_of_frequency]
    readout = (running_median(dark) + 1e-12) @ grid.fitted / grid.fitted.sum()
    level = np.maximum(floor @ grid.fitted / grid.fitted.sum(), readout[2:])
    flux = np.maximum(beams, 0)
    mean_flux = flux.mean(axis=(0, 2))
    photon = (level - readout[2:]).sum() / mean_flux.sum() * kappa @ mean_flux
    mix = response / (readout[:2] + photon + 1e-12)
    mix /= mix @ response
    light = mix**2 @ kappa @ flux / (mix**2 @ kappa @ mean_flux)

    through = (mix @ kappa)[:, None] ** 2 * passed * floor
    steady = (readout[2:] + 1e-12) / (level + 1e-12)
    error = np.sqrt((passed * floor).mean(axis=1))
    product = flux.prod(axis=1)
    uncertain = flux.mean(axis=2) @ error[::-1] + error.prod()
    mean = product.mean(axis=1)
    roughness = np.minimum(uncertain / (constants.ROUGH_FLUX * mean + 1e-30), 1)
    floors = grid.flux_floor * mean + constants.FLOOR_SIGMA * roughness * uncertain
    return Combined(
        signal=mix @ on[:, :2] - mix @ kappa @ beams,
        product=product,
        least=floors + 1e-12,
        light=light,
        mix=mix,
        leak=np.abs(mix @ kappa)[:, None] * passed,
        passed_noise=np.stack([steady @ through, (1 - steady) @ through]),
        rough_noise=np.array([mix**2 @ readout[:2] + 1e-12, mix**2 @ photon]),
    )


def _beam_spectra(on: Batch, kappa: np.ndarray) -> Float[np.ndarray, "2 beam mode"]:
    """Each photometric signal's power, and its noise, of any colour and however fast the flux.

    All that a photometric signal shares with the empty sum is its own noise.
    """
    weights = _empty_sum(kappa)
    modes, empty = dct(on[:, 2:], norm="ortho"), dct(weights @ on, norm="ortho")
    return np.stack([modes**2, modes * empty[:, None] / weights[2:, None]]).mean(axis=1)


def _empty_sum(kappa: np.ndarray) -> np.ndarray:
    """The weights under which the four signals hold neither fringes nor flux."""
    gains = kappa.prod(axis=1) ** -0.5
    return np.concatenate([gains, -gains @ kappa])


def _wiener_filters(total: Modes, noise: Modes) -> Modes:
    gain = np.clip(1 - noise / (total + 1e-30), 1e-6, 1)
    gain = np.maximum(gain - constants.LEAST_PASSED**2 * (1 - gain) / gain, 0)
    gain[:, 0] = 1
    return gain
