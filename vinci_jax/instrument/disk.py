"""The squared visibility of a uniform disk, averaged over a band."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import j0, j1

from vinci_jax.instrument.passband import Passband

FIRST_NULL = 3.8317059702075125
"""First zero of J₁."""
PHASE_PER_MAS_M_PER_CM = np.pi * np.radians(1 / 3.6e6) * 100
"""x = π θ B σ for θ = 1 mas, B = 1 m and σ = 1 cm⁻¹."""
_SMALL_PHASE = 1e-3


def disk_v2(diameter_mas: ArrayLike, baseline_m: ArrayLike, band: Passband) -> np.ndarray:
    """[2 J₁(x) / x]², averaged with the weight B². Diameter and baseline broadcast."""
    return _amplitude(_phase(diameter_mas, baseline_m, band)) ** 2 @ band.power_weight


def disk_v2_slope_per_mas(
    diameter_mas: ArrayLike, baseline_m: ArrayLike, band: Passband
) -> np.ndarray:
    """The derivative of `disk_v2` with respect to the diameter."""
    phase = _phase(diameter_mas, baseline_m, band)
    amplitude = _amplitude(phase)
    small = np.abs(phase) < _SMALL_PHASE
    slope = np.where(small, -phase / 4, 2 * (j0(phase) - amplitude) / np.where(small, 1, phase))
    return (2 * amplitude * slope * _phase(1.0, baseline_m, band)) @ band.power_weight


def null_threshold_v2(band: Passband) -> float:
    """The broadband V² at which the first null enters the band's blue edge."""
    # Arrays cannot be hashed, but their bytes can.
    return _null_threshold_v2(band.wavenumber_per_cm.tobytes(), band.weight.tobytes())


@lru_cache(maxsize=32)
def _null_threshold_v2(wavenumber_bytes: bytes, weight_bytes: bytes) -> float:
    wavenumber = np.frombuffer(wavenumber_bytes)
    blue_edge = wavenumber[-1] + (wavenumber[-1] - wavenumber[-2]) / 2
    diameter_mas = FIRST_NULL / (PHASE_PER_MAS_M_PER_CM * blue_edge)
    return float(disk_v2(diameter_mas, 1.0, Passband(wavenumber, np.frombuffer(weight_bytes), "")))


def _phase(diameter_mas: ArrayLike, baseline_m: ArrayLike, band: Passband) -> np.ndarray:
    size = np.asarray(np.multiply(diameter_mas, baseline_m))
    return PHASE_PER_MAS_M_PER_CM * size[..., None] * band.wavenumber_per_cm


def _amplitude(phase: np.ndarray) -> np.ndarray:
    small = np.abs(phase) < _SMALL_PHASE
    return np.where(small, 1 - phase**2 / 8, 2 * j1(phase) / np.where(small, 1, phase))
