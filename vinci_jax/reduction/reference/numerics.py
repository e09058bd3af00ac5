"""The few of SciPy's functions that the reference needs, along the last axis.

Every run checks its kernels with the reference, and importing SciPy would take three times as long
as that check does. The tests hold these against SciPy's own.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

log_gamma = np.vectorize(math.lgamma, otypes=[float])


def dct(signals: np.ndarray) -> np.ndarray:
    """Return the orthonormal cosine transform: the spectrum of a signal and its mirror image."""
    n_samples = signals.shape[-1]
    spectra = np.fft.rfft(np.concatenate([signals, signals[..., ::-1]], axis=-1))
    return (spectra[..., :n_samples] * _mode_factors(n_samples)).real


def idct(modes: np.ndarray, n_samples: int) -> np.ndarray:
    """Invert ``dct``. Modes past the last one given are zero."""
    spectra = modes * (1 / _mode_factors(n_samples)[: modes.shape[-1]])
    return np.fft.irfft(spectra, 2 * n_samples)[..., :n_samples]


def convolve(signals: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Convolve with an odd number of taps, taking the signals as zero beyond their ends."""
    padded = np.pad(signals, [(0, 0)] * (signals.ndim - 1) + [(len(taps) // 2,) * 2])
    return sliding_window_view(padded, len(taps), axis=-1) @ taps[::-1]


def log_sum_exp(logs: np.ndarray) -> np.ndarray:
    """Return the logarithm of the sum of the exponentials, without overflow."""
    largest = logs.max(axis=-1)
    return largest + np.log(np.exp(logs - largest[..., None]).sum(axis=-1))


def softmax(logs: np.ndarray) -> np.ndarray:
    """Turn the logarithms of odds into probabilities that sum to 1."""
    odds = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


def sigmoid(x: np.ndarray) -> np.ndarray:
    """Return 1 / (1 + exp(−x))."""
    return (1 + np.tanh(x / 2)) / 2


def _mode_factors(n_samples: int) -> np.ndarray:
    """Return what centres each mode between two samples, and gives it unit norm."""
    mode = np.arange(n_samples)
    norm = np.sqrt(np.where(mode == 0, 4, 2) * n_samples)
    return np.exp(-0.5j * np.pi * mode / n_samples) / norm
