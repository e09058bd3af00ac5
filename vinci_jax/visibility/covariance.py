"""The covariance of a set of points: a diagonal and a few shared terms, never an N×N matrix."""

import numpy as np

from vinci_jax.visibility.points import Points


class Covariance:
    """The points' covariance, with the shared relative errors applied to ``scale_v2``."""

    def __init__(self, points: Points, scale_v2: np.ndarray) -> None:
        self._own_err = points.own_err
        per_own_err = (scale_v2 / points.own_err)[:, None]
        fixed = points.shared_fixed / points.own_err[:, None]
        self._stat = np.hstack([points.shared_stat * per_own_err, fixed])
        self._syst = points.shared_syst * per_own_err
        shared = np.hstack([self._stat, self._syst])
        self._directions, strength, _ = np.linalg.svd(shared, full_matrices=False)
        self._damping = 1 - 1 / np.sqrt(1 + strength**2)

    def chi2(self, residual: np.ndarray) -> np.ndarray:
        """rᵀ C⁻¹ r over the last axis. Infinite in place of NaN, which thus is never a minimum."""
        chi2 = np.sum(self._whiten(residual / self._own_err) ** 2, axis=-1)
        return np.where(np.isnan(chi2), np.inf, chi2)

    def parameter_errors(self, slope: np.ndarray) -> tuple[float, float]:
        """Statistical and systematic error of a parameter that moves the model by ``slope``."""
        white = self._whiten(slope / self._own_err)
        information = float(white @ white)
        if not information > 0:
            return np.inf, np.inf
        gain = self._whiten(white) / information
        stat = np.hypot(np.linalg.norm(gain), np.linalg.norm(gain @ self._stat))
        return float(stat), float(np.linalg.norm(gain @ self._syst))

    def _whiten(self, scaled: np.ndarray) -> np.ndarray:
        return scaled - (scaled @ self._directions * self._damping) @ self._directions.T
