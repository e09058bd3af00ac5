"""The broadband disk at a set of points, fast enough to try thousands of diameters."""

import numpy as np
from numpy.typing import ArrayLike

from vinci_jax.instrument.passband import Passband
from vinci_jax.visibility.disk import PHASE_PER_MAS_M_PER_CM, disk_v2, disk_v2_slope_per_mas
from vinci_jax.visibility.points import Points

_PHASE_STEP = 0.02
"""Of the table and of the search, in x = π θ B σ. Cubic interpolation then errs by under 1e-9."""
_FIFTH_NULL = 16.47
_MAX_PHASE = 400.0


class DiskModel:
    """V² depends on diameter times baseline alone, so one table a band serves every point."""

    def __init__(self, points: Points) -> None:
        centres = np.array([band.centre_per_cm for band in points.bands])
        phase_per_mas = PHASE_PER_MAS_M_PER_CM * centres[points.band_index] * points.baseline_m
        finest, coarsest = float(phase_per_mas.max()), float(phase_per_mas.min())
        self.step_mas = _PHASE_STEP / finest
        self.limit_mas = min(_FIFTH_NULL / coarsest, _MAX_PHASE / finest)
        self._steps_per_mas = phase_per_mas / _PHASE_STEP
        self._band_index = points.band_index
        length = int(self.limit_mas / self.step_mas) + 3
        self._cubic = np.stack([_cubics(band, length) for band in points.bands], axis=1)

    def v2(self, diameter_mas: ArrayLike) -> np.ndarray:
        """V² for diameters from 0 to ``limit_mas``, with the points on a new last axis."""
        (a, b, c, d), t = self._locate(diameter_mas)
        return a + t * (b + t * (c + t * d))

    def slope_per_mas(self, diameter_mas: ArrayLike) -> np.ndarray:
        """The derivative of `v2`."""
        (_, b, c, d), t = self._locate(diameter_mas)
        return (b + t * (2 * c + 3 * t * d)) * self._steps_per_mas

    def _locate(self, diameter_mas: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        position = np.multiply.outer(diameter_mas, self._steps_per_mas)
        cell = position.astype(int)
        return self._cubic[:, self._band_index, cell], position - cell


def _cubics(band: Passband, length: int) -> np.ndarray:
    """Coefficients of the cubics that match V² and its slope at both ends of each step."""
    step_mas = _PHASE_STEP / (PHASE_PER_MAS_M_PER_CM * band.centre_per_cm)
    diameter_mas = step_mas * np.arange(length)
    v2 = disk_v2(diameter_mas, 1.0, band)
    slope = step_mas * disk_v2_slope_per_mas(diameter_mas, 1.0, band)
    rise, left, right = np.diff(v2), slope[:-1], slope[1:]
    return np.stack([v2[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
