"""Windows along a scan and bands in its spectrum, and moves between a scan and its packet.

Filters use the cosine transform, which mirrors a scan so that no end wraps onto a start.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from vinci_jax.reduction import tuning as constants
from vinci_jax.reduction.kernels.constants import Scalar
from vinci_jax.reduction.kernels.selection import Column, Mask

Scans = Float[Array, "scan sample"]
Steps = Float[Array, "scan step"]
Spectrum = Float[Array, " frequency"]
Profile = Float[Array, " offset"]
Places = Int[Array, " scan"]

dot = partial(jnp.matmul, precision="highest")


def sums(values: Array) -> Array:
    """Over the last axis. On a CPU, XLA's own sum of a product takes ten times as long."""
    return dot(values, jnp.ones(values.shape[-1], values.dtype))


def divided(numerator: Array, denominator: Array) -> Array:
    """Divide, and give 0 where the denominator is not positive. A NaN stays a NaN."""
    is_empty = denominator <= 0
    return jnp.where(is_empty, 0, numerator / jnp.where(is_empty, 1, denominator))


def running_count(mask: Mask) -> Int[Array, " scan"]:
    """Count the scans under the mask up to each one. ``cumsum`` would lower to a loop for CUDA."""
    return jax.lax.associative_scan(jnp.add, mask.astype(jnp.int32))


def edge(x: Array) -> Array:
    """An amplitude that falls from 1 at -1 to 0 at +1. Its square is about a half at 0."""
    return 1 - jnp.clip(0.5 * x + 0.5, 0, 1) ** 2


def core_amplitude(offset: Array, half_width: Array) -> Array:
    """What multiplies the signal at each distance from the packet."""
    return edge((jnp.abs(offset) * (1 / half_width) - 1) / constants.SOFTNESS)


def core(offset: Array, half_width: Array) -> Array:
    """The weight of the energy there."""
    return core_amplitude(offset, half_width) ** 2


def band_amplitude(frequency: Array, centre: Scalar | float, half_width: Array | float) -> Array:
    """What multiplies the spectrum at each frequency."""
    return edge((jnp.abs(frequency - centre) - half_width) / constants.EDGE)


def band(frequency: Array, centre: Scalar | float, half_width: Array | float) -> Array:
    """The weight of the power there."""
    return band_amplitude(frequency, centre, half_width) ** 2


def placed(profile: Profile, place: Places) -> Steps:
    """A profile along each scan, centred on the scan's packet."""
    centred = _at_each_step(profile)
    return dot((place[:, None] == indices(len(centred))).astype(profile.dtype), centred)


def stacked(values: Steps, place: Places, weight: Column) -> Profile:
    """The weighted sum of the scans, with their packets brought together."""
    n_steps = values.shape[1]
    by_place = dot(jnp.where(place == indices(n_steps)[:, None], weight, 0), values)
    # Read in rows that are one shorter, each row of the padded matrix moves on by one.
    skewed = jnp.pad(by_place[::-1], ((0, 0), (0, n_steps))).ravel()[:-n_steps]
    return skewed.reshape(n_steps, 2 * n_steps - 1).sum(axis=0)


def slid(values: Steps, profile: Profile) -> Steps:
    """The sum of a scan under a profile, with the profile centred on each step in turn."""
    return dot(values, _at_each_step(profile).T)


def at_place(values: Steps, place: Places) -> Column:
    """Each scan's value at its packet."""
    return sums(jnp.where(indices(values.shape[1]) == place[:, None], values, 0))


def running_median(spectra: Array, n_bins: int = constants.MEDIAN_BINS) -> Array:
    """Along the last axis: a spectrum without its lines. Counting is faster than sorting."""
    length = spectra.shape[-1]
    index = np.pad(np.arange(length, dtype=np.int32), n_bins // 2, "reflect")
    near = spectra[..., np.lib.stride_tricks.sliding_window_view(index, length)]
    below = sum((near[..., at : at + 1, :] < near).astype(jnp.int32) for at in range(n_bins))
    return jnp.where(below <= n_bins // 2, near, -jnp.inf).max(axis=-2)


def periodogram(signals: Array, length: int | None = None) -> Array:
    """Along the last axis. White noise gives its variance times the number of samples."""
    return squared(jnp.fft.rfft(signals, length))


def squared(values: Array) -> Array:
    """The squared modulus."""
    return values.real**2 + values.imag**2


def inverse(matrix: Float[Array, "term term"]) -> tuple[Array, Scalar]:
    """Of a small positive definite matrix, by sweeping; and the log of its determinant.

    JAX's batched LAPACK calls can deadlock on a CPU when several threads launch programs.
    """
    pivots = []
    for unit in np.eye(len(matrix), dtype=np.float32):
        row = dot(unit, matrix)
        pivots.append(dot(unit, row))
        scaled = jnp.where(unit > 0, -1, row) / pivots[-1]
        rest = matrix - row[:, None] * scaled
        matrix = jnp.where(unit[:, None] > 0, scaled, jnp.where(unit > 0, scaled[:, None], rest))
    return -matrix, jnp.log(jnp.stack(pivots)).sum()


def indices(length: int) -> Int[Array, " index"]:
    """0, 1, 2… in 32 bits."""
    return jnp.arange(length, dtype=jnp.int32)


def sampled(mask: Mask, count: int = constants.N_SAMPLED) -> Int[Array, " sampled"]:
    """Scans that are evenly spread over those under the mask."""
    passed = running_count(mask)
    ranks = (2 * indices(count) + 1) * passed[-1] // (2 * count)
    return jnp.minimum((passed <= ranks[:, None]).sum(axis=1, dtype=jnp.int32), len(mask) - 1)


def mean_scan(values: Array) -> Array:
    """The mean over the first axis."""
    share = jnp.full(len(values), 1 / len(values), values.dtype)
    return jnp.tensordot(share, values, 1, precision="highest")


def summing_to_one(weight: Column) -> Column:
    """Weights as shares."""
    return weight / weight.sum()


def _at_each_step(profile: Profile) -> Float[Array, "centre step"]:
    n_steps = (len(profile) + 1) // 2
    return profile[indices(n_steps) - indices(n_steps)[:, None] + (n_steps - 1)]


def filtered(signals: Scans, gains: Spectrum) -> Scans:
    """The signals, of an even length, with each frequency multiplied by its gain."""
    n_samples, n_pairs = signals.shape[1], len(gains)
    twiddles = np.exp(-0.5j * np.pi * np.arange(n_pairs) / n_samples).astype(np.complex64)
    # A complex value holds two cosine modes: k in its real part, and n - k in its imaginary part.
    modes = jnp.fft.rfft(jnp.concatenate([signals[:, ::2], signals[:, ::-2]], axis=1)) * twiddles
    of_mode = jnp.repeat(gains, 2)[1:]
    kept = jax.lax.complex(modes.real * of_mode[:n_pairs], modes.imag * of_mode[::-1][:n_pairs])
    folded = jnp.fft.irfft(kept * twiddles.conj(), n_samples)
    pairs = jnp.stack([folded[:, : n_pairs - 1], folded[:, ::-1][:, : n_pairs - 1]], axis=-1)
    return pairs.reshape(signals.shape)
