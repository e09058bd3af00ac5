"""Wiener filters for the photometric signals."""

import numpy as np
from jaxtyping import Float

from vinci_jax.instrument.grid import Grid
from vinci_jax.reduction.reference.numerics import dct, idct

Beams = Float[np.ndarray, "scan beam trimmed"]


def cosine_modes(beams: Beams) -> Beams:
    """The spectrum of each signal mirrored at its ends, so that no end wraps onto a start."""
    return dct(beams)


def wiener_filters(modes: Beams, grid: Grid) -> Float[np.ndarray, "beam mode"]:
    """(P − N) / P from the batch's mean spectrum, up to the first mode that is all noise."""
    power = (modes**2).sum(axis=0) / len(modes)
    noise = power[:, grid.n_modes :].mean(axis=1, keepdims=True)
    power = power[:, : grid.n_modes]
    return np.where(np.logical_and.accumulate(power > noise, axis=1), 1 - noise / power, 0)


def smooth(modes: Beams, filters: Float[np.ndarray, "beam mode"]) -> Beams:
    """The filtered signals."""
    return idct(modes[:, :, : filters.shape[1]] * filters, modes.shape[2])
