"""Weights that both twins must share: the bootstrap's resamples, and the tapers of a scan."""

from functools import lru_cache

import numpy as np
from jaxtyping import Float, UInt8

# P(k ≤ n) for a Poisson variable of mean 1.
_POISSON_CDF = np.cumsum(np.exp(-1) / np.cumprod([1, *range(1, 10)]), dtype=np.float32)

PARTNER = np.array([1, 0, 3, 2])
"""The other taper of the same half of the scan."""


@lru_cache(maxsize=4)
def resampling_counts(n_scans: int, n_draws: int, seed: int) -> UInt8[np.ndarray, "scan draw"]:
    """How often each scan enters each draw: Poisson, of mean 1.

    A scan's row depends on its rank and the seed alone, so one matrix serves every batch,
    whatever its length, its padding and its selection.
    """
    uniform = np.random.default_rng(seed).random((n_scans, n_draws), dtype=np.float32)
    counts = np.zeros(uniform.shape, np.uint8)
    for level in _POISSON_CDF:
        counts += uniform > level
    return counts


def tapers(n_samples: int) -> Float[np.ndarray, "sample taper"]:
    """Each sums to 1, and is orthogonal to its partner. They end at 0, so fringes average out."""
    half = n_samples // 2
    angle = np.pi * (np.arange(half) + 0.5) / half
    pair = np.sin(angle)[:, None] + np.outer(np.sin(4 * angle), [1, -1])
    weights = np.zeros((n_samples, 4))
    weights[:half, :2] = weights[half : 2 * half, 2:] = pair / np.sin(angle).sum()
    return weights
