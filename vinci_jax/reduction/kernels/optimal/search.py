"""The fringes' energy along each scan; where its packet is; and the batch's mean envelope."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from vinci_jax.reduction import tuning as constants
from vinci_jax.reduction.kernels.constants import Scalar
from vinci_jax.reduction.kernels.optimal import shapes
from vinci_jax.reduction.kernels.optimal.shapes import (
    Places,
    Profile,
    Spectrum,
    Steps,
    divided,
    dot,
    sums,
)
from vinci_jax.reduction.kernels.power import first_maximum
from vinci_jax.reduction.kernels.selection import Column, Mask
from vinci_jax.reduction.tuning import OptimalGrid

Prior = Float[Array, "2 step"]


class Band(NamedTuple):
    """The narrow band, which holds all but the fringes' side bands."""

    centre: Scalar
    half_width: Scalar


class Track(NamedTuple):
    """The scans at each step, in the order of OPD. Energies are in units of μ²."""

    energy: Steps
    """In the narrow band, above the noise."""
    response: Steps
    """The share of a packet's energy that would be seen there."""
    cell: Steps
    """The noise's energy in one cell of time and frequency."""
    cells_per_step: Scalar


class Found(NamedTuple):
    """The packets of a batch."""

    place: Places
    prior: Prior
    """Where the forward and the backward scans have them."""
    weight: Column
    envelope: Profile
    """Mean energy at each distance from a packet."""
    blur: Scalar
    """Variance of the places' errors, in fringes squared."""


def choose_band(
    power: Spectrum, frequency: Spectrum, ripple: Scalar, grid: OptimalGrid
) -> tuple[Band, Scalar]:
    """From the top of the peak in the batch's mean spectrum; and the noise level under it.

    The wings are crossed at other speeds than the peak, up to ``ripple`` away.
    """
    power = shapes.running_median(power, 7)
    last = 1e-3 * (shapes.indices(len(power)) >= len(power) - 2).astype(power.dtype)
    flanks = shapes.band(frequency, 0.45, 0.08), shapes.band(frequency, 1.55, 0.08) + last
    low, high = (dot(flank, power) / flank.sum() for flank in flanks)
    excess = power - low - (high - low) * (frequency - 0.45) / 1.1
    excess = jnp.where(jnp.abs(frequency - 1) < 0.45, excess, 0)
    top = jnp.maximum(divided(excess, excess.max()) - 0.1, 0)
    top = shapes.summing_to_one(jnp.where(excess.max() <= 0, 1, top))
    centre = dot(top, frequency)
    rms = jnp.sqrt(dot(top, (frequency - centre) ** 2))
    half_width = jnp.maximum(grid.band_sigma * rms, grid.least_half_width) + ripple
    half_width = jnp.minimum(half_width, grid.most_half_width)
    centre = jnp.clip(centre, 1 - constants.LARGEST_SHIFT, 1 + constants.LARGEST_SHIFT)
    return Band(centre, half_width), jnp.sqrt(low) * jnp.sqrt(high)


def demodulate(
    spectra: Complex[Array, "scan frequency"], band: Band, grid: OptimalGrid
) -> Complex[Array, "scan half_step"]:
    """The narrow band's complex amplitude, twice in each step."""
    n_folds, length = -(-len(grid.padded_frequency) // 2), 2 * grid.n_steps
    gain = shapes.band_amplitude(grid.padded_frequency, *band)
    gain = gain * jnp.sqrt(4 / grid.stride / grid.unit_energy)
    # Folding a spectrum onto itself gives exactly every n-th sample of its inverse FFT.
    padded = jnp.pad(spectra[:, :-1], ((0, 0), (0, n_folds * length + 1 - spectra.shape[1])))
    folds = jnp.split(padded, n_folds, axis=1)
    return jnp.fft.ifft(reduce(jnp.add, (gain[at] * fold for at, fold in enumerate(folds))))


def step_weights(band: Band, grid: OptimalGrid) -> Float[Array, "sample step"]:
    """Each sample's share in each step, as the narrow band spreads its energy."""
    gain = shapes.band_amplitude(grid.padded_frequency.ravel(), *band)
    kernel = shapes.squared(jnp.fft.fft(gain))
    kernel = shapes.summing_to_one(kernel + jnp.roll(kernel, grid.stride // 2))
    lags = np.arange(len(grid.taper))[:, None] - grid.stride * np.arange(grid.n_steps)
    return kernel[(lags % len(kernel)).astype(np.int32)]


def by_opd(steps: Steps, backward: Mask) -> Steps:
    """Turn the backward scans round."""
    return jnp.where(backward[:, None], steps[:, ::-1], steps)


def find(
    track: Track,
    template: Profile,
    prior: Prior | None,
    usable: Mask,
    backward: Mask,
    grid: OptimalGrid,
) -> Found:
    """Fit the template at each step, by least squares, to the energy that the flux there allows.

    A bright moment is then no likelier than another. ``template`` is the expected energy.
    """
    typical = dot(template, shapes.summing_to_one(template))
    # The unit cancels. It only keeps the values near 1, for bright fringes and for faint ones.
    unit = typical + divided(sums(track.response).sum(), sums(track.response / track.cell).sum())
    noise, signal = track.cell * (track.cells_per_step / unit), typical / unit
    variance = (
        noise**2 + 2 * noise * signal * track.response + (constants.SHAPE_ERROR * signal) ** 2
    )
    gain = track.cells_per_step * track.response / variance
    shape = template / template.max()
    precision = shapes.slid(gain * track.response, shape**2)
    precision += 1e-3 * precision.max(axis=1, keepdims=True)
    match = jnp.maximum(shapes.slid(gain * track.energy / unit, shape), 0)
    fitted = divided(match, precision)
    score = match * fitted / 2

    members = jnp.stack([usable & ~backward, usable & backward]).astype(score.dtype)
    if prior is None:
        share = grid.within / grid.within[0].sum()
        usual = sums(score * by_direction(share, backward))
        relative = dot(members, score / (usual[:, None] + 1))
        prior = _over_peak(grid.within * (relative - sums(relative * share)[:, None]))
    else:
        # A packet as strong as the batch's, or now and then of any strength.
        height = template.max() / unit
        certainty = precision / (1 + precision * (constants.STRENGTH_ERROR * height) ** 2)
        score -= jnp.minimum(certainty * (fitted - height) ** 2 / 2, constants.ODD_STRENGTH)
    evidence = score + log_prior(prior, backward, grid)
    place = jax.vmap(first_maximum)(evidence)
    posterior = jnp.exp(jnp.maximum(evidence - evidence.max(axis=1, keepdims=True), -40))
    posterior = posterior / sums(posterior)[:, None]

    weight = shapes.summing_to_one(jnp.where(usable, shapes.at_place(precision, place), 0))
    # A wing that falls in a fade says little about the envelope.
    trust = 1 / (1 + (track.cell / shapes.at_place(track.cell, place)[:, None]) ** 2)
    seen = shapes.stacked(trust * track.response, place, weight)
    envelope = shapes.stacked(trust * track.energy, place, weight)
    near = shapes.stacked(posterior, place, weight) * shapes.core(grid.offset, grid.cores[0])
    found = Found(
        place=place,
        prior=_over_peak(smoothed(dot(members, posterior))),
        weight=weight,
        envelope=envelope / jnp.maximum(seen, 0.2 * seen.max()),
        blur=dot(near, grid.offset**2) / near.sum(),
    )
    return _centred(found)


def log_prior(
    prior: Prior, backward: Mask, grid: OptimalGrid, floor: float = constants.PRIOR_FLOOR
) -> Steps:
    """For each scan, that of its direction. No packet lies in the padding."""
    density = (prior + floor) * grid.within
    return by_direction(jnp.log(density / density.sum(axis=1, keepdims=True)), backward)


def by_direction(both: Prior, backward: Mask) -> Steps:
    """For each scan, the first row if it runs forward and the second if it runs backward."""
    return jnp.where(backward[:, None], both[1], both[0])


def smoothed(values: Array) -> Array:
    """Over three steps."""
    padded = jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(1, 1)])
    return (padded[..., :-2] + padded[..., 2:]) / 4 + values / 2


def as_template(envelope: Profile) -> Profile:
    """Cut the noise of the wings off an envelope. One without energy gives a flat template."""
    body = jnp.maximum(envelope - 0.04 * envelope.max(), 0)
    return jnp.where(envelope.max() <= constants.LEAST_ENERGY, constants.LEAST_ENERGY, body)


def quartile(envelope: Profile, grid: OptimalGrid) -> Scalar:
    """The distance that holds three quarters of the energy, in fringes."""
    shape, middle = shapes.summing_to_one(as_template(envelope)), len(envelope) // 2
    outside = jnp.abs(shapes.indices(len(shape)) - middle) > shapes.indices(middle + 1)[:, None]
    beyond = sums(jnp.where(outside, shape, 0))
    return (shapes.edge((0.25 - beyond) / 0.1) ** 2).sum() * grid.offset[middle + 1]


def least_core(envelope: Profile, grid: OptimalGrid) -> Scalar:
    """The half-width that the packet's body needs."""
    needed = constants.CORE_OVER_QUARTILE * quartile(envelope, grid)
    return jnp.clip(needed, grid.cores[0], grid.cores[-1])


def _centred(found: Found) -> Found:
    """With the places moved from wherever the search took hold to the middle of the energy."""
    shape, last = shapes.summing_to_one(as_template(found.envelope)), found.prior.shape[1] - 1
    steps = (shapes.indices(len(shape)) - last).astype(shape.dtype)
    shift = jnp.round(dot(shape, steps)).astype(jnp.int32)
    return found._replace(
        place=jnp.clip(found.place + shift, 0, last),
        prior=jnp.roll(found.prior, shift, axis=1),
        envelope=jnp.roll(found.envelope, -shift),
    )


def _over_peak(density: Prior) -> Prior:
    density = jnp.maximum(density, 0)
    return divided(density, density.max(axis=1, keepdims=True))
