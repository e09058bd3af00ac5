"""The continuous wavelet transform."""

import numpy as np
from jaxtyping import Complex, Float

from vinci_jax.instrument.grid import Grid


def transform(
    signals: Float[np.ndarray, "scan sample"], filters: Float[np.ndarray, "scale frequency"]
) -> Complex[np.ndarray, "scan scale frequency"]:
    """Every filter on the FFT of every signal, padded with zeros to the filters' length."""
    return np.fft.ifft(np.fft.fft(signals, filters.shape[1])[:, None, :] * filters)


def window_power(
    fringes: Float[np.ndarray, "scan trimmed"], grid: Grid
) -> Float[np.ndarray, "scan step scale"]:
    """Wavelet power over the integration window."""
    return np.abs(transform(fringes, grid.filters)[:, :, grid.steps]).transpose(0, 2, 1) ** 2
