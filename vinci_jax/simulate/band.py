"""The simulated passband: flat, or rounded and rippled at the same equivalent width."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import optimize

from vinci_jax.instrument.passband import EDGES_UM

NODES = 512


class Response(NamedTuple):
    """B(σ) at the middles of equal steps in wavenumber."""

    wavenumber_per_um: Float[np.ndarray, " node"]
    transmission: Float[np.ndarray, " node"]
    """Its mean is 1."""


def response(band: str, rounding: float = 0, echo: tuple[float, float] = (0, 0)) -> Response:
    """A band with the centre and the equivalent width, (∫B)² / ∫B², of the flat one."""
    short_um, long_um = EDGES_UM[band]
    low, width = 1 / long_um, 1 / short_um - 1 / long_um
    along = (np.arange(NODES) + 0.5) / NODES
    if not (rounding or echo[0]):
        return Response(low + width * along, np.ones(NODES))
    offset = along - 0.5
    edges = _edges(offset, rounding)

    def transmission(span: float) -> Float[np.ndarray, " node"]:
        shape = edges * (1 + echo[0] * np.cos(2 * np.pi * echo[1] * span * offset))
        return shape / shape.mean()

    span = optimize.brentq(
        lambda s: s / np.mean(transmission(s) ** 2) - width, width / 2, 4 * width
    )
    return Response(low + width / 2 + span * offset, transmission(span))


def _edges(offset: Float[np.ndarray, " node"], rounding: float) -> Float[np.ndarray, " node"]:
    """A flat top with raised-cosine sides, which take the share ``rounding`` of the span."""
    if not rounding:
        return np.ones_like(offset)
    return np.sin(np.pi / 2 * np.minimum(1 - 2 * np.abs(offset), rounding) / rounding) ** 2
