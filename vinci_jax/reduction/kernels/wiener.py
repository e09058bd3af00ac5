"""Wiener filters for the photometric signals."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from vinci_jax.reduction.kernels.constants import Window

Beams = Float[Array, "beam trimmed"]
Modes = Float[Array, "beam mode"]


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
