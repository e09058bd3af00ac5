"""From a scan's four signals to its fringes, and to the flux that multiplies them."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from vinci_jax.reduction import tuning as constants
from vinci_jax.reduction.kernels.batches import Batch
from vinci_jax.reduction.kernels.optimal import shapes
from vinci_jax.reduction.kernels.optimal.shapes import (
    Scans,
    divided,
    dot,
    mean_scan,
    running_median,
    sampled,
    squared,
)
from vinci_jax.reduction.kernels.selection import Column, Mask, masked_median
from vinci_jax.reduction.records import Dark
from vinci_jax.reduction.tuning import OptimalGrid

Spectra = Float[Array, "signal frequency"]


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


def sound_scans(batch: Batch, dark: Dark, kappa: Array, grid: OptimalGrid) -> Mask:
    """The scans that are complete and hold no spike."""
    weights = _empty_sum(kappa)
    empty = mixed(weights, [batch[:, at] for at in range(4)]) - dot(weights, dark.level)
    bends = (empty[:, 2:] - 2 * empty[:, 1:-1] + empty[:, :-2]) ** 2
    mean = dot(bends, grid.recorded[2:]) / (grid.n_recorded - 2)
    complete, height = jnp.isfinite(mean), divided(bends.max(axis=1), mean)
    limit = jnp.maximum(constants.SPIKE_SIGMA**2, 2 * masked_median(height, complete))
    return complete & (height <= limit)


def above_dark(batch: Batch, dark: Dark, sound: Mask) -> Light:
    """The batch as the other functions take it."""
    share = sound.astype(batch.dtype)
    counts = [jnp.where(sound[:, None], batch[:, at] - dark.level[at], 0) for at in range(4)]
    return Light(counts, share / share.sum())


def along_scan(values: Array, grid: OptimalGrid) -> Array:
    """The mean of the recorded samples."""
    return dot(values, grid.recorded / grid.n_recorded)


def varying_spectra(signals: Array, window: Array, grid: OptimalGrid) -> Array:
    """The transform of each scan less its mean."""
    return jnp.fft.rfft((signals - along_scan(signals, grid)[..., None]) * window)


def mean_spectra(light: Light, window: Array, grid: OptimalGrid) -> Spectra:
    """Of each signal, in the units of a white noise's variance."""
    power = squared(varying_spectra(jnp.stack(light.counts, axis=1), window, grid))
    return jnp.tensordot(light.share, power, 1, precision="highest")


def filter_beams(on: Light, in_lines: Spectra, kappa: Array, grid: OptimalGrid) -> Filtered:
    """Wiener filters, which allow for any colour of noise and however fast a flux.

    All that a photometric signal shares with the empty sum is its own noise. Lines would spoil
    that, so their power is the dark's, ``in_lines``.
    """
    weights, some = _empty_sum(kappa), sampled(on.share > 0)
    chosen = [each[some] for each in on.counts]
    signals = jnp.stack([mixed(weights, chosen), *chosen[2:]], axis=1)
    spectra = varying_spectra(signals, grid.flux_window, grid)
    empty, beams = spectra[:, :1], spectra[:, 1:]
    total = mean_scan(squared(beams))
    shared = mean_scan(beams.real * empty.real + beams.imag * empty.imag) / weights[2:, None]
    total, noise, lines = dot(
        jnp.stack([total, running_median(shared), in_lines[2:]]), grid.smoothing.T
    )
    noise = jnp.maximum(noise, 0)
    passed = _wiener_filters(total, noise + constants.LINE_MARGIN * jnp.maximum(lines, 0))
    return Filtered([shapes.filtered(on.counts[2 + x], passed[x]) for x in (0, 1)], passed, noise)


def combine(
    on: Light,
    filtered: Filtered,
    floors: Spectra,
    kappa: Float[Array, "2 2"],
    grid: OptimalGrid,
) -> Combined:
    """Weigh each output by its response over its noise. ``floors`` is the dark less its lines."""
    passed, floor = filtered.passed, filtered.noise
    response = jnp.array([2, -2], kappa.dtype) * jnp.sqrt(kappa[:, 0] * kappa[:, 1])
    readout = dot(floors, grid.fitted) / grid.fitted.sum()
    level = jnp.maximum(dot(floor, grid.fitted) / grid.fitted.sum(), readout[2:])
    flux = [jnp.maximum(each, 0) for each in filtered.beams]
    scan_flux = jnp.stack([along_scan(each, grid) for each in flux], axis=1)
    mean_flux = dot(on.share, scan_flux)
    photon = (level - readout[2:]).sum() / mean_flux.sum() * dot(kappa, mean_flux)
    mix = response / (readout[:2] + photon)
    mix = mix / dot(mix, response)
    leak, lighting = dot(mix, kappa), dot(mix**2, kappa)

    through = leak[:, None] ** 2 * passed * floor
    steady = readout[2:] / level
    error = jnp.sqrt((passed * floor).mean(axis=1))
    product = flux[0] * flux[1]
    uncertain = dot(scan_flux, error[::-1]) + error[0] * error[1]
    mean = along_scan(product, grid)
    roughness = divided(uncertain, jnp.maximum(uncertain, constants.ROUGH_FLUX * mean))
    least = grid.flux_floor * mean + constants.FLOOR_SIGMA * roughness * uncertain
    return Combined(
        signal=mixed(mix, on.counts) - mixed(leak, filtered.beams),
        product=product,
        least=jnp.maximum(least, constants.LEAST_PRODUCT),
        light=mixed(lighting / dot(lighting, mean_flux), flux),
        valid=on.share > 0,
        mix=mix,
        leak=jnp.abs(leak)[:, None] * passed,
        passed_noise=dot(jnp.stack([steady, 1 - steady]), through),
        rough_noise=jnp.stack([dot(mix**2, readout[:2]), dot(mix**2, photon)]),
    )


def mixed(weights: Float[Array, " signal"], signals: list[Scans]) -> Scans:
    """The weighted sum of the first signals."""
    return reduce(jnp.add, (weights[at] * signals[at] for at in range(len(weights))))


def _empty_sum(kappa: Float[Array, "2 2"]) -> Float[Array, " signal"]:
    """The weights under which the four signals hold neither fringes nor flux."""
    gains = 1 / jnp.sqrt(kappa[:, 0] * kappa[:, 1])
    return jnp.concatenate([gains, -dot(gains, kappa)])


def _wiener_filters(total: Spectra, noise: Spectra) -> Spectra:
    gain = jnp.clip(1 - divided(noise, total), 1e-6, 1)
    gain = jnp.maximum(gain - constants.LEAST_PASSED**2 * (1 - gain) / gain, 0)
    return jnp.pad(gain[:, 1:], ((0, 0), (1, 0)), constant_values=1)
