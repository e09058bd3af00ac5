"""Integration of the fringe power, and the batch's mean spectra."""

import numpy as np
from jaxtyping import Float, Int

from vinci_jax.instrument.grid import Grid

Spectra = Float[np.ndarray, "scan scale"]


def remove_white(
    power: Float[np.ndarray, "scan step scale"], grid: Grid
) -> tuple[Spectra, Float[np.ndarray, " scan"]]:
    """Energy in each scale's cell above the scan's white level, and that level."""
    density = power.mean(axis=1)
    white = density @ grid.white
    return (density - white[:, None]) * grid.cell_per_cm, white


def wing_energy(power: np.ndarray, white: np.ndarray, grid: Grid) -> Float[np.ndarray, " scan"]:
    """The energy above the white level near the two ends of the integration window."""
    return np.tensordot(power - white[:, None, None], grid.wings, 2)


def linear_residual(spectra: Spectra, grid: Grid) -> Float[np.ndarray, " scan"]:
    """Energy, within the limits, of the line fitted to what is left outside them."""
    design = np.vander(grid.wavenumber_per_cm / grid.centre_per_cm, 2)
    root_weight = np.sqrt((1 - grid.inside).clip(0) * grid.cell_per_cm)
    fit = np.linalg.pinv(design * root_weight[:, None])
    lines = (spectra / grid.cell_per_cm * root_weight) @ fit.T @ design.T
    return lines @ (grid.inside * grid.cell_per_cm)


def recentre(spectra: Spectra, shift: Int[np.ndarray, " scan"]) -> Spectra:
    """Move each spectrum by whole scales, so that its peak falls on the reference's."""
    n_scales = spectra.shape[1]
    padded = np.pad(spectra, ((0, 0), (n_scales, n_scales)))
    return np.take_along_axis(padded, n_scales + shift[:, None] + np.arange(n_scales), axis=1)
