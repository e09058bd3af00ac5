"""The dark level and readout noise, and the κ matrix, from the three calibration batches."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from vinci_jax.reduction.kernels.batches import Batch
from vinci_jax.reduction.kernels.constants import Samples
from vinci_jax.reduction.records import Dark, Kappa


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


def half_means(batch: Batch, dark: Dark, samples: Samples) -> Float[Array, "scan half signal"]:
    """Mean counts above the dark in each half of each scan; zeros for a scan with a NaN."""
    lit, level = (jnp.matmul(x, samples.halves, precision="highest") for x in (batch, dark.level))
    above = (lit - level).transpose(0, 2, 1)
    return jnp.where(jnp.isfinite(above.sum(axis=(1, 2)))[:, None, None], above, 0)


def fit_kappa(beam_a: Batch, beam_b: Batch, dark: Dark, samples: Samples) -> Kappa:
    """Fit I = κ · P by instrumental variables: each half scan is weighted by the other half."""
    means = jnp.concatenate([half_means(each, dark, samples) for each in (beam_a, beam_b)])
    outputs, beams, instrument = means[..., :2], means[..., 2:], means[:, ::-1, 2:]

    (aa, ab), (ba, bb) = (instrument[..., :, None] * beams[..., None, :]).sum(axis=(0, 1))
    inverse = jnp.array([[bb, -ab], [-ba, aa]]) / (aa * bb - ab * ba)
    leverage = (inverse * instrument[..., None, :]).sum(axis=-1)
    kappa = (outputs[..., None] * leverage[..., None, :]).sum(axis=(0, 1))

    residual = outputs - (kappa * beams[..., None, :]).sum(axis=-1)
    from_scans = (residual[..., None] * leverage[..., None, :]).sum(axis=1)
    dark_residual = dark.level_err[:, None] * jnp.vstack([jnp.eye(2, dtype=kappa.dtype), -kappa.T])
    shifts = jnp.concatenate([from_scans, dark_residual[..., None] * leverage.sum(axis=(0, 1))])
    # An error in a beam's dark level cancels in μ², which depends on the product κ·P.
    mu2_shifts = 0.5 * (shifts[:-2] / kappa).sum(axis=(1, 2))
    return Kappa(kappa, jnp.sqrt((shifts**2).sum(axis=0)), jnp.sqrt((mu2_shifts**2).sum()))
