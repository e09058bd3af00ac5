"""The spectrum of the packets' cores: the energy outside the narrow band, and the piston."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vinci_jax.instrument import optimal as constants
from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.reduction.reference.optimal import shapes
from vinci_jax.reduction.reference.optimal.aperture import Aperture, choose, per_bin
from vinci_jax.reduction.reference.optimal.noise import gradient, model_variance
from vinci_jax.reduction.reference.optimal.packets import Packets, packet_samples, sample_cores
from vinci_jax.reduction.reference.optimal.search import Band
from vinci_jax.reduction.reference.optimal.shapes import Column, Spectrum


class Cores(NamedTuple):
    """In units of the whole packet's μ²."""

    excess: Float[np.ndarray, "scan frequency"]
    exposure: Float[np.ndarray, "scan 2"]
    bin_variance: Column
    """Of the noise in one bin, were the bins independent."""


def core_spectra(packets: Packets, aperture: Aperture, scale: Column, grid: OptimalGrid) -> Cores:
    """``scale`` turns a scan's energy into μ²."""
    place, to_whole = packets.found.place, scale[:, None] / (aperture.envelope @ aperture.core)
    window = sample_cores(packet_samples(place, packets.backward, grid), aperture.half_width, grid)
    power = shapes.periodogram(packets.fringes * np.sqrt(window)) * to_whole / grid.stride
    along = shapes.placed(aperture.core, place) * to_whole
    exposure = np.einsum("ns,kns->nk", along, packets.exposure)
    return Cores(
        excess=(power - exposure @ packets.noise.spectra) * per_bin(grid),
        exposure=exposure,
        bin_variance=((along * packets.track.cell) ** 2).sum(1) * grid.stride / len(grid.taper),
    )


def choose_sides(
    packets: Packets, cores: Cores, weight: Column, base_variance: float, grid: OptimalGrid
) -> tuple[float, Spectrum]:
    """The wide band's half-width, and the weights that it adds to the narrow one."""
    sizes = np.geomspace(packets.band.half_width, constants.WIDEST, constants.N_RUNGS)
    tried, mean = _weights(sizes, packets.band, grid), weight @ cores.excess

    def variance(weights: np.ndarray) -> np.ndarray:
        slopes = gradient(weights * per_bin(grid), weight @ cores.exposure, grid)
        in_scans = (weights**2).sum(axis=-1) * (weight**2 @ cores.bin_variance)
        return in_scans + model_variance(packets.noise, slopes)

    negligible = 0.1 * constants.NEGLIGIBLE * shapes.band(grid.frequency, *packets.band) @ mean
    apart = variance(tried - tried[:, None]) + negligible**2
    half_width = choose(sizes, tried @ mean, apart, variance(tried) + base_variance)
    return half_width, _weights(np.array(half_width), packets.band, grid)


def frequency_and_piston(
    packets: Packets, cores: Cores, weight: Column, grid: OptimalGrid
) -> tuple[float, float]:
    """The fringes' mean frequency, and the variance of their speed from scan to scan.

    Fringes sped up by s have 1/s of the energy. So that variance is the covariance of energy and
    frequency, which noise, vibration and the spread within a packet all leave alone.
    """
    middle, half_width = packets.band
    narrow = shapes.band(grid.frequency, middle, half_width)
    energy = cores.excess @ narrow
    total = max(weight @ energy, constants.LEAST_ENERGY)
    shift = weight @ cores.excess @ (narrow * (grid.frequency - middle)) / total
    centre = middle + np.clip(shift, -half_width, half_width)
    lever = narrow * (grid.frequency / centre - 1)
    noise = weight @ cores.exposure @ packets.noise.spectra
    shape = noise / (noise @ narrow / narrow.sum() + 1e-30)
    by_colour = (weight @ cores.bin_variance) * (shape**2 * narrow) @ lever
    covariance = weight @ (energy * (cores.excess @ lever)) - by_colour
    variance = -covariance / (weight @ energy**2 + 1e-30)
    return centre, np.clip(variance, 0, constants.LARGEST_SPEED_VARIANCE)


def _weights(half_widths: np.ndarray, band: Band, grid: OptimalGrid) -> np.ndarray:
    """As ``(..., frequency)``. Side bands are even, so high ones stand for the unused low ones."""
    wide = shapes.band(grid.frequency, band.centre, half_widths[..., None])
    mirrored = shapes.band(grid.frequency, 2 * band.centre, constants.LOWEST)
    return np.maximum(wide - shapes.band(grid.frequency, *band), 0) * (1 + mirrored) * grid.fitted
