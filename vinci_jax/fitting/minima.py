"""Minima of a χ² curve in one parameter that runs from zero to a limit."""

from collections.abc import Callable

import numpy as np

Curve = Callable[[np.ndarray], np.ndarray]
_OFFSETS = np.linspace(-1, 1, 17)
_CENTRE = len(_OFFSETS) // 2
_ZOOMS = 8
_BLOCK = 256


def grid_minima(chi2: Curve, step: float, limit: float) -> np.ndarray:
    """Every local minimum on a grid, the two ends included."""
    grid = np.linspace(0, limit, int(limit / step) + 2)
    values = np.concatenate([chi2(grid[i : i + _BLOCK]) for i in range(0, len(grid), _BLOCK)])
    padded = np.pad(values, 1, constant_values=np.inf)
    return grid[(values < padded[:-2]) & (values <= padded[2:])]


def descend(chi2: Curve, start: float, step: float, limit: float) -> float:
    """The minimum downhill of ``start``, found by grids that follow it and close in on it."""
    zooms, lowest = 0, np.inf
    while zooms < _ZOOMS:
        trial = np.clip(start + step * _OFFSETS, 0, limit)
        values = chi2(trial)
        # Rounding depends on a value's place in the batch. Unless a move has to beat every value
        # seen so far, the grid can step back and forth for ever on a flat bottom.
        best = int(values.argmin()) if values.min() < min(lowest, values[_CENTRE]) else _CENTRE
        lowest = min(lowest, values.min())
        start = float(trial[best])
        if 0 < best < len(trial) - 1 or start in (0, limit):
            step, zooms = step / _CENTRE, zooms + 1
    return start


def distance_to_rise(chi2: Curve, start: float, end: float) -> float:
    """How far towards ``end`` χ² first stands 1 above its value at ``start``; at most, to it."""
    level = chi2(np.array(start)) + 1
    trial = start + (end - start) * np.append(0, np.geomspace(1e-9, 1, 255))
    for _ in range(3):
        above = np.flatnonzero(chi2(trial) >= level)
        if not above.size:
            break
        trial = np.linspace(trial[max(above[0] - 1, 0)], trial[above[0]], 33)
    return abs(float(trial[-1]) - start)
