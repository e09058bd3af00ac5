"""The few sizes that any batch is brought to, so that a few compiled programs serve an archive."""

import numpy as np
from jaxtyping import Int

BLOCK_SCANS = 512
"""The kernels take the on-source scans in blocks of this many."""
LEAST_CALIBRATION_SCANS = 128
RUN_SCANS = 2
"""Successive scans that go to one block, so that it has both directions of a triangular ramp."""


def power_of_two(size: int, least: int = 1) -> int:
    """The first that holds ``size``."""
    return max(least, 1 << (size - 1).bit_length())


def multiple(size: int, unit: int) -> int:
    """The first multiple of ``unit`` that holds ``size``."""
    return unit * -(-size // unit)


def block_of_scan(n_scans: int) -> Int[np.ndarray, " scan"]:
    """Scans are dealt to the blocks in turn, so every block meets the same clouds and losses."""
    return np.arange(n_scans) // RUN_SCANS % (multiple(n_scans, BLOCK_SCANS) // BLOCK_SCANS)


def extended(values: np.ndarray, length: int, axis: int = -1) -> np.ndarray:
    """With zeros after the values along one axis."""
    widths = [(0, 0)] * values.ndim
    widths[axis] = (0, length - values.shape[axis])
    return np.pad(values, widths)
