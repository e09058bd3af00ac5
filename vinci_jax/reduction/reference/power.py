"""The wavelet power of a scan, its fringe peak, and the integral of the fringe power."""

import numpy as np
from jaxtyping import Complex, Float, Int

from vinci_jax.reduction.grid import Grid
from vinci_jax.reduction.records import Peak

Spectra = Float[np.ndarray, "scan scale"]


def transform(
    signals: Float[np.ndarray, "scan sample"], filters: Float[np.ndarray, "scale frequency"]
) -> Complex[np.ndarray, "scan scale frequency"]:
    """Every filter on the FFT of every signal, padded with zeros to the filters' length."""
    return np.fft.ifft(np.fft.fft(signals, filters.shape[1])[:, None, :] * filters)


def window_power(
    fringes: Float[np.ndarray, "scan trimmed"], grid: Grid
) -> Float[np.ndarray, "scan step scale"]:
    """Wavelet power over the integration window."""
    return np.abs(transform(fringes, grid.filters)[:, :, grid.steps]).transpose(0, 2, 1) ** 2


def measure_peak(power: Float[np.ndarray, "scan step scale"], grid: Grid) -> Peak:
    """The maximum within the integration limits, and the cuts through it along both axes."""
    scans = np.arange(len(power))
    scale = np.where(grid.inside > 0, power.max(axis=1), -1).argmax(axis=1)
    along_scan = power[scans, :, scale]
    step = along_scan.argmax(axis=1)
    along_scale = power[scans, step, :]

    padded = np.pad(along_scale, ((0, 0), (1, 1)), mode="edge")
    before, top, after = (padded[scans, scale + i] for i in range(3))
    curvature = before - 2 * top + after
    vertex = np.clip(np.where(curvature < 0, 0.5 * (before - after) / curvature, 0), -0.5, 0.5)
    wavenumber = grid.wavenumber_per_cm
    return Peak(
        height=top,
        scale=scale,
        wavenumber_per_cm=wavenumber[scale] * (wavenumber[1] / wavenumber[0]) ** vertex,
        width_per_cm=full_width(along_scale, scale, wavenumber),
        width_steps=full_width(along_scan, step, np.arange(grid.n_window)),
    )


def full_width(
    profiles: Float[np.ndarray, "scan point"], top: Int[np.ndarray, " scan"], axis: np.ndarray
) -> Float[np.ndarray, " scan"]:
    """Distance between the nearest half-maximum crossings, or the axis' end where there is none."""
    scans, points = np.arange(len(profiles)), np.arange(len(axis))
    half = profiles[scans, top] / 2
    below = profiles < half[:, None]
    left = np.where(below & (points < top[:, None]), points, -1).max(axis=1)
    right = np.where(below & (points > top[:, None]), points, len(axis)).min(axis=1)

    def crossing(first: np.ndarray) -> np.ndarray:
        first = np.clip(first, 0, len(axis) - 2)
        start, end = profiles[scans, first], profiles[scans, first + 1]
        return axis[first] + (half - start) / (end - start) * (axis[first + 1] - axis[first])

    low = np.where(left < 0, axis[0], crossing(left))
    return np.where(right == len(axis), axis[-1], crossing(right - 1)) - low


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
