"""What disturbs a simulated scan: the air, vibration, and the detector's noise and faults."""

import math
from functools import lru_cache

import numpy as np
from jaxtyping import Float
from scipy import fft

from vinci_jax.base.batch_memory import empty_batch
from vinci_jax.instrument.observation import Batch
from vinci_jax.simulate.scene import Scene, batch_spacing_s

Series = Float[np.ndarray, "scan sample"]

_WIND_M_PER_S = 15.0
_APERTURE_M = 0.35
# Power at 1 Hz of the f^(-8/3) range, set for a 3.3% scatter of the wavelet peak's frequency.
_PISTON_UM2_PER_HZ = 1.55

_EDGES_HZ = np.geomspace(0.01, 300, 97)
_FREQUENCY_HZ = np.sqrt(_EDGES_HZ[1:] * _EDGES_HZ[:-1])

MEAN_ADU = (29.0, 10.0)
"""In PA and PB, at a flux of 1."""
_ELECTRONS_PER_ADU = 6


def autoregressive(white: np.ndarray, correlation: float) -> np.ndarray:
    """The autocorrelation is ``correlation`` to the power of the lag, from the first sample on."""
    series = np.moveaxis(white, -1, 0).copy()
    series[1:] *= math.sqrt(1 - correlation**2)
    # Importing scipy.signal for its lfilter takes longer than this loop does for a night.
    for sample in range(1, len(series)):
        series[sample] += correlation * series[sample - 1]
    return np.moveaxis(series, 0, -1)


def smooth(shape: tuple[int, ...], time_samples: float, rng: np.random.Generator) -> np.ndarray:
    """The autocorrelation is exp(−(lag / ``time_samples``)²)."""
    # The transform is periodic, so it is made long enough for the two ends to forget each other.
    margin = math.ceil(4 * time_samples)
    size = fft.next_fast_len(max(shape[-1], margin) + margin, real=True)
    lag = np.minimum(np.arange(size), size - np.arange(size))
    power = fft.rfft(np.exp(-((lag / time_samples) ** 2))).real
    white = fft.rfft(rng.standard_normal((*shape[:-1], size), np.float32))
    gain = np.sqrt(np.maximum(power, 0)).astype(np.float32)
    return fft.irfft(white * gain, size)[..., : shape[-1]]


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


def detect(light: Batch, scene: Scene, rng: np.random.Generator, beams: str) -> Batch:
    """Add the background, the bend, noise and the dark level to a file with these beams open."""
    place = ("", "A", "B", "AB").index(beams)
    if background := (0, *scene.background_adu)[place]:
        through = np.vstack([np.reshape(scene.kappa, (2, 2)), np.eye(2)]) @ MEAN_ADU / MEAN_ADU[0]
        light = light + (background * through[:, None]).astype(np.float32)
    if scene.bend_per_adu:
        light = light - scene.bend_per_adu * light**2
    variance = np.maximum(light, 0)
    variance *= scene.photon_noise / _ELECTRONS_PER_ADU
    counts = rng.standard_normal(light.shape, np.float32, out=empty_batch(light.shape))
    if scene.noise_correlation:
        counts[:] = autoregressive(counts, scene.noise_correlation)
    if scene.noise_correlation and not scene.coloured_photon_noise:
        counts *= scene.readout_noise
        counts += np.sqrt(variance) * rng.standard_normal(light.shape, np.float32)
    else:
        variance += scene.readout_noise**2
        counts *= np.sqrt(variance, out=variance)
    counts += light
    slope = scene.dark_slope * np.linspace(-0.5, 0.5, scene.n_samples)
    slope += (0, *scene.dark_drift_adu)[place]
    counts += np.add.outer(scene.dark_adu, slope).astype(np.float32)
    return counts


def add_lines(batches: tuple[Batch, ...], scene: Scene, rng: np.random.Generator) -> None:
    """Add the noise lines to the off-source, beam A, beam B and on-source batches, in place."""
    spacing_s = batch_spacing_s(scene.n_calibration_scans, scene.scan_period_s)
    sample_s = np.arange(scene.n_samples) * scene.sample_period_s
    for amplitude_adu, frequency_hz in scene.noise_lines:
        along = (amplitude_adu * np.exp(2j * np.pi * frequency_hz * sample_s)).astype(np.complex64)
        for place, (counts, turns) in enumerate(zip(batches, _turns(scene, rng), strict=True)):
            start_s = (place - 3) * spacing_s + np.arange(len(counts)) * scene.scan_period_s
            start = np.exp(2j * np.pi * np.add.outer(frequency_hz * start_s, turns))
            counts += (start.astype(np.complex64)[..., None] * along).real


def _turns(scene: Scene, rng: np.random.Generator) -> Float[np.ndarray, "file signal"]:
    """A line's phase at the start of the on-source batch, in turns."""
    drawn = {"common": (1, 1), "fixed": (1, 4), "changing": (4, 4)}[scene.line_phases]
    return np.broadcast_to(rng.random(drawn), (4, 4))
