"""How far in OPD the energy is summed, and the rule that sizes every aperture."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vinci_jax.instrument import optimal as constants
from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.reduction.reference.numerics import sigmoid
from vinci_jax.reduction.reference.optimal import search, shapes
from vinci_jax.reduction.reference.optimal.noise import gradient, model_variance
from vinci_jax.reduction.reference.optimal.packets import Packets
from vinci_jax.reduction.reference.optimal.shapes import Profile, Spectrum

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
