"""Minima of a χ² curve in one parameter that runs from zero to a limit."""

from collections.abc import Callable

import numpy as np

Curve = Callable[[np.ndarray], np.ndarray]
# Rises of χ² over its lowest value, in units of the reduced χ² where that exceeds 1.
EQUAL_RISE = 1.0  # minima within this count as equally good
AMBIGUOUS_RISE = 9.0  # 3σ
REPORTED_RISE = 25.0  # 5σ
_OFFSETS = np.linspace(-1, 1, 17)
_CENTRE = len(_OFFSETS) // 2
_OUTWARDS = np.append(0, np.geomspace(1e-9, 1, 255))
_ZOOMS = 8
_GRID_REACH = 128
"""How many grid steps to each side of a promising node are worked out in one call."""
_STRIDE = 8
"""A coarse pass takes one value in this many."""
_TRIALS_PER_CALL = 48
_NO_RISE_YET = 0.99
"""χ² has not begun to rise while it is more than this below the level of Δχ² = 1."""


def low_grid_minima(
    white: Curve, white_of_few: Curve, step: float, limit: float, ceiling: Callable[[float], float]
) -> np.ndarray:
    """A grid's local minima, ends included, that can descend to the ``ceiling`` of the lowest χ².

    χ² is the squared length of ``white``. A few of the points never have a higher χ² than all of
    them, so theirs, on a coarse grid, rules out most diameters at a small share of the cost.
    """
    grid = np.linspace(0, limit, int(limit / step) + 2)
    nodes = np.append(np.arange(0, len(grid) - 1, _STRIDE), len(grid) - 1)
    coarse, floors = _with_floor(white_of_few(grid[nodes]))
    values, floor = np.full(len(grid), np.nan), np.full(len(grid), np.inf)
    waiting, level = np.ones(len(nodes), bool), np.inf
    first = int(coarse.argmin())
    while waiting[first] and floors[first] <= level:
        # The run of nodes that may still matter. The first is short: it only sets a level.
        reach = _GRID_REACH // _STRIDE if level < np.inf else 1
        near = np.arange(max(first - reach, 0), min(first + reach + 1, len(nodes)))
        near = near[waiting[near] & (floors[near] <= level)]
        waiting[near[0] : near[-1] + 1] = False
        margin = _STRIDE // 2 + 1
        span = slice(max(nodes[near[0]] - margin, 0), nodes[near[-1]] + margin + 1)
        values[span], own_floor = _with_floor(white(grid[span]))
        floor[span] = np.minimum(floor[span], own_floor)
        level = min(level, ceiling(float(values[span].min())))
        first = int(np.where(waiting, floors, np.inf).argmin())
    return grid[_is_minimum(values) & (floor <= level)]


def _with_floor(white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """χ² at each node, and a floor for it as far as the nodes next to it.

    The residuals are smooth on the scale of a step, so between nodes their length cannot fall by
    more than the distance that they move. Twice that is allowed for.
    """
    chi2, moves = np.fmin(np.vecdot(white, white), np.inf), np.diff(white, axis=0)
    move = np.concatenate([[0], np.sqrt(np.vecdot(moves, moves)), [0]])
    with np.errstate(invalid="ignore"):
        return chi2, np.fmax(np.sqrt(chi2) - 2 * np.maximum(move[:-1], move[1:]), 0) ** 2


def _is_minimum(values: np.ndarray) -> np.ndarray:
    """Local minima. There is none beside a NaN, which is a value that was not worked out."""
    padded = np.concatenate([[np.inf], values, [np.inf]])
    return (values < padded[:-2]) & (values <= padded[2:])


def descend(chi2: Curve, start: float, step: float, limit: float) -> float:
    """The minimum downhill of ``start``, found by grids that follow it and close in on it."""
    zooms, lowest = 0, np.inf
    while zooms < _ZOOMS:
        trial = np.minimum(np.maximum(start + step * _OFFSETS, 0), limit)
        values = chi2(trial)
        # Rounding depends on a value's place in the batch. Unless a move has to beat every value
        # seen so far, the grid can step back and forth for ever on a flat bottom.
        least = int(values.argmin())
        best = least if values[least] < min(lowest, values[_CENTRE]) else _CENTRE
        lowest = min(lowest, values[least])
        start = float(trial[best])
        if 0 < best < len(trial) - 1 or start in (0, limit):
            step, zooms = step / _CENTRE, zooms + 1
    return start


def distance_to_rise(chi2: Curve, start: float, end: float) -> float:
    """How far towards ``end`` χ² first stands 1 above its value at ``start``; at most, to it."""
    level = chi2(np.array(start)) + 1
    trial = start + (end - start) * _OUTWARDS
    # Close to the start χ² grows as a power of the distance, so every eighth value finds where.
    risen = np.flatnonzero(chi2(trial[_STRIDE::_STRIDE]) >= level - _NO_RISE_YET)
    first = _STRIDE * int(risen[0]) if risen.size else len(trial) - _STRIDE
    for at in range(first, len(trial), _TRIALS_PER_CALL):
        if (above := at + np.flatnonzero(chi2(trial[at : at + _TRIALS_PER_CALL]) >= level)).size:
            break
    for _ in range(2):
        if above.size:
            trial = np.linspace(trial[max(above[0] - 1, 0)], trial[above[0]], 33)
            above = np.flatnonzero(chi2(trial) >= level)
    if above.size:
        trial = trial[: above[0] + 1]
    return abs(float(trial[-1]) - start)
