"""Photometric calibration with Wiener filters, normalisation, and the weight of a scan."""

import numpy as np
from jaxtyping import Bool, Float

from vinci_jax.instrument.observation import Batch
from vinci_jax.reduction.grid import Grid
from vinci_jax.reduction.reference.numerics import dct, idct

Beams = Float[np.ndarray, "scan beam trimmed"]


def cosine_modes(beams: Beams) -> Beams:
    """The spectrum of each signal mirrored at its ends, so that no end wraps onto a start."""
    return dct(beams)


def wiener_filters(modes: Beams, grid: Grid) -> Float[np.ndarray, "beam mode"]:
    """(P − N) / P from the batch's mean spectrum, up to the first mode that is all noise."""
    power = (modes**2).sum(axis=0) / len(modes)
    noise = power[:, grid.n_modes :].mean(axis=1, keepdims=True)
    power = power[:, : grid.n_modes]
    return np.where(np.logical_and.accumulate(power > noise, axis=1), 1 - noise / power, 0)


def smooth(modes: Beams, filters: Float[np.ndarray, "beam mode"]) -> Beams:
    """The filtered signals."""
    return idct(modes[:, :, : filters.shape[1]] * filters, modes.shape[2])


def normalisation(
    filtered: Beams, readout_noise: Float[np.ndarray, " signal"], grid: Grid
) -> tuple[Float[np.ndarray, "scan trimmed"], Bool[np.ndarray, " scan"]]:
    """√(PA·PB), or its mean over the packet where it dips too low; and where that is."""
    flux = np.sqrt(np.maximum(filtered, 0).prod(axis=1))
    low = flux.min(axis=1) <= grid.fallback_snr * np.sqrt(readout_noise[2:].prod())
    return np.where(low[:, None], flux[:, grid.window].mean(axis=1, keepdims=True), flux), low


def calibrate_outputs(
    scans: Batch,
    kappa: Float[np.ndarray, "output beam"],
    flux: Float[np.ndarray, "scan trimmed"],
    grid: Grid,
) -> Float[np.ndarray, "scan output trimmed"]:
    """Each output less its photometry, normalised and apodised."""
    fringes = (scans[:, :2] - kappa @ scans[:, 2:]) / (2 * np.sqrt(kappa.prod(axis=1)))[:, None]
    return np.where(flux[:, None] > 0, fringes / flux[:, None], 0) * grid.apodisation


def calibrate(
    scans: Batch,
    kappa: Float[np.ndarray, "output beam"],
    flux: Float[np.ndarray, "scan trimmed"],
    grid: Grid,
) -> Float[np.ndarray, "scan trimmed"]:
    """Half the difference of the two calibrated outputs."""
    outputs = calibrate_outputs(scans, kappa, flux, grid)
    return (outputs[:, 0] - outputs[:, 1]) / 2


def scan_weight(filtered: Beams, grid: Grid) -> Float[np.ndarray, " scan"]:
    """Mean photometry over the packet, reduced by the beams' imbalance."""
    beams = np.maximum(filtered[:, :, grid.window], 0)
    means = beams.mean(axis=2)
    balance = np.where(means.max(axis=1) > 0, means.min(axis=1) / means.max(axis=1), 0)
    return balance * np.sqrt(beams.prod(axis=1)).mean(axis=1)


def flux_variation(filtered: Beams, grid: Grid) -> Float[np.ndarray, " scan"]:
    """Relative rms of √(PA·PB) across the packet."""
    flux = np.sqrt(np.maximum(filtered[:, :, grid.window], 0).prod(axis=1))
    return np.where(flux.mean(axis=1) > 0, flux.std(axis=1) / flux.mean(axis=1), 0)
