"""Which scans hold fringes: the batch as a mixture of scans with and without."""

from typing import NamedTuple

import numpy as np

from vinci_jax.reduction import tuning as constants
from vinci_jax.reduction.reference.numerics import log_gamma, log_sum_exp, softmax
from vinci_jax.reduction.reference.optimal.search import Track
from vinci_jax.reduction.reference.optimal.shapes import Column, Profile, Steps, slid


class Mixture(NamedTuple):
    """What is known of the lost scans."""

    probability: Column
    """That a scan holds fringes."""
    lost_share: float
    relative_err: float
    """What the doubt about that share does to μ²."""


def fit_mixture(
    track: Track, template: Profile, log_prior: Steps, piston: float, weight: Column
) -> Mixture:
    """From the energy in the packet's body alone, which stands far higher above the noise.

    Every place is weighed by its prior, so a peak of noise counts for what it is worth.
    """
    top = template.max()
    shape, cell = template / (template + 0.5 * top), np.clip(track.cell, 1e-6 * top, 1e9 * top)
    gain = track.response / (cell * (cell + top * track.response))
    gain = np.where(gain.any(axis=1, keepdims=True), gain, 1 / cell)
    noise = gain * cell
    tiny = 1e-3 * noise.mean(axis=1, keepdims=True)
    empty = (slid(noise, shape) + tiny) * track.cells_per_step
    empty_variance = (slid(noise**2, shape**2) + tiny**2) * track.cells_per_step
    signal = slid(gain * track.response, shape * template) / empty
    cross = 2 * slid(gain * track.response * noise, shape**2 * template) / empty**2
    cells = np.maximum(empty**2 / empty_variance, 1)
    seen = np.clip(1 + slid(gain * track.energy, shape) / empty, 1e-3, 1e9)
    without = cells * (np.log(cells * seen) - seen) - log_gamma(cells) - np.log(seen)

    scatter, usable = np.hypot(piston, constants.BODY_SCATTER), weight > 0
    shares, amplitude = constants.LOST_SHARES[:, None], 1.0
    for _ in range(constants.LOST_ITERATIONS):
        mean = 1 + amplitude * signal
        variance = 1 / cells + amplitude * cross + (scatter * amplitude * signal) ** 2
        # The square root of a non-central χ² is nearly normal.
        spread = np.minimum(variance / (4 * mean), mean / 2)
        departure = np.sqrt(seen) - np.sqrt(mean - spread)
        lit = -0.5 * (departure**2 / spread + np.log(8 * np.pi * spread * seen))
        evidence = lit - without + log_prior
        ratio = np.exp(np.clip(log_sum_exp(evidence), -30, 30))
        either = shares + (1 - shares) * ratio
        odds = softmax(np.log(either)[:, usable].sum(axis=1) + np.log(constants.LOST_PRIOR))
        given_share = (1 - shares) * ratio / either
        probability = odds @ given_share
        trust = (usable * probability)[:, None] * softmax(evidence)
        trust *= signal / variance
        amplitude = np.clip((trust * (seen - 1)).sum() / ((trust * signal).sum() + 1e-30), 0.3, 10)
    present = given_share @ weight
    return Mixture(
        probability=probability,
        lost_share=odds @ constants.LOST_SHARES,
        relative_err=np.sqrt(odds @ (present / (odds @ present) - 1) ** 2),
    )
