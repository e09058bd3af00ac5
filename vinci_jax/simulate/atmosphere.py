"""Injection, piston and vibration along each scan."""

import math
from functools import lru_cache

import numpy as np
from jaxtyping import Float

from vinci_jax.simulate.correlated import autoregressive, smooth
from vinci_jax.simulate.scene import Scene

Series = Float[np.ndarray, "scan sample"]

_WIND_M_PER_S = 15.0
_APERTURE_M = 0.35
# Power at 1 Hz of the f^(-8/3) range, set for a 3.3% scatter of the wavelet peak's frequency.
_PISTON_UM2_PER_HZ = 1.55

_EDGES_HZ = np.geomspace(0.01, 300, 97)
_FREQUENCY_HZ = np.sqrt(_EDGES_HZ[1:] * _EDGES_HZ[:-1])


def injection(scene: Scene, n_scans: int, rng: np.random.Generator) -> Series:
    """The light entering one fibre relative to its mean: log-normal, or speckle."""
    if scene.speckle_ms:
        return _speckle(scene, n_scans, rng)
    power = 1 / (1 + (_FREQUENCY_HZ / scene.injection_hz) ** 2) ** 3
    log_variance = math.log1p(scene.injection_contrast**2)
    power *= log_variance / (power @ np.diff(_EDGES_HZ))
    return np.exp(_series(power, scene, n_scans, rng) - log_variance / 2)


def piston_um(scene: Scene, n_scans: int, rng: np.random.Generator) -> Series:
    """Kolmogorov OPD: f^(-2/3) below the baseline's break, f^(-17/3) above the aperture's."""
    baseline_hz = 0.2 * _WIND_M_PER_S / math.hypot(*scene.baseline_enu_m)
    aperture_hz = 0.3 * _WIND_M_PER_S / _APERTURE_M
    power = (
        _PISTON_UM2_PER_HZ
        * _FREQUENCY_HZ ** (-8 / 3)
        * np.minimum(_FREQUENCY_HZ / baseline_hz, 1) ** 2
        * np.minimum(aperture_hz / _FREQUENCY_HZ, 1) ** 3
    )
    return _series(scene.piston**2 * power, scene, n_scans, rng)


def vibration_um(scene: Scene, n_scans: int, rng: np.random.Generator) -> Series:
    """Sinusoids in the OPD, each with a new phase in each scan."""
    time_s = np.arange(scene.n_samples) * scene.sample_period_s
    opd_um = np.zeros((n_scans, scene.n_samples), np.float32)
    for rms_um, frequency_hz in scene.vibrations:
        turns = np.add.outer(rng.random(n_scans), frequency_hz * time_s % 1).astype(np.float32)
        opd_um += math.sqrt(2) * rms_um * np.sin(2 * np.pi * turns)
    return opd_um


def _speckle(scene: Scene, n_scans: int, rng: np.random.Generator) -> Series:
    """The squared modulus of a constant plus a complex Gaussian field."""
    shape = (2, n_scans, scene.n_samples)
    # Under a hundredth of a sample the field is white to the last bit.
    time_samples = max(scene.speckle_ms / 1000 / scene.sample_period_s, 0.01)
    if scene.speckle_rough:
        field = autoregressive(rng.standard_normal(shape, np.float32), math.exp(-1 / time_samples))
    else:
        field = smooth(shape, time_samples, rng)
    real, imaginary = math.sqrt((1 - scene.speckle_steady) / 2) * field
    return (real + math.sqrt(scene.speckle_steady)) ** 2 + imaginary**2


def _series(
    power_per_hz: Float[np.ndarray, " mode"], scene: Scene, n_scans: int, rng: np.random.Generator
) -> Series:
    """Independent stretches of a Gaussian process with this one-sided spectrum."""
    rms = np.tile(np.sqrt(power_per_hz * np.diff(_EDGES_HZ)), 2).astype(np.float32)
    amplitudes = rms * rng.standard_normal((n_scans, len(rms)), np.float32)
    # A product a scan is too small for BLAS to start threads, which stall on busy cores.
    return (amplitudes[:, None] @ _modes(scene.n_samples, scene.sample_period_s))[:, 0]


# The series of a scene share their modes, which saves a tenth of the time of simulating it.
@lru_cache(maxsize=4)
def _modes(n_samples: int, sample_period_s: float) -> Float[np.ndarray, "mode sample"]:
    angle = 2 * np.pi * np.outer(_FREQUENCY_HZ, np.arange(n_samples) * sample_period_s)
    return np.concatenate([np.cos(angle), np.sin(angle)]).astype(np.float32)
