"""The covariance of a set of points: a diagonal, and the terms that they share."""

import numpy as np

from vinci_jax.fitting.points import Points
from vinci_jax.fitting.whitening import whitening


class Covariance:
    """The points' covariance, with the shared relative errors applied to ``scale_v2``.

    With the model's ``slope``, a calibrator's error weighs on the points only as a change of the
    diameter that they give. The fit then cannot use the disk model to correct that calibrator.
    """

    def __init__(
        self, points: Points, scale_v2: np.ndarray, slope: np.ndarray | None = None
    ) -> None:
        self._own_err = points.own_err
        self.scale_v2 = scale_v2
        per_own_err = (scale_v2 / points.own_err)[:, None]
        shared = np.hstack([points.shared_stat, points.shared_fixed, points.shared_syst])
        fixed = points.shared_stat.shape[1]
        syst = fixed + points.shared_fixed.shape[1]
        shared[:, :fixed] *= per_own_err
        shared[:, fixed:syst] /= points.own_err[:, None]
        self._stat, self._syst = shared[:, :syst], points.shared_syst * per_own_err
        along = self._syst if slope is None else _along(self._syst, slope / points.own_err)
        shared[:, syst:] = along
        self._whitening = whitening(shared)

    def whiten(self, residual: np.ndarray) -> np.ndarray:
        """Residuals made independent and of unit variance, over the last axis."""
        return self._whitening.whiten(residual / self._own_err)

    def chi2(self, residual: np.ndarray) -> np.ndarray:
        """rᵀ C⁻¹ r over the last axis. Infinite in place of NaN, so that it is never a minimum."""
        white = self.whiten(residual)
        return np.fmin(np.vecdot(white, white), np.inf)

    def parameter_errors(self, slope: np.ndarray) -> tuple[float, float]:
        """Statistical and systematic error of a parameter that moves the model by ``slope``."""
        gain = self._gain(slope)
        if gain is None:
            return np.inf, np.inf
        stat = np.hypot(np.linalg.norm(gain), np.linalg.norm(gain @ self._stat))
        return float(stat), float(np.linalg.norm(gain @ self._syst))

    def step(self, slope: np.ndarray, residual: np.ndarray) -> float:
        """The change of that parameter that best takes up ``residual``; NaN if it has no effect."""
        gain = self._gain(slope)
        return np.nan if gain is None else float(gain @ (residual / self._own_err))

    def _gain(self, slope: np.ndarray) -> np.ndarray | None:
        white = self.whiten(slope)
        information = float(white @ white)
        return self._whitening.weigh(white) / information if information > 0 else None


def _along(terms: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Each column, projected on the slope over the points that it touches."""
    directions = slope[:, None] * (terms != 0)
    norms = (directions**2).sum(axis=0)
    amounts = (directions * terms).sum(axis=0) / np.where(norms > 0, norms, 1)
    return np.where(norms > 0, directions * amounts, terms)
