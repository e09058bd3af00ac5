"""The bootstrap's resampling, which both twins share so that they agree draw for draw."""

from functools import lru_cache

import numpy as np
from jaxtyping import UInt8

# P(k ≤ n) for a Poisson variable of mean 1.
_POISSON_CDF = np.cumsum(np.exp(-1) / np.cumprod([1, *range(1, 10)]), dtype=np.float32)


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
