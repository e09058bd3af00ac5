"""Dark level and readout noise, from the off-source batch."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from vinci_jax.reduction.kernels.constants import Samples
from vinci_jax.reduction.records import Dark


def measure_dark(off: Float[Array, "scan signal sample"], samples: Samples) -> Dark:
    """The level may vary along the scan, but only as far as that stands out of the noise."""
    means = samples.mean(off)
    complete = jnp.isfinite(means.sum(axis=1))[:, None]
    n_scans = complete.sum(dtype=jnp.float32)
    freedom = jnp.maximum(n_scans - 1, 1)
    profile = jnp.where(complete[..., None], off, 0).sum(axis=0) / n_scans
    mean = samples.mean(profile)
    offsets = jnp.where(complete, means - mean, 0)
    varying = jnp.where(complete[..., None], off - profile - offsets[..., None], 0)
    spectra = jnp.fft.rfft(varying * samples.recorded, 2 * (len(samples.noise_bands) - 1))
    power = (spectra.real**2 + spectra.imag**2).sum(axis=0) / freedom
    spectrum = jnp.maximum(jnp.matmul(power, samples.noise_bands, precision="highest"), 0)
    variance = spectrum.mean(axis=1)

    spread, by_chance = samples.mean((profile - mean[:, None]) ** 2), variance / n_scans
    real_share = jnp.where(spread > by_chance, 1 - by_chance / spread, 0)
    return Dark(
        level=mean[:, None] + real_share[:, None] * (profile - mean[:, None]),
        level_err=jnp.sqrt((offsets**2).sum(axis=0) / (freedom * n_scans)),
        readout_noise=jnp.sqrt(variance),
        spectrum=spectrum,
        n_scans=n_scans,
    )
