"""The cosine transform through one real FFT of the same length (Makhoul 1980).

A complex value holds two modes: k in its real part, and n - k in its imaginary part. Scans stay
in that form, and only a batch's mean spectra and filters are put in the order of frequency.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from vinci_jax.reduction.kernels.optimal.shapes import mean_scan

Paired = Complex[Array, "scan frequency"]


def transform(signals: Float[Array, "scan sample"]) -> Paired:
    """The modes, unnormalised."""
    folded = jnp.concatenate([signals[..., ::2], signals[..., 1::2][..., ::-1]], axis=-1)
    return jnp.fft.rfft(folded) * _twiddles(signals.shape[-1])


def mean_product(first: Paired, second: Paired, n_samples: int) -> Float[Array, " mode"]:
    """Mean over the scans of the products of orthonormal modes."""
    low, high = mean_scan(first.real * second.real), mean_scan(first.imag * second.imag)
    modes = [low[:1] / 2, low[1:], high[1 : (n_samples + 1) // 2][::-1]]
    return jnp.concatenate(modes) * (2 / n_samples)


def filtered(modes: Paired, gains: Float[Array, " mode"]) -> Float[Array, "scan sample"]:
    """The signals, with each mode multiplied by its gain."""
    n_samples, n_pairs = len(gains), modes.shape[-1]
    high = jnp.pad(gains[::-1], (1, 0))[:n_pairs]
    kept = jax.lax.complex(modes.real * gains[:n_pairs], modes.imag * high)
    folded = jnp.fft.irfft(kept * _twiddles(n_samples).conj(), n_samples)
    half = (n_samples + 1) // 2
    pairs = jnp.stack([folded[:, :half], folded[:, ::-1][:, :half]], axis=-1)
    return pairs.reshape(len(folded), -1)[:, :n_samples]


def _twiddles(n_samples: int) -> np.ndarray:
    return np.exp(-0.5j * np.pi * np.arange(n_samples // 2 + 1) / n_samples).astype(np.complex64)
