"""What an estimator finds in a trial's scans without their fringes.

A search among scans of pure noise would settle on its highest peaks. So the null is measured where
the packets were put, with the windows and the noise model that the fringes were measured with.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.reduction.kernels.optimal import shapes
from vinci_jax.reduction.kernels.optimal.aperture import narrow_weights
from vinci_jax.reduction.kernels.optimal.energy import Energies
from vinci_jax.reduction.kernels.optimal.packets import Packets, sample_cores
from vinci_jax.reduction.kernels.optimal.photometry import Combined, mixed
from vinci_jax.reduction.kernels.optimal.shapes import dot, sums
from vinci_jax.reduction.kernels.selection import Column


class Null(NamedTuple):
    """One value for each scan, as in ``Measurements``."""

    null_mu2: Column
    null_residual: Column
    null_background: Column
    null_weight: Column


def by_optimal(
    fringes: Float[Array, "scan output sample"],
    centre: Int[Array, " scan"],
    scans: Combined,
    packets: Packets,
    energies: Energies,
    grid: OptimalGrid,
) -> Null:
    """The energy in the core and the narrow band, above the modelled noise."""
    signal = scans.signal - mixed(scans.mix, [fringes[:, 0], fringes[:, 1]])
    core = sample_cores(centre, energies.corrections.core_fringes, grid) ** 2
    gain = core * grid.taper**2 / (scans.product + scans.least[:, None])
    band = narrow_weights(packets, grid) / grid.stride
    steady, lit = dot(packets.noise.spectra, band)
    noise = sums(gain * (steady + lit * scans.light))
    response = sums(gain * scans.product) / dot(core, grid.recorded)
    energy = dot(shapes.periodogram(signal * jnp.sqrt(gain)), band)
    weight = jnp.where(energies.usable & (response > 0), 1 / energies.variance, 0)
    return Null((energy - noise) / response, jnp.zeros_like(noise), noise / response, weight)
