"""The fringes' energy along each scan; where its packet is; and the batch's mean envelope."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from vinci_jax.reduction import tuning as constants
from vinci_jax.reduction.reference.numerics import convolve, softmax
from vinci_jax.reduction.reference.optimal import shapes
from vinci_jax.reduction.reference.optimal.shapes import (
    Column,
    Mask,
    Places,
    Profile,
    Scans,
    Spectrum,
    Steps,
)
from vinci_jax.reduction.tuning import OptimalGrid


class Band(NamedTuple):
    """The narrow band, which holds all but the fringes' side bands."""

    centre: float
    half_width: float


class Track(NamedTuple):
    """The scans at each step, in the order of OPD. Energies are in units of μ²."""

    energy: Steps
    """In the narrow band, above the noise."""
    response: Steps
    """The share of a packet's energy that would be seen there."""
    cell: Steps
    """The noise's energy in one cell of time and frequency."""
    cells_per_step: float


class Found(NamedTuple):
    """The packets of a batch."""

    place: Places
    prior: Float[np.ndarray, "2 step"]
    """Where the forward and the backward scans have them."""
    weight: Column
    envelope: Profile
    """Mean energy at each distance from a packet."""
    blur: float
    """Variance of the places' errors, in fringes squared."""


def choose_band(
    power: Spectrum, frequency: Spectrum, ripple: float, grid: OptimalGrid
) -> tuple[Band, float]:
    """From the top of the peak in the batch's mean spectrum; and the noise level under it.

    The wings are crossed at other speeds than the peak, up to ``ripple`` away.
    """
    power = shapes.running_median(power, 7)
    flanks = [shapes.band(frequency, centre, 0.08) for centre in (0.45, 1.55)]
    flanks[1][-2:] += 1e-3
    low, high = (flank @ power / flank.sum() for flank in flanks)
    excess = (power - low - (high - low) * (frequency - 0.45) / 1.1) * (
        np.abs(frequency - 1) < 0.45
    )
    top = np.maximum(excess - 0.1 * excess.max(), 0) + 1e-30
    centre = top @ frequency / top.sum()
    rms = np.sqrt(top @ (frequency - centre) ** 2 / top.sum())
    half_width = np.maximum(grid.band_sigma * rms, grid.least_half_width) + ripple
    half_width = np.minimum(half_width, grid.most_half_width)
    centre = np.clip(centre, 1 - constants.LARGEST_SHIFT, 1 + constants.LARGEST_SHIFT)
    return Band(centre, half_width), np.sqrt(low * high)


def demodulate(
    fringes: Scans, band: Band, grid: OptimalGrid
) -> Complex[np.ndarray, "scan half_step"]:
    """The narrow band's complex amplitude, twice in each step."""
    frequency = grid.padded_frequency.ravel()
    gain = np.sqrt(shapes.band(frequency, *band)) * (np.arange(len(frequency)) < len(frequency) / 2)
    analytic = np.fft.ifft(np.fft.fft(fringes, len(frequency)) * gain)
    return analytic[:, :: grid.stride // 2] * np.sqrt(grid.stride / grid.unit_energy)


def blurred(values: Scans, band: Band, grid: OptimalGrid) -> Steps:
    """At each step, as the narrow band spreads the energy of each moment."""
    kernel = np.abs(np.fft.fft(np.sqrt(shapes.band(grid.padded_frequency.ravel(), *band)))) ** 2
    spectra = np.fft.rfft(values, len(kernel)) * np.fft.rfft(kernel / kernel.sum())
    halves = np.fft.irfft(spectra)[..., :: grid.stride // 2]
    return (halves[..., ::2] + halves[..., 1::2]) / 2


def by_opd(steps: np.ndarray, backward: Mask) -> np.ndarray:
    """Turn the backward scans round."""
    return np.where(backward[:, None], steps[:, ::-1], steps)


def find(
    track: Track,
    template: Profile,
    prior: np.ndarray | None,
    usable: Mask,
    backward: Mask,
    grid: OptimalGrid,
) -> Found:
    """Fit the template at each step, by least squares, to the energy that the flux there allows.

    A bright moment is then no likelier than another. ``template`` is the expected energy.
    """
    typical = template @ template / template.sum()
    noise = track.cell * track.cells_per_step
    variance = (
        noise**2 + 2 * noise * typical * track.response + (constants.SHAPE_ERROR * typical) ** 2
    )
    gain = track.cells_per_step * track.response / (variance + 1e-30)
    shape = template / template.max()
    precision = shapes.slid(gain * track.response, shape**2)
    precision += 1e-3 * precision.max(axis=1, keepdims=True) + 1e-30
    fitted = np.maximum(shapes.slid(gain * track.energy, shape), 0) / precision
    score = fitted**2 * precision / 2

    members = np.stack([usable & ~backward, usable & backward]).astype(float)
    if prior is None:
        within = grid.within > 0
        usual = score.mean(axis=1, keepdims=True, where=within[backward.astype(int)])
        relative = members @ (score / (usual + 1))
        prior = _over_peak(within * (relative - relative.mean(axis=1, keepdims=True, where=within)))
    else:
        # A packet as strong as the batch's, or now and then of any strength.
        doubt = 1 / precision + (constants.STRENGTH_ERROR * template.max()) ** 2
        score -= np.minimum((fitted - template.max()) ** 2 / (2 * doubt), constants.ODD_STRENGTH)
    evidence = score + log_prior(prior, backward, grid)
    place, posterior = evidence.argmax(axis=1), softmax(evidence)

    weight = usable * shapes.at_place(precision, place)
    weight /= weight.sum()
    # A wing that falls in a fade says little about the envelope.
    trust = 1 / (1 + (track.cell / shapes.at_place(track.cell, place)[:, None]) ** 2)
    seen = shapes.stacked(trust * track.response, place, weight)
    envelope = shapes.stacked(trust * track.energy, place, weight)
    envelope /= np.maximum(seen, 0.2 * seen.max())
    near = shapes.stacked(posterior, place, weight) * shapes.core(grid.offset, grid.cores[0])
    prior = _over_peak(convolve(members @ posterior, np.array([0.25, 0.5, 0.25])))
    return _centred(Found(place, prior, weight, envelope, near @ grid.offset**2 / near.sum()))


def log_prior(
    prior: np.ndarray, backward: Mask, grid: OptimalGrid, floor: float = constants.PRIOR_FLOOR
) -> Steps:
    """For each scan, that of its direction. No packet lies in the padding."""
    density = (prior + floor) * grid.within
    return np.log(density / density.sum(axis=1)[:, None])[backward.astype(int)]


def as_template(envelope: Profile) -> Profile:
    """Cut the noise of the wings off an envelope. One without energy gives a flat template."""
    if envelope.max() <= constants.LEAST_ENERGY:
        return np.full_like(envelope, constants.LEAST_ENERGY)
    return np.maximum(envelope - 0.04 * envelope.max(), 0)


def quartile(envelope: Profile, grid: OptimalGrid) -> float:
    """The distance that holds three quarters of the energy, in fringes."""
    shape = as_template(envelope)
    by_distance = np.bincount(np.abs(np.arange(1 - grid.n_steps, grid.n_steps)), shape)
    beyond = 1 - np.cumsum(by_distance) / shape.sum()
    return shapes.edge((0.25 - beyond) / 0.1).sum() * grid.stride / grid.samples_per_fringe


def least_core(envelope: Profile, grid: OptimalGrid) -> float:
    """The half-width that the packet's body needs."""
    needed = constants.CORE_OVER_QUARTILE * quartile(envelope, grid)
    return np.clip(needed, grid.cores[0], grid.cores[-1])


def _centred(found: Found) -> Found:
    """With the places moved from wherever the search took hold to the middle of the energy."""
    shape, n_steps = as_template(found.envelope), found.prior.shape[1]
    shift = round(np.nan_to_num(shape @ np.arange(1 - n_steps, n_steps) / shape.sum()))
    return found._replace(
        place=np.clip(found.place + shift, 0, n_steps - 1),
        prior=np.roll(found.prior, shift, axis=1),
        envelope=np.roll(found.envelope, -shift),
    )


def _over_peak(density: np.ndarray) -> np.ndarray:
    density = np.maximum(density, 0)
    return density / (density.max(axis=1, keepdims=True) + 1e-30)
