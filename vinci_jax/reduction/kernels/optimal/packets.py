"""The first half of the estimator: the noise of a batch, and where its packets are."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from vinci_jax.reduction import tuning as constants
from vinci_jax.reduction.kernels.constants import Scalar
from vinci_jax.reduction.kernels.optimal import search, shapes
from vinci_jax.reduction.kernels.optimal.noise import (
    Lines,
    Noise,
    Sample,
    fit_noise,
    line_spectrum,
    sample_blanked,
    sample_whole,
)
from vinci_jax.reduction.kernels.optimal.photometry import Combined
from vinci_jax.reduction.kernels.optimal.shapes import Places, Scans, Steps, dot, sums
from vinci_jax.reduction.kernels.selection import Mask
from vinci_jax.reduction.tuning import OptimalGrid


class Packets(NamedTuple):
    """A batch's scans, normalised and searched."""

    fringes: Scans
    backward: Mask
    quiet: Mask
    """Complete, and without a glitch."""
    band: search.Band
    response: Steps
    """The share of a packet's energy that would be seen, with the side bands that fades make."""
    turn: Steps
    """The energy times its frequency's distance from the narrow band's centre."""
    exposure: Float[Array, "2 scan step"]
    """What multiplies the steady noise, and the noise that follows the light."""
    noise: Noise
    """With the lines."""
    track: search.Track
    found: search.Found


def find_packets(
    scans: Combined,
    dark: Sample,
    lines: Lines,
    backward: Mask,
    speed: Float[Array, "2 sample"],
    grid: OptimalGrid,
) -> Packets:
    """Search with a rough noise, measure the noise away from the packets, and search again."""
    stride, n_steps = grid.stride, grid.n_steps
    scale = grid.taper**2 / (scans.product + scans.least[:, None])
    fringes = scans.signal * jnp.sqrt(scale)
    padded = jnp.fft.rfft(fringes, stride * n_steps)
    frequency = grid.padded_frequency.ravel()[: padded.shape[1]]
    totals = sums(scale)
    weight = jnp.where(scans.valid, 1 / totals, 0)
    weight = shapes.summing_to_one(weight / weight.max())
    band, level = search.choose_band(
        dot(weight, shapes.squared(padded)), frequency, jnp.ptp(speed) / 2, grid
    )
    step_weights = search.step_weights(band, grid)
    steady, lit = (
        search.by_opd(dot(x, step_weights), backward) for x in (scale, scale * scans.light)
    )
    seen = scale * scans.product
    whole = search.by_opd(dot(seen, grid.to_steps), backward)
    response = search.by_opd(dot(jnp.sqrt(seen), grid.to_steps) ** 2, backward)
    rough = sums(scans.rough_noise[0] * steady + scans.rough_noise[1] * lit)
    power, turn = _power_and_turn(search.demodulate(padded, band, grid), band, grid)
    power, turn = search.by_opd(power, backward), search.by_opd(turn, backward)
    narrow = shapes.band(grid.frequency, *band)
    cells = stride * narrow.sum() / len(grid.taper)

    def track_for(variances: Float[Array, " 2"]) -> search.Track:
        cell = (variances[0] * steady + variances[1] * lit) * (2 / grid.unit_energy)
        floored = jnp.maximum(cell, constants.LEAST_ENERGY)
        return search.Track(power - cells * cell, response, floored, cells)

    track = track_for(scans.rough_noise * (level / (stride * dot(weight, rough))))
    mu2 = dot(weight, sums(track.energy)) / dot(weight, sums(response)) * grid.within[0].sum()
    template = jnp.maximum(mu2, constants.LEAST_ENERGY) * shapes.summing_to_one(grid.first_template)
    first = search.find(track, template, None, weight > 0, backward, grid)

    noise, quiet = _measure_noise(scans, dark, lines, first, backward, band, grid)
    in_band = dot(noise.spectra, narrow) / narrow.sum()
    track = track_for(jnp.maximum(in_band, 1e-3 * scans.rough_noise))
    template = search.as_template(first.envelope)
    found = search.find(track, template, first.prior, quiet & (weight > 0), backward, grid)
    exposure = jnp.stack([steady, lit])
    return Packets(fringes, backward, quiet, band, whole, turn, exposure, noise, track, found)


def packet_samples(place: Places, backward: Mask, grid: OptimalGrid) -> Int[Array, " scan"]:
    """The sample at each packet."""
    return jnp.where(backward, grid.n_steps - 1 - place, place) * grid.stride + grid.stride // 4


def sample_cores(centre: Int[Array, " scan"], half_width: Scalar, grid: OptimalGrid) -> Scans:
    """The amplitude of each scan's core, at every sample."""
    offset = (shapes.indices(len(grid.taper)) - centre[:, None]).astype(half_width.dtype)
    return shapes.core_amplitude(offset, half_width * grid.samples_per_fringe)


def _measure_noise(
    scans: Combined,
    dark: Sample,
    lines: Lines,
    found: search.Found,
    backward: Mask,
    band: search.Band,
    grid: OptimalGrid,
) -> tuple[Noise, Mask]:
    n_samples = len(grid.taper)
    half_width, first = (
        search.least_core(found.envelope, grid),
        packet_samples(found.place, backward, grid),
    )
    blank = grid.taper * (1 - sample_cores(first, constants.BLANKED * half_width, grid) ** 2)
    lit, quiet = sample_blanked(scans, blank, first, lines, grid)
    noise = fit_noise(dark, lit, sample_whole(scans, quiet, lit, lines, grid), scans, band, grid)
    middle = sample_cores(jnp.full(1, n_samples // 2, jnp.int32), half_width, grid)
    steady = noise.spectra[0] + line_spectrum(lit.line_variances, lines, middle)
    return noise._replace(spectra=jnp.stack([steady, noise.spectra[1]])), quiet


def _power_and_turn(
    amplitude: Complex[Array, "scan half_step"], band: search.Band, grid: OptimalGrid
) -> tuple[Steps, Steps]:
    """The turn is from the phase that the fringes gain between the two halves of a step."""
    first, second = amplitude[:, ::2], amplitude[:, 1::2]
    phase, pairs = np.pi * grid.stride / grid.samples_per_fringe, second * first.conj()
    carrier = jnp.stack([jnp.cos(phase * band.centre), -jnp.sin(phase * band.centre)]) * 2 / phase
    turn = jnp.tensordot(carrier, jnp.stack([pairs.imag, pairs.real]), 1, precision="highest")
    return shapes.squared(first) + shapes.squared(second), turn
