"""The broadband disk at a set of points, fast enough to try thousands of diameters."""

from copy import copy
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from vinci_jax.fitting.points import Points
from vinci_jax.fitting.profiles import UNIFORM, Profile
from vinci_jax.instrument.disk import PHASE_PER_MAS_M_PER_CM
from vinci_jax.instrument.passband import Passband

_PHASE_STEP = 0.02
"""The step of the table and the search in x = π θ B σ. Cubic interpolation errs by under 1e-9."""
_FIFTH_NULL = 16.47
_MAX_PHASE = 400.0
"""The search ends at the shortest baseline's fifth null, or at this x on the longest."""
_CELLS_PER_BLOCK = 256


class DiskModel:
    """V² depends on diameter times baseline alone, so one table serves each shape of band."""

    def __init__(
        self, points: Points, profile: Profile = UNIFORM, limit_mas: float | None = None
    ) -> None:
        """``profile`` serves the points that have none of their own."""
        phase_per_mas = PHASE_PER_MAS_M_PER_CM * points.wavenumber_per_cm * points.baseline_m
        finest, coarsest = float(phase_per_mas.max()), float(phase_per_mas.min())
        self.step_mas = _PHASE_STEP / finest
        widest_mas = min(_FIFTH_NULL / coarsest, _MAX_PHASE / finest)
        self.limit_mas = widest_mas if limit_mas is None else limit_mas
        self._steps_per_mas = phase_per_mas / _PHASE_STEP
        blocks = range(int(self.limit_mas / self.step_mas + 2) // _CELLS_PER_BLOCK + 1)
        kinds = zip(points.shapes, points.profiles, strict=True)
        self._cubic = np.hstack([_table(shape, own or profile, blocks) for shape, own in kinds])
        self._first_cell = points.shape_index * len(blocks) * _CELLS_PER_BLOCK

    def at(self, chosen: np.ndarray) -> "DiskModel":
        """The same model at some of its points."""
        model = copy(self)
        model._steps_per_mas = self._steps_per_mas[chosen]
        model._first_cell = self._first_cell[chosen]
        return model

    def v2(self, diameter_mas: ArrayLike) -> np.ndarray:
        """V² for diameters from 0 to ``limit_mas``, with the points on a new last axis."""
        (a, b, c, d), t = self._locate(diameter_mas)
        for coefficient in (c, b, a):
            d *= t
            d += coefficient
        return d

    def slope_per_mas(self, diameter_mas: ArrayLike) -> np.ndarray:
        """The derivative of `v2`."""
        (_, b, c, d), t = self._locate(diameter_mas)
        return (b + t * (2 * c + 3 * t * d)) * self._steps_per_mas

    def _locate(self, diameter_mas: ArrayLike) -> tuple[list[np.ndarray], np.ndarray]:
        position = np.multiply.outer(diameter_mas, self._steps_per_mas)
        cell = position.astype(int)
        position -= cell
        cell += self._first_cell
        return [each.take(cell) for each in self._cubic], position


def _table(shape: Passband, profile: Profile, blocks: range) -> np.ndarray:
    band = shape.wavenumber_per_cm.tobytes(), shape.weight.tobytes()
    first, *others = (
        weight * np.hstack([_cubics(*band, term, at) for at in blocks])
        for weight, term in profile.terms()
    )
    return sum(others, first)


@lru_cache(maxsize=1024)
def _cubics(wavenumbers: bytes, weights: bytes, profile: Profile, block: int) -> np.ndarray:
    """Part of a band's table: the single-wavelength one, stretched to each wavenumber and averaged.

    The band comes as the bytes of its arrays, which can be hashed, so that all stars share it.
    Without the cache, fitting an archive takes over twice as long.
    """
    band = Passband(np.frombuffer(wavenumbers), np.frombuffer(weights), "")
    stretch = band.wavenumber_per_cm / band.centre_per_cm
    position = np.outer(block * _CELLS_PER_BLOCK + np.arange(_CELLS_PER_BLOCK + 1), stretch)
    cell = position.astype(int)
    table = _single_wavelength(profile, 1 << int(cell.max() + 2).bit_length())
    a, b, c, d = table.take(cell, axis=1)
    t = position - cell
    v2 = (a + t * (b + t * (c + t * d))) @ band.power_weight
    return _hermite(v2, (b + t * (2 * c + 3 * t * d)) @ (stretch * band.power_weight))


@lru_cache(maxsize=16)
def _single_wavelength(profile: Profile, length: int) -> np.ndarray:
    """The table at one wavelength. Caching its Bessel functions saves nearly a tenth of ``fit``."""
    visibility, slope = profile.visibility(_PHASE_STEP * np.arange(length))
    return _hermite(visibility**2, 2 * visibility * slope * _PHASE_STEP)


def _hermite(v2: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Coefficients of the cubics that match V² and its slope at both ends of each step."""
    rise, left, right = np.diff(v2), slope[:-1], slope[1:]
    return np.stack([v2[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
