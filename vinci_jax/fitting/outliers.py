"""The few points that leave the model which fits the others. See ``docs/method/fitting.md``."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vinci_jax.fitting.covariance import Covariance, total_errors
from vinci_jax.fitting.diameter import settled_diameter
from vinci_jax.fitting.model import DiskModel
from vinci_jax.fitting.points import Points

_FALSE_ALARM = 0.002
"""The chance that a star whose errors are right has any point taken for an outlier."""
MEDIAN_TO_SIGMA = 1.4826
_TRIMMED_POINTS = 48
"""The most points, spread over the baselines, that the trimmed fit searches with."""
_MAX_ROUNDS = 8
_DIAMETER_PRIOR_CHORDS = 30
"""The width of a prior on the diameter, in chords of two grid steps, so wide as to be free."""
_DIAMETERS_PER_BLOCK = 1024
_IGNORED = 1e4
"""A point whose error is multiplied by this has no say in what is predicted for the others."""


class Outliers(NamedTuple):
    """The outliers among some points."""

    places: np.ndarray
    sigmas: np.ndarray
    """How far each lies above what the other points predict."""


NO_OUTLIERS = Outliers(np.zeros(0, int), np.zeros(0))


def _threshold(count: int) -> float:
    return float(-ndtri(_FALSE_ALARM / 2 / count))


def find_outliers(points: Points, model: DiskModel) -> Outliers:
    """The points that leave the disk."""
    if len(points.v2) < 3:
        return NO_OUTLIERS
    diameter_mas, kept = _trimmed_fit(points, model)

    def refit(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal diameter_mas
        diameter_mas = settled_diameter(points.at(chosen), model.at(chosen), diameter_mas)
        # A chord stands for the slope, which vanishes for a point source.
        ends = np.clip(diameter_mas + model.step_mas * np.array([-1, 1]), 0, model.limit_mas)
        return model.v2(diameter_mas), _DIAMETER_PRIOR_CHORDS * np.diff(model.v2(ends), axis=0)

    return outliers_from(points, kept, refit, 1)


def outliers_from(
    points: Points,
    kept: np.ndarray,
    refit: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    n_parameters: int,
) -> Outliers:
    """The points that leave a model, which are always fewer than half, from a mask of good ones.

    ``refit`` fits the model to some points. It gives ``v2`` and ``freedom`` of `prediction_sigmas`.
    """
    count = len(points.v2)
    for _ in range(_MAX_ROUNDS):
        if count < n_parameters + 2 or kept.sum() < n_parameters:
            return NO_OUTLIERS
        sigmas = prediction_sigmas(points, *refit(np.flatnonzero(kept)), kept)
        # Errors that are too small throughout make a poor fit, and no outlier.
        scatter = MEDIAN_TO_SIGMA * np.median(np.abs(sigmas))
        near = np.abs(sigmas) <= _threshold(count) * max(1.0, scatter / (1 + 2 / np.sqrt(count)))
        if np.array_equal(near, kept):
            break
        kept = near
    return Outliers(np.flatnonzero(~kept), sigmas[~kept]) if 2 * kept.sum() > count else NO_OUTLIERS


def may_have_outliers(points: Points, v2: np.ndarray) -> bool:
    """A quick look at a good fit to all the points, with a margin for the pull of one on it."""
    count = len(points.v2)
    residual, level = points.v2 - v2, _threshold(count) * np.sqrt(max(1 - 2 / count, 0))
    if np.abs(residual / points.own_err).max() < level:
        return False
    return bool(np.abs(Covariance(points, v2).whiten(residual)).max() > level)


def _trimmed_fit(points: Points, model: DiskModel) -> tuple[float, np.ndarray]:
    """The diameter that best fits just over half of the points, and a mask of those points.

    Least trimmed squares on the search grid, with errors widened by the grid's coarseness.
    """
    count = len(points.v2)
    by_length = np.argsort(points.baseline_m * points.wavenumber_per_cm)
    sample = by_length[np.linspace(0, count - 1, min(count, _TRIMMED_POINTS)).astype(int)]
    variance = total_errors(points) ** 2

    def squares(sizes_mas: np.ndarray, step_mas: float, at: np.ndarray) -> np.ndarray:
        part = model.at(at)
        slack = part.slope_per_mas(sizes_mas) * step_mas / 2
        return (points.v2[at] - part.v2(sizes_mas)) ** 2 / (variance[at] + slack**2)

    def trimmed(sizes_mas: np.ndarray, step_mas: float) -> np.ndarray:
        ordered = np.sort(squares(sizes_mas, step_mas, sample))
        return ordered[:, : len(sample) // 2 + 1].sum(axis=1)

    grid = np.arange(0, model.limit_mas, model.step_mas)
    blocks = np.split(grid, range(_DIAMETERS_PER_BLOCK, len(grid), _DIAMETERS_PER_BLOCK))
    costs = np.concatenate([trimmed(block, model.step_mas) for block in blocks])
    best = grid[costs.argmin()]
    fine = np.clip(best + model.step_mas * np.linspace(-1, 1, 65), 0, model.limit_mas)
    best = fine[trimmed(fine, model.step_mas / 32).argmin()]
    kept = np.zeros(count, bool)
    kept[np.argsort(squares(best, 0, np.arange(count)))[: count // 2 + 1]] = True
    return float(best), kept


def prediction_sigmas(
    points: Points, v2: np.ndarray, freedom: np.ndarray, kept: np.ndarray
) -> np.ndarray:
    """Each point's distance in σ from what the other kept points predict.

    They fix the parameters and the shared errors only so well, which widens the σ. ``freedom`` has
    a row for each parameter: the change of V² for 1σ of its prior.
    """
    free = points._replace(
        own_err=np.where(kept, points.own_err, _IGNORED * total_errors(points)),
        shared_fixed=np.hstack([freedom.T, points.shared_fixed]),
    )
    miss, variance = Covariance(free, v2).left_out(points.v2 - v2)
    return miss / np.sqrt(variance + points.own_err**2)
