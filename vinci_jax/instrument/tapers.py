"""Weights that average a scan four times, in pairs that share their light but not their noise."""

import numpy as np
from jaxtyping import Float

PARTNER = np.array([1, 0, 3, 2])
"""The other taper of the same half of the scan."""


def tapers(n_samples: int) -> Float[np.ndarray, "sample taper"]:
    """Each sums to 1, and is orthogonal to its partner. They end at 0, so fringes average out."""
    half = n_samples // 2
    angle = np.pi * (np.arange(half) + 0.5) / half
    pair = np.sin(angle)[:, None] + np.outer(np.sin(4 * angle), [1, -1])
    weights = np.zeros((n_samples, 4))
    weights[:half, :2] = weights[half : 2 * half, 2:] = pair / np.sin(angle).sum()
    return weights
