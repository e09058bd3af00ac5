"""The few points that leave the model which fits the others. See ``docs/method/fitting.md``."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vinci_jax.fitting.covariance import Covariance, total_errors
from vinci_jax.fitting.points import Points

_FALSE_ALARM = 0.002
"""The chance that a star whose errors are right has any point taken for an outlier."""
MEDIAN_TO_SIGMA = 1.4826
_MAX_ROUNDS = 8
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
