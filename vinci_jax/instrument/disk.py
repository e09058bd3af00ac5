"""The squared visibility of a uniform disk, averaged over a band."""

import math

import numpy as np
from numpy.typing import ArrayLike

from vinci_jax.instrument.passband import Passband

FIRST_NULL = 3.8317059702075125
"""First zero of J₁."""
PHASE_PER_MAS_M_PER_CM = np.pi * np.radians(1 / 3.6e6) * 100
"""x = π θ B σ for θ = 1 mas, B = 1 m and σ = 1 cm⁻¹."""
_SMALL_PHASE = 1e-3
_TERMS = 22
_SERIES = np.array(
    [
        (-1) ** k * math.comb(2 * k + 2, k) / (4**k * math.factorial(k + 1) ** 2)
        for k in range(_TERMS)
    ]
)
"""The coefficients of (2 J1(x) / x)² in powers of x²."""


def disk_v2(diameter_mas: ArrayLike, baseline_m: ArrayLike, band: Passband) -> np.ndarray:
    """[2 J₁(x) / x]², averaged with the weight B². Diameter and baseline broadcast."""
    phase = _phase(diameter_mas, baseline_m, band.wavenumber_per_cm)
    return _amplitude(phase) ** 2 @ band.power_weight


def disk_v2_slope_per_mas(
    diameter_mas: ArrayLike, baseline_m: ArrayLike, band: Passband
) -> np.ndarray:
    """The derivative of `disk_v2` with respect to the diameter."""
    from scipy.special import j0

    phase = _phase(diameter_mas, baseline_m, band.wavenumber_per_cm)
    amplitude = _amplitude(phase)
    small = np.abs(phase) < _SMALL_PHASE
    slope = np.where(small, -phase / 4, 2 * (j0(phase) - amplitude) / np.where(small, 1, phase))
    per_mas = _phase(1.0, baseline_m, band.wavenumber_per_cm)
    return (2 * amplitude * slope * per_mas) @ band.power_weight


def disk_v2_and_slope(
    diameter_mas: np.ndarray, baseline_m: np.ndarray, band: Passband
) -> np.ndarray:
    """Both, for pairs of diameter and baseline. No value depends on the others asked for.

    Up to the first null, as for any useful calibrator, they are power series, and need no SciPy.
    """
    per_mas = PHASE_PER_MAS_M_PER_CM * band.wavenumber_per_cm[-1] * baseline_m
    phase = per_mas * diameter_mas
    far = np.abs(phase) > FIRST_NULL
    powers = np.where(far, 0, phase)[:, None] ** (2 * np.arange(_TERMS))
    series = _series(band)
    slope = np.vecdot(powers[:, :-1], 2 * np.arange(1, _TERMS) * series[1:]) * phase * per_mas
    values = np.array([np.vecdot(powers, series), slope])
    for at in np.flatnonzero(far):
        pair = diameter_mas[at], baseline_m[at]
        values[:, at] = disk_v2(*pair, band), disk_v2_slope_per_mas(*pair, band)
    return values


def _series(band: Passband) -> np.ndarray:
    """The coefficients of the broadband V² in powers of x² at the band's last wavenumber."""
    stretch = band.wavenumber_per_cm / band.wavenumber_per_cm[-1]
    return _SERIES * (band.power_weight @ np.vander(stretch**2, _TERMS, increasing=True))


def null_threshold_v2(band: Passband) -> float:
    """The broadband V² at which the first null enters the band's blue edge."""
    wavenumber = band.wavenumber_per_cm
    blue_edge = wavenumber[-1] + (wavenumber[-1] - wavenumber[-2]) / 2
    diameter_mas = FIRST_NULL / (PHASE_PER_MAS_M_PER_CM * blue_edge)
    return float(disk_v2_and_slope(np.array([diameter_mas]), np.ones(1), band)[0, 0])


def _phase(diameter_mas: ArrayLike, baseline_m: ArrayLike, wavenumber: np.ndarray) -> np.ndarray:
    size = np.asarray(np.multiply(diameter_mas, baseline_m))
    return PHASE_PER_MAS_M_PER_CM * size[..., None] * wavenumber


def _amplitude(phase: np.ndarray) -> np.ndarray:
    from scipy.special import j1

    small = np.abs(phase) < _SMALL_PHASE
    return np.where(small, 1 - phase**2 / 8, 2 * j1(phase) / np.where(small, 1, phase))
