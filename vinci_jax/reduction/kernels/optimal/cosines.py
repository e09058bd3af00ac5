"""Filtering by the cosine transform, through real FFTs of the same length (Makhoul 1980).

That transform mirrors a scan at its ends, so that no end wraps onto a start.
"""

import jax
import jax.numpy as jnp
import numpy as np

from vinci_jax.reduction.kernels.optimal.shapes import Scans, Spectrum


def filtered(signals: Scans, gains: Spectrum) -> Scans:
    """The signals, of an even length, with each frequency multiplied by its gain."""
    n_samples, n_pairs = signals.shape[1], len(gains)
    twiddles = np.exp(-0.5j * np.pi * np.arange(n_pairs) / n_samples).astype(np.complex64)
    # A complex value holds two cosine modes: k in its real part, and n - k in its imaginary part.
    modes = jnp.fft.rfft(jnp.concatenate([signals[:, ::2], signals[:, ::-2]], axis=1)) * twiddles
    of_mode = jnp.repeat(gains, 2)[1:]
    kept = jax.lax.complex(modes.real * of_mode[:n_pairs], modes.imag * of_mode[::-1][:n_pairs])
    folded = jnp.fft.irfft(kept * twiddles.conj(), n_samples)
    pairs = jnp.stack([folded[:, : n_pairs - 1], folded[:, ::-1][:, : n_pairs - 1]], axis=-1)
    return pairs.reshape(signals.shape)
