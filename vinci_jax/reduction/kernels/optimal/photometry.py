"""From a scan's four signals to its fringes, and to the flux that multiplies them."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vinci_jax.instrument import optimal as constants
from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.reduction.kernels.kappa import Batch
from vinci_jax.reduction.kernels.optimal import cosines
from vinci_jax.reduction.kernels.optimal.shapes import (
    Scans,
    dot,
    periodogram,
    running_median,
    sampled,
    sums,
)
from vinci_jax.reduction.kernels.selection import Column, Mask, masked_median

Modes = Float[Array, "beam mode"]


class Light(NamedTuple):
    """A batch less the dark level, with zeros for its bad scans."""

    counts: list[Scans]
    share: Column
    """Of each scan in a mean: 0 for a bad one."""


class Filtered(NamedTuple):
    """The two photometric signals."""

    beams: list[Scans]
    passed: Float[Array, "beam frequency"]
    """The filters' gain."""
    noise: Float[Array, "beam frequency"]


class Combined(NamedTuple):
    """The outputs' weighted difference, less their flux."""

    signal: Scans
    """√(PA·PB) times the fringes, and noise."""
    product: Scans
    """PA·PB."""
    least: Column
    """What is added to it before it divides the signal."""
    light: Scans
    """What the signal's photon noise is in proportion to; its mean is 1."""
    valid: Mask
    mix: Float[Array, " output"]
    leak: Float[Array, "beam frequency"]
    """The gain from each photometric signal into the signal."""
    passed_noise: Float[Array, "2 frequency"]
    """The photometry's noise in the signal: its steady part, and that which follows the light."""
    rough_noise: Float[Array, " 2"]
    """The signal's variance in the same two parts, good enough for weights."""


def sound_scans(batch: Batch, level: Float[Array, "signal sample"], kappa: Array) -> Mask:
    """The scans that are complete and hold no spike."""
    weights = _empty_sum(kappa)
    empty = mixed(weights, [batch[:, at] for at in range(4)]) - dot(weights, level)
    bends = (empty[:, 2:] - 2 * empty[:, 1:-1] + empty[:, :-2]) ** 2
    total = sums(bends)
    complete, height = jnp.isfinite(total), bends.max(axis=1) * bends.shape[1] / (total + 1e-30)
    limit = jnp.maximum(constants.SPIKE_SIGMA**2, 2 * masked_median(height, complete))
    return complete & (height <= limit)


def above_dark(batch: Batch, level: Float[Array, "signal sample"], sound: Mask) -> Light:
    """The batch as the other functions take it."""
    share = sound.astype(batch.dtype)
    counts = [jnp.where(sound[:, None], batch[:, at] - level[at], 0) for at in range(4)]
    return Light(counts, share / share.sum())


def dark_spectra(off: Light) -> Float[Array, "signal frequency"]:
    """Through a Hann window, in the units of a white noise's variance."""
    counts = jnp.stack(off.counts, axis=1)
    n_samples = counts.shape[2]
    window = np.sin(np.pi * np.arange(n_samples) / n_samples) ** 2
    window = (window / np.linalg.norm(window)).astype(np.float32)
    power = periodogram((counts - sums(counts)[..., None] / n_samples) * window)
    return jnp.tensordot(off.share, power, 1, precision="highest")


def filter_beams(
    on: Light, in_lines: Float[Array, "signal frequency"], kappa: Array, grid: OptimalGrid
) -> Filtered:
    """Wiener filters, which allow for any colour of noise and however fast a flux.

    All that a photometric signal shares with the empty sum is its own noise. Lines would spoil
    that, so their power is the dark's, ``in_lines``.
    """
    n_samples, weights = len(grid.taper), _empty_sum(kappa)
    some = sampled(on.share > 0)
    empty = cosines.transform(mixed(weights, [each[some] for each in on.counts]))
    modes = [cosines.transform(each) for each in on.counts[2:]]
    total = jnp.stack([cosines.mean_product(x[some], x[some], n_samples) for x in modes])
    shared = jnp.stack([cosines.mean_product(x[some], empty, n_samples) for x in modes])
    lines = jnp.repeat(in_lines[2:], 2, axis=1)[:, :n_samples]
    spectra = jnp.stack([total, running_median(shared / weights[2:, None]), lines])
    total, noise, lines = dot(spectra, grid.smoothing.T)
    noise = jnp.maximum(noise, 0)
    filters = _wiener_filters(total, noise + constants.LINE_MARGIN * jnp.maximum(lines, 0))
    return Filtered(
        beams=[cosines.filtered(each, filters[at]) for at, each in enumerate(modes)],
        passed=filters[:, grid.mode_of_frequency],
        noise=noise[:, grid.mode_of_frequency],
    )


def combine(
    on: Light,
    filtered: Filtered,
    floors: Float[Array, "signal frequency"],
    kappa: Float[Array, "2 2"],
    grid: OptimalGrid,
) -> Combined:
    """Weigh each output by its response over its noise. ``floors`` is the dark less its lines."""
    n_samples, passed = len(grid.taper), filtered.passed
    response = jnp.array([2, -2], kappa.dtype) * jnp.sqrt(kappa[:, 0] * kappa[:, 1])
    floor = filtered.noise
    readout = dot(floors, grid.fitted) / grid.fitted.sum()
    level = jnp.maximum(dot(floor, grid.fitted) / grid.fitted.sum(), readout[2:])
    flux = [jnp.maximum(each, 0) for each in filtered.beams]
    scan_flux = jnp.stack([sums(each) for each in flux], axis=1) / n_samples
    mean_flux = dot(on.share, scan_flux)
    photon = (level - readout[2:]).sum() / mean_flux.sum() * dot(kappa, mean_flux)
    mix = response / (readout[:2] + photon + 1e-12)
    mix = mix / dot(mix, response)
    leak, lighting = dot(mix, kappa), dot(mix**2, kappa)

    through = leak[:, None] ** 2 * passed * floor
    steady = (readout[2:] + 1e-12) / (level + 1e-12)
    error = jnp.sqrt((passed * floor).mean(axis=1))
    product = flux[0] * flux[1]
    uncertain = dot(scan_flux, error[::-1]) + error[0] * error[1]
    mean = sums(product) / n_samples
    sigmas = (
        constants.FLOOR_SIGMA
        * uncertain
        / jnp.maximum(uncertain, constants.ROUGH_FLUX * mean + 1e-30)
    )
    least = grid.flux_floor * mean + sigmas * uncertain
    return Combined(
        signal=mixed(mix, on.counts) - mixed(leak, filtered.beams),
        product=product,
        least=least + 1e-12,
        light=mixed(lighting / dot(lighting, mean_flux), flux),
        valid=on.share > 0,
        mix=mix,
        leak=jnp.abs(leak)[:, None] * passed,
        passed_noise=dot(jnp.stack([steady, 1 - steady]), through),
        rough_noise=jnp.stack([dot(mix**2, readout[:2]) + 1e-12, dot(mix**2, photon)]),
    )


def mixed(weights: Float[Array, " signal"], signals: list[Scans]) -> Scans:
    """The weighted sum of the first signals."""
    return reduce(jnp.add, (weights[at] * signals[at] for at in range(len(weights))))


def _empty_sum(kappa: Float[Array, "2 2"]) -> Float[Array, " signal"]:
    """The weights under which the four signals hold neither fringes nor flux."""
    gains = 1 / jnp.sqrt(kappa[:, 0] * kappa[:, 1])
    return jnp.concatenate([gains, -dot(gains, kappa)])


def _wiener_filters(total: Modes, noise: Modes) -> Modes:
    gain = jnp.clip(1 - noise / (total + 1e-30), 1e-6, 1)
    gain = jnp.maximum(gain - constants.LEAST_PASSED**2 * (1 - gain) / gain, 0)
    return jnp.pad(gain[:, 1:], ((0, 0), (1, 0)), constant_values=1)
