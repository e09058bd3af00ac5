"""The first half of the estimator: the noise of a batch, and where its packets are."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vinci_jax.instrument.observation import Batch
from vinci_jax.reduction import tuning as constants
from vinci_jax.reduction.reference.optimal import search, shapes
from vinci_jax.reduction.reference.optimal.noise import (
    Lines,
    Noise,
    Sample,
    find_lines,
    fit_noise,
    line_spectrum,
    sample_blanked,
    sample_dark,
    sample_whole,
)
from vinci_jax.reduction.reference.optimal.photometry import Combined, combine, dark_spectra
from vinci_jax.reduction.reference.optimal.shapes import Mask, Places, Scans, Steps
from vinci_jax.reduction.tuning import OptimalGrid


class Packets(NamedTuple):
    """A batch's complete scans, normalised and searched."""

    fringes: Scans
    backward: Mask
    quiet: Mask
    """Without a glitch."""
    band: search.Band
    response: Steps
    """The share of a packet's energy that would be seen, with the side bands that fades make."""
    turn: Steps
    """The energy times its frequency's distance from the narrow band's centre."""
    exposure: Float[np.ndarray, "2 scan step"]
    """What multiplies the steady noise, and the noise that follows the light."""
    noise: Noise
    """With the lines."""
    track: search.Track
    found: search.Found


def find_packets(
    on: Batch, off: Batch, kappa: np.ndarray, backward: Mask, speed: np.ndarray, grid: OptimalGrid
) -> Packets:
    """Search with a rough noise, measure the noise away from the packets, and search again."""
    on, off, speed = (shapes.mirrored(each, len(grid.taper)) for each in (on, off, speed))
    in_dark = dark_spectra(off, grid)
    scans = combine(on, in_dark, kappa, grid)
    scale = grid.taper**2 / (scans.product + scans.least[:, None])
    fringes = scans.signal * np.sqrt(scale)
    weight = 1 / scale.sum(axis=1)
    weight /= weight.sum()
    padded = np.abs(np.fft.rfft(fringes, grid.padded_frequency.size)) ** 2
    frequency = grid.padded_frequency.ravel()[: padded.shape[1]]
    band, level = search.choose_band(weight @ padded, frequency, np.ptp(speed) / 2, grid)

    amplitude = search.demodulate(fringes, band, grid)
    early, late = amplitude[:, ::2], amplitude[:, 1::2]
    phase = np.pi * grid.stride / grid.samples_per_fringe
    power, turn, whole, response, steady, lit = (
        search.by_opd(each, backward)
        for each in (
            np.abs(early) ** 2 + np.abs(late) ** 2,
            (late * early.conj() * np.exp(-1j * phase * band.centre)).imag * 2 / phase,
            (scale * scans.product) @ grid.to_steps,
            (np.sqrt(scale * scans.product) @ grid.to_steps) ** 2,
            search.blurred(scale, band, grid),
            search.blurred(scale * scans.light, band, grid),
        )
    )
    exposure, narrow = np.stack([steady, lit]), shapes.band(grid.frequency, *band)
    cells = grid.stride * narrow.sum() / on.shape[2]

    def track_for(variances: np.ndarray) -> search.Track:
        cell = 2 * np.tensordot(variances, exposure, 1) / grid.unit_energy
        floored = np.maximum(cell, constants.LEAST_ENERGY)
        return search.Track(power - cells * cell, response, floored, cells)

    rough = grid.stride * scans.rough_noise @ exposure.sum(axis=2) @ weight
    track = track_for(scans.rough_noise * level / rough)
    mean_response = weight @ response.sum(axis=1) / grid.within[0].sum()
    mu2 = max(weight @ track.energy.sum(axis=1) / mean_response, constants.LEAST_ENERGY)
    template = mu2 * grid.first_template / grid.first_template.sum()
    first = search.find(track, template, None, weight > 0, backward, grid)

    lines = find_lines(in_dark, len(off), scans, grid)
    dark = sample_dark(off, scans.mix, lines, grid)
    noise, quiet = _measure_noise(scans, dark, lines, first, backward, band, grid)
    track = track_for(np.maximum(noise.spectra @ narrow / narrow.sum(), 1e-3 * scans.rough_noise))
    template = search.as_template(first.envelope)
    found = search.find(track, template, first.prior, quiet & (weight > 0), backward, grid)
    return Packets(fringes, backward, quiet, band, whole, turn, exposure, noise, track, found)


def packet_samples(place: Places, backward: Mask, grid: OptimalGrid) -> Places:
    """The sample at each packet."""
    return np.where(backward, grid.n_steps - 1 - place, place) * grid.stride + grid.stride // 4


def sample_cores(centre: Places, half_width: float, grid: OptimalGrid) -> Scans:
    """The core of each scan, at every sample."""
    offset = (np.arange(len(grid.taper)) - centre[:, None]) / grid.samples_per_fringe
    return shapes.core(offset, half_width)


def _measure_noise(
    scans: Combined,
    dark: Sample,
    lines: Lines,
    found: search.Found,
    backward: Mask,
    band: search.Band,
    grid: OptimalGrid,
) -> tuple[Noise, Mask]:
    half_width = search.least_core(found.envelope, grid)
    centre = packet_samples(found.place, backward, grid)
    blank = grid.taper * (1 - sample_cores(centre, constants.BLANKED * half_width, grid))
    lit, quiet = sample_blanked(scans, blank, centre, lines, grid)
    whole = sample_whole(scans, quiet, lit, lines, grid)
    noise = fit_noise(dark, lit, whole, scans, band, grid)
    middle = np.sqrt(sample_cores(np.array([len(grid.taper) // 2]), half_width, grid))
    noise.spectra[0] += line_spectrum(lit.line_variances, lines, middle)
    return noise, quiet
