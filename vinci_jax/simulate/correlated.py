"""Stationary Gaussian processes of unit variance, made from white noise along its last axis."""

import math

import numpy as np
from scipy import fft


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
