"""The likelihood of a model when the points may scatter more than their errors say."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array, hstack

from vinci_jax.fitting.covariance import Covariance
from vinci_jax.fitting.points import Points

_LIKELY_JITTER = 0.03
"""The width of a prior on the relative error that a night's points share. Without it, a star seen
on one baseline could never be found to vary."""
_LARGEST_LOG_VARIANCE = 14.0


class Scatter(NamedTuple):
    """The scatter that best explains a model's residuals."""

    cost: float
    """Minus twice the logarithm of the likelihood."""
    levels: np.ndarray
    """Of each point's jitter, each night's, and the diameter's from night to night."""
    scale: float
    """The factor, at least 1, on all the errors."""
    residual: np.ndarray
    """After the parameters have adjusted to this scatter."""


class ScatterModel:
    """A level x stands for a variance of eˣ − 1 times that of a typical point."""

    def __init__(self, points: Points, v2: np.ndarray, growth: np.ndarray) -> None:
        """``v2`` scales the relative errors. ``growth`` is the slope of V² with ln diameter."""
        self._points, self._v2, count = points, np.maximum(v2, 1e-12), len(v2)
        # A point whose time is not known is a night of its own.
        names = np.where(points.night == "", np.arange(count).astype(str), points.night)
        _, self.night = np.unique(names, return_inverse=True)
        self._unit = 1 / float(np.median(self._v2 / points.own_err))
        growth = growth / self._v2
        growth = growth / max(np.median(np.abs(growth)), 1e-12)
        nightly = [csr_array((x, (np.arange(count), self.night))) for x in (np.ones(count), growth)]
        self._shared = hstack([points.shared_stat, *nightly], "csr")
        edges = points.shared_stat.shape[1] + np.array([0, self.night.max() + 1])
        self._kind = np.searchsorted(edges, self._shared.indices, "right")

    def widened(self, levels: np.ndarray, scale: float = 1.0) -> Points:
        """The points, with this scatter among their statistical errors."""
        jitter, *nightly = self._unit * np.sqrt(np.expm1(levels))
        shared = copy(self._shared)
        shared.data = shared.data * scale * np.array([1, *nightly])[self._kind]
        return self._points._replace(
            own_err=scale * np.hypot(self._points.own_err, jitter * self._v2),
            shared_stat=shared,
            shared_fixed=scale * self._points.shared_fixed,
        )

    def at(self, levels: np.ndarray, v2: np.ndarray, slopes: np.ndarray) -> Scatter:
        """For a model that is linear in its parameters about ``v2``."""
        covariance, count = Covariance(self.widened(levels), self._v2), len(v2)
        white = covariance.whiten(np.vstack([self._points.v2 - v2, slopes]))
        norms = np.maximum(np.linalg.norm(white[1:], axis=1), 1e-150)
        step = np.linalg.lstsq(white[1:].T / norms, white[0], 1e-6)[0] / norms
        chi2 = float(np.sum((white[0] - step @ white[1:]) ** 2))
        variance = max(1.0, chi2 / count)
        cost = chi2 / variance + count * np.log(variance) + covariance.log_determinant()
        cost += variance * np.expm1(levels[1]) * (self._unit / _LIKELY_JITTER) ** 2
        return Scatter(cost, levels, variance**0.5, self._points.v2 - v2 - step @ slopes)

    def best(self, v2: np.ndarray, slopes: np.ndarray, start: np.ndarray) -> Scatter:
        """The likeliest scatter. The third level is zero unless ``start`` has it."""
        count = len(start)

        def at(levels: np.ndarray) -> Scatter:
            return self.at(np.append(levels, np.zeros(3 - count)), v2, slopes)

        found = minimize(
            lambda levels: at(levels).cost,
            start,
            method="L-BFGS-B",
            bounds=count * [(0, _LARGEST_LOG_VARIANCE)],
            options={"gtol": 0.3, "ftol": 3e-5, "eps": 1e-5, "maxiter": 40},
        )
        return at(found.x)

    def sigmas(self, scatter: Scatter, slopes: np.ndarray) -> np.ndarray:
        """Each point's distance from what the others predict, with the parameters left free."""
        points = self.widened(scatter.levels, scatter.scale)
        width = 1e3 / np.maximum(np.linalg.norm(slopes / points.own_err, axis=1), 1e-150)
        free = points._replace(shared_fixed=np.hstack([slopes.T * width, points.shared_fixed]))
        miss, variance = Covariance(free, self._v2).left_out(scatter.residual)
        return miss / np.sqrt(variance + points.own_err**2)

    def chi2_shares(self, scatter: Scatter, residual: np.ndarray) -> np.ndarray:
        """Each point's share of the χ² of some residuals under this scatter."""
        return (
            Covariance(self.widened(scatter.levels, scatter.scale), self._v2).whiten(residual) ** 2
        )
