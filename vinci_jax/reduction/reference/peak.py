"""Position and widths of the fringe peak in the wavelet power."""

import numpy as np
from jaxtyping import Float, Int

from vinci_jax.instrument.grid import Grid
from vinci_jax.reduction.records import Peak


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
