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
from vinci_jax.reduction.kernels.selection import Column, Mask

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


def above_dark(batch: Batch, level: Float[Array, "signal sample"]) -> Light:
    """The batch as the other functions take it."""
    complete = jnp.isfinite(batch.sum(axis=2).sum(axis=1))
    share = complete.astype(batch.dtype)
    counts = [jnp.where(complete[:, None], batch[:, at] - level[at], 0) for at in range(4)]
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
    on: Light, dark: Float[Array, "signal frequency"], kappa: Float[Array, "2 2"], grid: OptimalGrid
) -> Filtered:
    """Wiener filters, which allow for any colour of noise and however fast a flux.

    One sum of the four signals holds neither fringes nor flux. All that a photometric signal
    shares with that sum is its own noise.
    """
    n_samples = len(grid.taper)
    gains = 1 / jnp.sqrt(kappa[:, 0] * kappa[:, 1])
    weights = jnp.concatenate([gains, -dot(gains, kappa)])
    some = sampled(on.share > 0)
    empty = cosines.transform(mixed(weights, [each[some] for each in on.counts]))
    modes = [cosines.transform(each) for each in on.counts[2:]]
    total = jnp.stack([cosines.mean_product(x[some], x[some], n_samples) for x in modes])
    shared = jnp.stack([cosines.mean_product(x[some], empty, n_samples) for x in modes])
    in_dark = jnp.repeat(dark[2:], 2, axis=1)[:, :n_samples]
    spectra = jnp.stack([total, shared / weights[2:, None], in_dark])
    total, noise, in_dark = dot(spectra, grid.smoothing.T)
    filters = _wiener_filters(total, jnp.maximum(noise, constants.DARK_SHARE * in_dark))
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
    floor = jnp.maximum(running_median(filtered.noise), 0)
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
    least = grid.flux_floor * sums(product) / n_samples + constants.FLOOR_SIGMA * uncertain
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


def _wiener_filters(total: Modes, noise: Modes) -> Modes:
    gain = jnp.clip(1 - noise / (total + 1e-30), 1e-6, 1)
    gain = jnp.maximum(gain - constants.LEAST_PASSED**2 * (1 - gain) / gain, 0)
    return jnp.pad(gain[:, 1:], ((0, 0), (1, 0)), constant_values=1)
