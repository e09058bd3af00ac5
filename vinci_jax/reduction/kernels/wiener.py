"""Wiener filters for the photometric signals."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from vinci_jax.reduction.kernels.constants import Constants

Beams = Float[Array, "beam trimmed"]
Modes = Float[Array, "beam mode"]


def cosine_modes(beams: Beams, constants: Constants) -> tuple[Modes, Float[Array, " beam"]]:
    """The slow cosine modes, and by Parseval's theorem the mean power of all the others."""
    n_samples, n_modes = constants.cosines.shape
    modes = jnp.matmul(beams, constants.cosines, precision="highest")
    # Without its mean, so that float32 keeps the small difference.
    varying = beams - modes[:, :1] / n_samples**0.5
    rest = (varying**2).sum(axis=1) - (modes[:, 1:] ** 2).sum(axis=1)
    return modes, rest / (n_samples - n_modes)


def wiener_filters(
    modes: Float[Array, "scan beam mode"],
    noise: Float[Array, "scan beam"],
    valid: Bool[Array, " scan"],
) -> Modes:
    """(P − N) / P from the batch's mean spectrum, up to the first mode that is all noise."""
    power = jnp.where(valid[:, None, None], modes**2, 0).sum(axis=0)
    floor = jnp.maximum(jnp.where(valid[:, None], noise, 0).sum(axis=0), 0)[:, None]
    mode = jnp.arange(power.shape[1], dtype=jnp.int32)
    cut = jnp.where(power > floor, len(mode), mode).min(axis=1, keepdims=True)
    return jnp.where(mode < cut, 1 - floor / power, 0)


def smooth(modes: Modes, filters: Modes, constants: Constants) -> Beams:
    """The filtered signals."""
    return jnp.matmul(modes * filters, constants.cosines.T, precision="highest")
