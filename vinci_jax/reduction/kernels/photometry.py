"""Photometric calibration with Wiener filters, normalisation, and the weight of a scan."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from vinci_jax.reduction.kernels.constants import Scalar, Window

Signal = Float[Array, " trimmed"]

Beams = Float[Array, "beam trimmed"]
Modes = Float[Array, "beam mode"]


def over_packet(values: Float[Array, "*batch trimmed"], window: Window) -> Array:
    """The mean over the integration window."""
    return jnp.matmul(values, window.weights, precision="highest")


def subtract_outputs(scan: Float[Array, "signal sample"], kappa: Float[Array, "2 2"]) -> Array:
    """Half the difference of the two outputs, each less its photometry: one sum of four signals."""
    gain = jnp.array([0.25, -0.25], kappa.dtype) / jnp.sqrt(kappa[:, 0] * kappa[:, 1])
    leak = gain[0] * kappa[0] + gain[1] * kappa[1]
    return gain[0] * scan[0] + gain[1] * scan[1] - leak[0] * scan[2] - leak[1] * scan[3]


def normalisation(
    flux: Signal, readout_noise: Float[Array, " signal"], window: Window
) -> tuple[Signal, Bool[Array, ""]]:
    """√(PA·PB), or its mean over the packet if it dips too low; and whether it does."""
    lowest = jnp.where(window.kept > 0, flux, jnp.inf).min()
    low = lowest <= window.fallback_snr * jnp.sqrt(readout_noise[2] * readout_noise[3])
    return jnp.where(low, over_packet(flux, window), flux), low


def calibrate(difference: Signal, flux: Signal, window: Window) -> Signal:
    """The normalised and apodised interferogram."""
    return jnp.where(flux > 0, difference / flux, 0) * window.apodisation


def scan_weight(means: Float[Array, " beam"], flux: Signal, window: Window) -> Scalar:
    """Mean photometry over the packet, reduced by the beams' imbalance."""
    weak, strong = jnp.minimum(means[0], means[1]), jnp.maximum(means[0], means[1])
    return jnp.where(strong > 0, weak / strong, 0) * over_packet(flux, window)


def flux_variation(flux: Signal, window: Window) -> Scalar:
    """Relative rms of √(PA·PB) across the packet."""
    mean = over_packet(flux, window)
    return jnp.where(mean > 0, jnp.sqrt(over_packet((flux - mean) ** 2, window)) / mean, 0)


def cosine_modes(beams: Beams, window: Window) -> tuple[Modes, Float[Array, " beam"]]:
    """The slow cosine modes, and by Parseval's theorem the mean power of all the others."""
    modes = jnp.matmul(beams, window.cosines, precision="highest")
    # Without its mean, so that float32 keeps the small difference.
    varying = beams - modes[:, :1] * window.cosines[0, 0]
    total = jnp.matmul(varying**2, window.kept, precision="highest")
    return modes, (total - (modes[:, 1:] ** 2).sum(axis=1)) / window.n_fast_modes


def wiener_filters(power: Modes, noise: Float[Array, " beam"]) -> Modes:
    """(P − N) / P from the batch's summed spectrum, up to the first mode that is all noise."""
    floor = jnp.maximum(noise, 0)[:, None]
    mode = jnp.arange(power.shape[1], dtype=jnp.int32)
    cut = jnp.where(power > floor, len(mode), mode).min(axis=1, keepdims=True)
    return jnp.where(mode < cut, 1 - floor / power, 0)


def smooth(modes: Modes, filters: Modes, window: Window) -> Beams:
    """The filtered signals."""
    return jnp.matmul(modes * filters, window.cosines.T, precision="highest")
