"""The spectrum of the packets' cores: the energy outside the narrow band, and the piston."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from vinci_jax.instrument import optimal as constants
from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.reduction.kernels.constants import Scalar
from vinci_jax.reduction.kernels.optimal import shapes
from vinci_jax.reduction.kernels.optimal.aperture import Aperture, choose, per_bin
from vinci_jax.reduction.kernels.optimal.noise import gradient, model_variance
from vinci_jax.reduction.kernels.optimal.packets import Packets, packet_samples, sample_cores
from vinci_jax.reduction.kernels.optimal.search import Band
from vinci_jax.reduction.kernels.optimal.shapes import Spectrum, divided, dot, sums
from vinci_jax.reduction.kernels.selection import Column


class Cores(NamedTuple):
    """In units of the whole packet's μ²."""

    excess: Float[Array, "scan frequency"]
    exposure: Float[Array, "scan 2"]
    bin_variance: Column
    """Of the noise in one bin, were the bins independent."""


def core_spectra(packets: Packets, aperture: Aperture, scale: Column, grid: OptimalGrid) -> Cores:
    """``scale`` turns a scan's energy into μ²."""
    stride, place = grid.stride, packets.found.place
    first = packet_samples(place, packets.backward, grid)
    power = shapes.periodogram(packets.fringes * sample_cores(first, aperture.half_width, grid))
    along = (
        shapes.placed(aperture.core, place)
        * (scale / dot(aperture.envelope, aperture.core))[:, None]
    )
    exposure = sums(along * packets.exposure).T
    power = power * (scale / dot(aperture.envelope, aperture.core) / stride)[:, None]
    steady, lit = packets.noise.spectra
    return Cores(
        excess=(power - exposure[:, :1] * steady - exposure[:, 1:] * lit) * per_bin(grid),
        exposure=exposure,
        bin_variance=sums((along * packets.track.cell) ** 2) * (stride / len(grid.taper)),
    )


def choose_sides(
    packets: Packets, cores: Cores, weight: Column, base_variance: Scalar, grid: OptimalGrid
) -> tuple[Scalar, Spectrum]:
    """The wide band's half-width, and the weights that it adds to the narrow one."""
    least = packets.band.half_width
    sizes = least * (constants.WIDEST / least) ** jnp.linspace(
        0, 1, constants.N_RUNGS, dtype=least.dtype
    )
    tried = _weights(sizes, packets.band, grid)
    mean = dot(weight, cores.excess)
    total = dot(shapes.band(grid.frequency, *packets.band), mean)

    def variance(weights: Array) -> Array:
        slopes = gradient(weights * per_bin(grid), dot(weight, cores.exposure), grid)
        in_scans = sums(weights**2) * dot(weight, weight * cores.bin_variance)
        return in_scans + model_variance(packets.noise, slopes)

    apart = variance(tried - tried[:, None]) + (0.1 * constants.NEGLIGIBLE * total) ** 2
    half_width = choose(sizes, dot(tried, mean), apart, variance(tried) + base_variance)
    return half_width, _weights(half_width, packets.band, grid)


def frequency_and_piston(
    packets: Packets, cores: Cores, weight: Column, grid: OptimalGrid
) -> tuple[Scalar, Scalar]:
    """The fringes' mean frequency, and the variance of their speed from scan to scan.

    Fringes sped up by s have 1/s of the energy. So that variance is the covariance of energy and
    frequency, which noise, vibration and the spread within a packet all leave alone.
    """
    narrow = shapes.band(grid.frequency, *packets.band)
    mean = narrow * dot(weight, cores.excess)
    total = jnp.maximum(mean.sum(), constants.LEAST_ENERGY)
    shift = dot(mean, grid.frequency - packets.band.centre) / total
    centre = packets.band.centre + jnp.clip(
        shift, -packets.band.half_width, packets.band.half_width
    )
    lever = narrow * (grid.frequency / centre - 1)
    noise = dot(dot(weight, cores.exposure), packets.noise.spectra)
    shape = divided(noise, dot(noise, narrow) / narrow.sum())
    by_colour = dot(weight, cores.bin_variance) * dot(shape**2 * narrow, lever)
    energy, moment = dot(cores.excess, jnp.stack([narrow, lever], axis=1)).T
    variance = divided(by_colour - dot(weight * energy, moment), dot(weight * energy, energy))
    return centre, jnp.clip(variance, 0, constants.LARGEST_SPEED_VARIANCE)


def _weights(half_widths: Array, band: Band, grid: OptimalGrid) -> Array:
    """As ``(..., frequency)``. Side bands are even, so high ones stand for the unused low ones."""
    wide = shapes.band(grid.frequency, band.centre, half_widths[..., None])
    mirrored = shapes.band(grid.frequency, 2 * band.centre, constants.LOWEST)
    return jnp.maximum(wide - shapes.band(grid.frequency, *band), 0) * (1 + mirrored) * grid.fitted
