"""The continuous wavelet transform: a Morlet filter bank on the FFT of a scan."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from vinci_jax.reduction.kernels.constants import WaveletBand, Window


def transform(
    signal: Float[Array, " sample"], filters: Float[Array, "scale sample"]
) -> Complex[Array, "scale sample"]:
    """Every scale at every sample."""
    return jnp.fft.ifft(jnp.fft.fft(signal) * filters)


def window_power(fringes: Float[Array, " trimmed"], window: Window) -> Float[Array, "step scale"]:
    """Wavelet power over the integration window.

    Only the window's steps are wanted, so the inverse FFT is pruned to one matrix product. The
    steps before the centre reuse the products of those after it, with the sines' sign changed.
    """
    if window.fourier is None:
        spectrum = jnp.fft.rfft(fringes)[:-1]
        parts = jnp.stack([spectrum.real, spectrum.imag])
    else:
        parts = jnp.tensordot(fringes, window.fourier, 1, precision="highest")
    return jnp.concatenate([_band_power(parts, band) for band in window.wavelet_bands], axis=1)


def _band_power(
    parts: Float[Array, "2 frequency"], band: WaveletBand
) -> Float[Array, "step scale"]:
    parts = jax.lax.dynamic_slice_in_dim(parts, band.start, len(band.pruned_inverse), axis=1)
    (real_cos, real_sin), (imag_cos, imag_sin) = jnp.tensordot(
        parts, band.pruned_inverse, 1, precision="highest"
    )
    after = (real_cos - imag_sin) ** 2 + (imag_cos + real_sin) ** 2
    before = (real_cos + imag_sin) ** 2 + (imag_cos - real_sin) ** 2
    return jnp.concatenate([before[:0:-1], after])
