"""Finding the fringe packet in the quick-look signal, and trimming the scan around it."""

import numpy as np
from jaxtyping import Bool, Float, Int

from vinci_jax.instrument.observation import Batch
from vinci_jax.reduction.grid import Grid
from vinci_jax.reduction.reference.numerics import convolve
from vinci_jax.reduction.reference.power import transform


def quick_look(scans: Batch) -> Float[np.ndarray, "scan sample"]:
    """I1 − a·I2, with the ``a`` that leaves the least of the flux in it."""
    i1, i2 = scans[:, 0], scans[:, 1]
    return i1 - ((i1 * i2).sum(axis=1) / (i2 * i2).sum(axis=1))[:, None] * i2


def search_power(scans: Batch, grid: Grid) -> Float[np.ndarray, "scan step"]:
    """The wavelet power of the quick-look signal, smoothed over a packet's length."""
    coefficients = transform(quick_look(scans) * grid.search_taper, grid.search_filters)
    power = (np.abs(coefficients[:, :, : scans.shape[2] : grid.stride]) ** 2).sum(axis=1)
    return convolve(power, grid.search_smoothing)


def locate(scans: Batch, grid: Grid) -> Int[np.ndarray, " scan"]:
    """The sample at which that power is highest."""
    return grid.stride * search_power(scans, grid).argmax(axis=1)


def trim(scans: Batch, centre: Int[np.ndarray, " scan"], grid: Grid) -> Batch:
    """Cut each scan around its packet, mirroring it where the cut passes an end."""
    half = grid.n_trimmed // 2
    mirrored = np.pad(scans, ((0, 0), (0, 0), (half, half)), mode="symmetric")
    index = centre[:, None] + np.arange(grid.n_trimmed)
    return np.take_along_axis(mirrored, index[:, None, :], axis=2)


def opd_jumps(
    position_um: Float[np.ndarray, " scan"], valid: Bool[np.ndarray, " scan"]
) -> Float[np.ndarray, " scan"]:
    """Distance from the packet of the scan before; 0 when that scan is missing or unusable."""
    return np.concatenate([[0.0], np.where(valid[:-1], np.abs(np.diff(position_um)), 0.0)])
