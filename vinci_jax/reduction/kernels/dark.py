"""Dark level and readout noise, from the off-source batch."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from vinci_jax.reduction.records import NOISE_BANDS, Dark


def measure_dark(off: Float[Array, "scan signal sample"]) -> Dark:
    """The level may vary along the scan, but only as far as that stands out of the noise."""
    _, n_signals, n_samples = off.shape
    complete = jnp.isfinite(off.sum(axis=(1, 2)))[:, None, None]
    n_scans = complete.sum(dtype=jnp.float32)
    profile = jnp.where(complete, off, 0).sum(axis=0) / n_scans
    spectra = jnp.fft.rfft(jnp.where(complete, off - profile, 0))
    power = (spectra.real**2 + spectra.imag**2).sum(axis=0)
    power = power / (jnp.maximum(n_scans - 1, 1) * n_samples)
    per_band = n_samples // 2 // NOISE_BANDS
    spectrum = power[:, 1 : 1 + per_band * NOISE_BANDS].reshape(n_signals, NOISE_BANDS, -1).mean(2)
    variance = spectrum.mean(axis=1)

    mean, spread = profile.mean(axis=1, keepdims=True), profile.var(axis=1)
    by_chance = variance / n_scans
    real_share = jnp.where(spread > by_chance, 1 - by_chance / spread, 0)
    return Dark(
        level=mean + real_share[:, None] * (profile - mean),
        level_err=jnp.sqrt(power[:, 0] / (n_scans * n_samples)),
        readout_noise=jnp.sqrt(variance),
        spectrum=spectrum,
        n_scans=n_scans,
    )
