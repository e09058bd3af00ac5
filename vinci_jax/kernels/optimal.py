"""The optimal estimator: each scan's μ², its expected scatter, and whether it holds fringes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from vinci_jax.instrument import optimal as constants
from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.kernels.constants import Scalar
from vinci_jax.kernels.peak import first_maximum
from vinci_jax.kernels.photometry import Signal
from vinci_jax.kernels.selection import Column, Mask
from vinci_jax.kernels.wiener import Beams, Modes

Spectrum = Float[Array, " frequency"]


class Periodogram(NamedTuple):
    """In units of μ². A scan's variance is ``cross · μ² + quadratic ·`` a share of the spectrum."""

    power: Spectrum
    cross: Scalar
    quadratic: Scalar


def locate(
    power: Float[Array, "scan step"], backward: Int[Array, " scan"], valid: Mask
) -> Int[Array, " scan"]:
    """The likeliest step, given where the batch as a whole has its packets."""
    mean = power.mean(axis=1, keepdims=True)
    relative = power / mean
    usable = valid & (mean[:, 0] > 0) & jnp.isfinite(mean[:, 0])
    members = (usable & (backward == way) for way in (0, 1))
    profiles = jnp.stack([jnp.where(each[:, None], relative, 0).sum(axis=0) for each in members])
    excess = jnp.maximum(profiles - profiles.mean(axis=1, keepdims=True), 0)
    prior = jnp.where(excess > 0, excess / excess.max(axis=1, keepdims=True), 0)
    evidence = constants.EVIDENCE * relative + jnp.log(prior + constants.PRIOR_FLOOR)[backward]
    return jax.vmap(first_maximum)(evidence)


def photon_gain(
    noise: Float[Array, " beam"], readout_noise: Float[Array, " signal"], flux: Array
) -> Scalar:
    """Variance for each count, from the noise of the photometric signals."""
    gain = (noise - readout_noise[2:] ** 2).sum() / flux[2:].sum()
    return jnp.where(gain > 0, gain, 0)


def combine(
    scan: Float[Array, "signal trimmed"],
    filtered: Beams,
    filters: Modes,
    kappa: Float[Array, "output beam"],
    readout_noise: Float[Array, " signal"],
    gain: Scalar,
    optimal: OptimalGrid,
) -> tuple[Signal, Signal]:
    """√(PA·PB) times the fringes, with each output weighted by its noise; and its variance."""

    def outputs(beams: Beams) -> Array:
        return kappa[:, :1] * beams[0] + kappa[:, 1:] * beams[1]

    # Photometry that is still above its noise where the filters end reaches the fringes' band.
    passed = filters[:, -constants.LAST_MODES :].mean(axis=1, keepdims=True)
    fringes = scan[:2] - outputs(filtered + passed * (scan[2:] - filtered))
    variance = readout_noise[:2, None] ** 2 + gain * outputs(jnp.maximum(filtered, 0)) + 1e-12
    response = jnp.array([2, -2], kappa.dtype) * jnp.sqrt(kappa[:, 0] * kappa[:, 1])
    mix = response / (variance * optimal.envelope).sum(axis=1)
    first, second = mix / (mix * response).sum()
    return first * fringes[0] + second * fringes[1], first**2 * variance[0] + second**2 * variance[
        1
    ]


def periodogram(
    signal: Signal,
    variance: Signal,
    filtered: Beams,
    recorded: Bool[Array, " trimmed"],
    speed: Scalar,
    optimal: OptimalGrid,
) -> Periodogram:
    """Divide by the photometry as far as is safe, and correct the scan for what is left."""
    product = jnp.maximum(filtered[0], 0) * jnp.maximum(filtered[1], 0)
    inverse = jnp.where(
        recorded, 1 / (product + optimal.flux_floor * (product * optimal.envelope).sum()), 0
    )
    remaining = (product * inverse * optimal.envelope).sum()
    scale = optimal.amplitude**2 * inverse * (speed / remaining / optimal.unit_energy)
    spectrum = jnp.fft.rfft(signal * jnp.sqrt(scale))[:-1]
    noise = variance * scale
    power = (spectrum.real**2 + spectrum.imag**2) * (2 / len(signal))
    return Periodogram(power, 4 * (noise * optimal.envelope).sum(), 2 * (noise**2).sum())


def above_white(
    power: Spectrum, frequency: Spectrum, centre: Scalar | float, half_width: Scalar | float
) -> tuple[Spectrum, Spectrum, Scalar, Scalar]:
    """The band's weights, the power above the white level, that level, and its number of bins."""
    band = jnp.clip((half_width - jnp.abs(frequency - centre)) / constants.EDGE + 0.5, 0, 1)
    beyond = jnp.clip(
        (frequency - centre - half_width - constants.GUARD) / constants.EDGE + 1, 0, 1
    )
    white = (power * beyond).sum() / beyond.sum()
    return band, power - white, white, beyond.sum()


def choose_band(
    spectra: Periodogram,
    frequency: Float[Array, "scan frequency"],
    usable: Mask,
    optimal: OptimalGrid,
) -> tuple[Column, Column, Scalar]:
    """Each scan's band centre and half-width, from scans of the other parity; and the piston."""
    widest = optimal.most_half_width

    def moments(spectrum: Periodogram, frequency: Spectrum) -> Array:
        band, excess, _, _ = above_white(spectrum.power, frequency, 1.0, widest)
        return (
            jnp.stack([(band * excess * (frequency - 1) ** n).sum() for n in range(3)])
            / spectrum.cross
        )

    weighted = jnp.where(usable[:, None], jax.vmap(moments)(spectra, frequency), 0)
    total, first, second = weighted.reshape(-1, 2, 3).sum(axis=0)[::-1].T
    shift = jnp.clip(first / total, -constants.LARGEST_SHIFT, constants.LARGEST_SHIFT)
    shift = jnp.where(total > 0, shift, 0)
    variance = jnp.where(total > 0, jnp.maximum(second / total - shift**2, 0), 1)
    half_width = jnp.clip(optimal.band_sigma * jnp.sqrt(variance), optimal.least_half_width, widest)
    half_width = jnp.minimum(half_width, widest - shift)
    piston = jnp.sqrt(jnp.maximum(variance.mean() - optimal.band_variance, 0))
    pairs = len(usable) // 2
    return (
        jnp.tile(1 + shift, pairs),
        jnp.tile(half_width, pairs),
        jnp.clip(piston, *constants.PISTON_RANGE),
    )


def integrate(
    spectrum: Periodogram, frequency: Spectrum, centre: Scalar, half_width: Scalar
) -> tuple[Scalar, Scalar, Scalar]:
    """The scan's μ², corrected for piston; its white background; its variance without fringes."""
    band, excess, white, n_white = above_white(spectrum.power, frequency, centre, half_width)
    stretch = frequency / centre
    weights = band * stretch * (2 - stretch)
    share = ((weights**2).sum() + weights.sum() ** 2 / n_white) / len(frequency)
    return (weights * excess).sum(), white * weights.sum(), spectrum.quadratic * share


def weigh(
    mu2: Column, cross: Column, empty_variance: Column, piston: Scalar, usable: Mask
) -> tuple[Column, Column]:
    """Each scan's expected variance, and the probability that it holds fringes."""

    def total(values: Column) -> Scalar:
        return jnp.where(usable, values, 0).sum()

    probability, variance, lost = jnp.ones_like(mu2), cross, jnp.array(0.05, mu2.dtype)
    for _ in range(constants.LOST_ITERATIONS):
        weight = probability / variance
        mean = jnp.maximum(total(weight * mu2) / total(weight), 0)
        variance = mean * cross + empty_variance + (piston * mean) ** 2
        against = (mu2 - mean) ** 2 / variance - mu2**2 / empty_variance
        odds = jnp.log((1 - lost) / lost) - 0.5 * (against + jnp.log(variance / empty_variance))
        probability = jax.nn.sigmoid(odds)
        telling = jax.nn.sigmoid(4 * (mean / jnp.sqrt(empty_variance) - constants.TELLING_SIGMA))
        lost = jnp.maximum(total(telling * (1 - probability)) / (total(telling) + 5), 1e-6)
    return variance, probability


def recorded_samples(centre: Int[Array, ""], n_samples: int, n_trimmed: int) -> Array:
    """Which samples of the trimmed scan are not mirror images."""
    index = centre + jnp.arange(n_trimmed, dtype=jnp.int32) - n_trimmed // 2
    return (index >= 0) & (index < n_samples)
