"""How far in OPD the energy is summed, and the rule that sizes every aperture."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from vinci_jax.reduction import tuning as constants
from vinci_jax.reduction.kernels.constants import Scalar
from vinci_jax.reduction.kernels.optimal import search, shapes
from vinci_jax.reduction.kernels.optimal.noise import gradient, model_variance
from vinci_jax.reduction.kernels.optimal.packets import Packets, packet_samples, sample_cores
from vinci_jax.reduction.kernels.optimal.search import Band
from vinci_jax.reduction.kernels.optimal.shapes import Profile, Spectrum, divided, dot, sums
from vinci_jax.reduction.kernels.selection import Column
from vinci_jax.reduction.tuning import OptimalGrid

Rungs = Float[Array, " rung"]


class Aperture(NamedTuple):
    """The batch's weights along the scan, from its packet."""

    half_width: Scalar
    core: Profile
    window: Profile
    envelope: Profile
    """Of a packet of unit μ²."""
    delay: Scalar
    """The dispersion, in fringes for each unit of frequency."""


def choose_aperture(packets: Packets, grid: OptimalGrid) -> Aperture:
    """As wide as the batch shows its packets to be."""
    track, found = packets.track, packets.found
    least = search.least_core(found.envelope, grid)
    body = shapes.core(grid.offset, least)
    energy = shapes.stacked(track.energy, found.place, found.weight)
    turn = shapes.stacked(packets.turn, found.place, found.weight)
    delay = _group_delay(body * energy, body * turn, grid)
    spread = jnp.sqrt(3 * grid.band_variance * delay**2 + found.blur)
    spread = jnp.minimum(spread, 0.7 * grid.cores[-1])
    envelope, template = found.envelope, search.as_template(found.envelope)
    cover = shapes.stacked(packets.response, found.place, found.weight)
    cover = jnp.maximum(cover * template.sum() / dot(cover, template), 0)
    sizes = jnp.maximum(grid.cores, least)
    tried = _windows(sizes, cover, spread, grid)
    half_width = choose(
        sizes, dot(tried, energy), *_variances(packets, tried, energy, envelope, grid)
    )
    window, core = _windows(half_width, cover, spread, grid), shapes.core(grid.offset, half_width)
    # Cutting off the negative noise of the wings would bias them, so that is kept for a batch
    # whose envelope is mostly noise.
    counted, positive = (
        core + (window - core / jnp.maximum(cover, constants.LEAST_COVER)) * cover,
        jnp.maximum(envelope, 0),
    )
    is_clear = dot(envelope, counted) > constants.CLEAR_ENVELOPE * dot(positive, counted)
    envelope = jnp.where(is_clear, envelope, positive)
    envelope = jnp.where(envelope.max() <= constants.LEAST_ENERGY, grid.first_template, envelope)
    return Aperture(half_width, core, window, envelope / dot(envelope, counted), delay)


def choose(
    sizes: Rungs, energy: Rungs, apart: Float[Array, "rung rung"], variance: Rungs
) -> Scalar:
    """The smallest aperture that agrees with all larger ones, or a larger one that costs nothing.

    ``apart`` is the variance of each difference. The choice is soft, so that the result does not
    jump with the data.
    """
    rung = shapes.indices(len(sizes))
    sigmas = divided(jnp.abs(energy - energy[:, None]), jnp.sqrt(apart))
    worst = jnp.where(rung > rung[:, None], sigmas, 0).max(axis=1)
    too_small = jax.nn.sigmoid(3 * (worst[:-1] - constants.GROWTH_SIGMA))
    cheap = jax.nn.sigmoid(4 * (1 - (variance[1:] / variance[0] - 1) / constants.CHEAP))
    return sizes[0] + dot(jnp.cumprod(1 - (1 - too_small) * (1 - cheap)), jnp.diff(sizes))


def per_bin(grid: OptimalGrid) -> float:
    """From a step's noise variance to its energy in one bin of the spectrum."""
    return 2 * grid.stride / (len(grid.taper) * grid.unit_energy)


def narrow_weights(packets: Packets, grid: OptimalGrid) -> Spectrum:
    """From a step's noise spectrum to its energy in the narrow band."""
    return shapes.band(grid.frequency, *packets.band) * per_bin(grid)


def _windows(half_widths: Array, cover: Profile, spread: Scalar, grid: OptimalGrid) -> Array:
    """Weights along the scan that give a packet's whole energy, as ``(..., offset)``.

    A band's sharp edges give wings that fall as 1/x², out of the scan. The recorded wings stand
    for those too, in the proportion of that law, so a packet without wings gains nothing.
    ``cover`` is how well the batch sees each distance, against its packets' middles.
    ``spread`` is how far dispersion and errors of place move the wings out, in fringes.
    """
    half_width, step = half_widths[..., None], grid.offset[len(grid.offset) // 2 + 1]
    core = shapes.core(grid.offset, half_width)
    distance = jnp.maximum(jnp.abs(grid.offset), spread + 0.3 * grid.cores[0])
    wings = (1 - core) * (distance**2 + spread**2) / (distance**2 - spread**2) ** 2
    ring = jnp.minimum((constants.RING * half_width / distance) ** 2, 1)
    end = grid.offset[-1] + step / 2
    whole = wings.sum(axis=-1, keepdims=True) + 2 * end / (end**2 - spread**2) / step
    boost = whole / (wings * ring * cover).sum(axis=-1, keepdims=True)
    inner = core / jnp.maximum(cover, constants.LEAST_COVER)
    return inner + (1 - core) * ring * jnp.minimum(boost, constants.LARGEST_BOOST)


def _group_delay(energy: Profile, turn: Profile, grid: OptimalGrid) -> Scalar:
    """How frequency and place go together in the mean packet."""
    total = jnp.maximum(energy.sum(), constants.LEAST_ENERGY)
    limit = grid.cores[-1] / jnp.sqrt(3 * grid.band_variance)
    middle = jnp.clip(dot(energy, grid.offset) / total, -grid.cores[-1], grid.cores[-1])
    return jnp.clip(dot(turn, grid.offset - middle) / total / grid.band_variance, -limit, limit)


def _variances(
    packets: Packets, windows: Array, energy: Profile, envelope: Profile, grid: OptimalGrid
) -> tuple[Array, Rungs]:
    """Of the differences between the windows' energies, and of each energy."""
    track, weight, place = packets.track, packets.found.weight, packets.found.place
    per_step = shapes.stacked(track.cell * (weight[:, None] * track.cell), place, weight)
    per_step = per_step * track.cells_per_step
    per_step += (
        2 * jnp.maximum(envelope, 0) * shapes.stacked(track.cell * track.response, place, weight**2)
    )
    exposure = jnp.stack([shapes.stacked(each, place, weight) for each in packets.exposure], 1)

    def variance(weights: Array) -> Array:
        slopes = gradient(narrow_weights(packets, grid), dot(weights, exposure), grid)
        return dot(weights**2, per_step) + model_variance(packets.noise, slopes)

    total = dot(windows[0], energy)
    apart = variance(windows - windows[:, None]) + (constants.NEGLIGIBLE * total) ** 2
    return apart, variance(windows) + (constants.PISTON_RANGE[0] * total) ** 2 * dot(weight, weight)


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
