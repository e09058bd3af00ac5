"""How far in OPD the energy is summed, and the rule that sizes every aperture."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vinci_jax.reduction import tuning as constants
from vinci_jax.reduction.reference.numerics import sigmoid
from vinci_jax.reduction.reference.optimal import search, shapes
from vinci_jax.reduction.reference.optimal.noise import gradient, model_variance
from vinci_jax.reduction.reference.optimal.packets import Packets, packet_samples, sample_cores
from vinci_jax.reduction.reference.optimal.search import Band
from vinci_jax.reduction.reference.optimal.shapes import Column, Profile, Spectrum
from vinci_jax.reduction.tuning import OptimalGrid

Rungs = Float[np.ndarray, " rung"]


class Aperture(NamedTuple):
    """The batch's weights along the scan, from its packet."""

    half_width: float
    core: Profile
    window: Profile
    envelope: Profile
    """Of a packet of unit μ²."""
    delay: float
    """The dispersion, in fringes for each unit of frequency."""


def choose_aperture(packets: Packets, grid: OptimalGrid) -> Aperture:
    """As wide as the batch shows its packets to be."""
    found = packets.found
    energy, turn, cover = (
        shapes.stacked(each, found.place, found.weight)
        for each in (packets.track.energy, packets.turn, packets.response)
    )
    least = search.least_core(found.envelope, grid)
    body = shapes.core(grid.offset, least)
    delay = _group_delay(body * energy, body * turn, grid)
    spread = min(np.sqrt(3 * grid.band_variance * delay**2 + found.blur), 0.7 * grid.cores[-1])
    template = search.as_template(found.envelope)
    cover = np.maximum(cover * template.sum() / (cover @ template), 0)

    sizes = np.maximum(grid.cores, least)
    tried = _windows(sizes, cover, spread, grid)
    total = tried[0] @ energy
    apart = _variance(packets, tried - tried[:, None], grid) + (constants.NEGLIGIBLE * total) ** 2
    by_piston = (constants.PISTON_RANGE[0] * total) ** 2 * (found.weight @ found.weight)
    half_width = choose(sizes, tried @ energy, apart, _variance(packets, tried, grid) + by_piston)
    window = _windows(np.array(half_width), cover, spread, grid)
    core = shapes.core(grid.offset, half_width)
    counted, envelope = (
        core + (window - core / np.maximum(cover, constants.LEAST_COVER)) * cover,
        found.envelope,
    )
    if not envelope @ counted > constants.CLEAR_ENVELOPE * np.maximum(envelope, 0) @ counted:
        envelope = np.maximum(envelope, 0)
    if envelope.max() <= constants.LEAST_ENERGY:
        envelope = grid.first_template
    return Aperture(half_width, core, window, envelope / (envelope @ counted), delay)


def choose(
    sizes: Rungs, energy: Rungs, apart: Float[np.ndarray, "rung rung"], variance: Rungs
) -> float:
    """The smallest aperture that agrees with all larger ones, or a larger one that costs nothing.

    ``apart`` is the variance of each difference. The choice is soft, so that the result does not
    jump with the data.
    """
    sigmas = np.abs(energy - energy[:, None]) / np.sqrt(apart + 1e-30)
    too_small = sigmoid(3 * (np.triu(sigmas, 1).max(axis=1) - constants.GROWTH_SIGMA))
    cheap = sigmoid(4 * (1 - (variance[1:] / variance[0] - 1) / constants.CHEAP))
    climb = 1 - (1 - too_small[:-1]) * (1 - cheap)
    return sizes[0] + np.cumprod(climb) @ np.diff(sizes)


def per_bin(grid: OptimalGrid) -> float:
    """From a step's noise variance to its energy in one bin of the spectrum."""
    return 2 * grid.stride / (len(grid.taper) * grid.unit_energy)


def narrow_weights(packets: Packets, grid: OptimalGrid) -> Spectrum:
    """From a step's noise spectrum to its energy in the narrow band."""
    return shapes.band(grid.frequency, *packets.band) * per_bin(grid)


def _windows(
    half_widths: np.ndarray, cover: Profile, spread: float, grid: OptimalGrid
) -> np.ndarray:
    """Weights along the scan that give a packet's whole energy, as ``(..., offset)``.

    A band's sharp edges give wings that fall as 1/x², out of the scan. The recorded wings stand
    for those too, in the proportion of that law, so a packet without wings gains nothing.
    ``cover`` is how well the batch sees each distance, against its packets' middles.
    ``spread`` is how far dispersion and errors of place move the wings out, in fringes.
    """
    half_width, step = half_widths[..., None], grid.offset[1] - grid.offset[0]
    core = shapes.core(grid.offset, half_width)
    distance = np.maximum(np.abs(grid.offset), spread + 0.3 * grid.cores[0])
    wings = (1 - core) * (distance**2 + spread**2) / (distance**2 - spread**2) ** 2
    ring = np.minimum((constants.RING * half_width / distance) ** 2, 1)
    end = grid.offset[-1] + step / 2
    whole = wings.sum(axis=-1, keepdims=True) + 2 * end / (end**2 - spread**2) / step
    boost = whole / (wings * ring * cover).sum(axis=-1, keepdims=True)
    inner = core / np.maximum(cover, constants.LEAST_COVER)
    return inner + (1 - core) * ring * np.minimum(boost, constants.LARGEST_BOOST)


def _group_delay(energy: Profile, turn: Profile, grid: OptimalGrid) -> float:
    """How frequency and place go together in the mean packet."""
    total, reach = max(energy.sum(), constants.LEAST_ENERGY), grid.cores[-1]
    covariance = turn @ (grid.offset - np.clip(energy @ grid.offset / total, -reach, reach)) / total
    limit = reach / np.sqrt(3 * grid.band_variance)
    return np.clip(covariance / grid.band_variance, -limit, limit)


def _variance(packets: Packets, windows: np.ndarray, grid: OptimalGrid) -> np.ndarray:
    """Of the batch's mean energy under each window."""
    track, found = packets.track, packets.found
    empty, cross = (
        shapes.stacked(track.cell * each, found.place, found.weight**2)
        for each in (track.cell * track.cells_per_step, 2 * track.response)
    )
    exposure = np.stack([shapes.stacked(x, found.place, found.weight) for x in packets.exposure], 1)
    slopes = gradient(narrow_weights(packets, grid), windows @ exposure, grid)
    in_scans = windows**2 @ (empty + np.maximum(found.envelope, 0) * cross)
    return in_scans + model_variance(packets.noise, slopes)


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
