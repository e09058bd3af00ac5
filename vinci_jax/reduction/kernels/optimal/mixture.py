"""Which scans hold fringes: the batch as a mixture of scans with and without."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from vinci_jax.reduction import tuning as constants
from vinci_jax.reduction.kernels.constants import Scalar
from vinci_jax.reduction.kernels.optimal.search import Track
from vinci_jax.reduction.kernels.optimal.shapes import Profile, Steps, divided, dot, slid, sums
from vinci_jax.reduction.kernels.selection import Column


class Mixture(NamedTuple):
    """What is known of the lost scans."""

    probability: Column
    """That a scan holds fringes."""
    lost_share: Scalar
    relative_err: Scalar
    """What the doubt about that share does to μ²."""


def fit_mixture(
    track: Track, template: Profile, log_prior: Steps, piston: Scalar, weight: Column
) -> Mixture:
    """From the energy in the packet's body alone, which stands far higher above the noise.

    Every place is weighed by its prior, so a peak of noise counts for what it is worth.
    """
    seen, cells, signal, cross = _body_energy(track, template)
    # A gamma density of mean 1, with Stirling's series, over the root's Jacobian.
    log_seen = jnp.log(seen)
    without = cells * (log_seen - seen + 1) + 0.5 * (jnp.log(cells) - log_seen) - 1 / (12 * cells)
    against, scatter = log_prior - without, jnp.hypot(piston, constants.BODY_SCATTER)
    shares, prior = (
        each.astype(np.float32) for each in (constants.LOST_SHARES, constants.LOST_PRIOR)
    )
    usable, root, amplitude = weight > 0, jnp.sqrt(seen), jnp.ones_like(piston)
    for _ in range(constants.LOST_ITERATIONS):
        mean = 1 + amplitude * signal
        variance = 1 / cells + amplitude * cross + (scatter * amplitude * signal) ** 2
        # The square root of a non-central χ² is nearly normal.
        spread = jnp.minimum(variance / (4 * mean), mean / 2)
        evidence = -0.5 * (root - jnp.sqrt(mean - spread)) ** 2 / spread + against
        best = evidence.max(axis=1, keepdims=True)
        places = jnp.exp(jnp.maximum(evidence - best, -60)) * (0.5 * jnp.sqrt(spread) / spread)
        ratio = jnp.exp(jnp.clip(best[:, 0] + jnp.log(sums(places)), -30, 30))
        # Both sides are divided by the larger, so that their logs stay small and exact.
        with_fringes = (1 - shares[:, None]) * jnp.minimum(ratio, 1)
        either = shares[:, None] * jnp.minimum(1 / ratio, 1) + with_fringes
        odds = jax.nn.softmax(sums(jnp.where(usable, jnp.log(either), 0)) + np.log(prior))
        probability = dot(odds, with_fringes / either)
        trust = jnp.where(usable, probability / sums(places), 0)[:, None] * places
        trust = trust * signal / variance
        amplitude = jnp.clip(
            divided(sums(trust * (seen - 1)).sum(), sums(trust * signal).sum()), 0.3, 10
        )
    present = dot(with_fringes / either, weight)
    relative = present / dot(odds, present) - 1
    return Mixture(probability, dot(odds, shares), jnp.sqrt(dot(odds, relative**2)))


def _body_energy(track: Track, template: Profile) -> tuple[Steps, Steps, Steps, Steps]:
    """For a packet at each step, over the noise's mean: the energy, the cells that it is summed
    over, and the mean and the variance that fringes add."""
    top = template.max()
    shape, cell = template / (template + 0.5 * top), jnp.clip(track.cell / top, 1e-6, 1e9)
    # Each scan's weighted noise peaks at 1. A scan without light gets equal weights.
    noise = track.response / (cell + track.response)
    peak = noise.max(axis=1, keepdims=True)
    noise = jnp.where(peak <= 0, 1, divided(noise, peak))
    gain = noise / cell
    tiny = 1e-3 / noise.shape[1] * sums(noise)[:, None]
    empty = (slid(noise, shape) + tiny) * track.cells_per_step
    empty_variance = (slid(noise**2, shape**2) + tiny**2) * track.cells_per_step
    return (
        jnp.clip(1 + slid(gain * track.energy / top, shape) / empty, 1e-3, 1e9),
        jnp.maximum(empty**2 / empty_variance, 1),
        slid(gain * track.response, shape * template / top) / empty,
        2 * slid(gain * track.response * noise, shape**2 * template / top) / empty**2,
    )
