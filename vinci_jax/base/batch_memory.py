"""Batches laid out in memory as the kernels take them, so that a CPU need not copy them."""

import math

import numpy as np

MIN_SCANS = 512
MIN_CALIBRATION_SCANS = 128
_ALIGNMENT = 64


def padded_length(n_scans: int, least: int = MIN_SCANS) -> int:
    """The next power of two, so that an archive needs only a few compiled shapes."""
    return max(least, 1 << (n_scans - 1).bit_length())


def aligned(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Uninitialised memory that JAX on a CPU uses in place; it would copy any other."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(n_bytes + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + n_bytes].view(dtype).reshape(shape)


def empty_batch(shape: tuple[int, ...]) -> np.ndarray:
    """An uninitialised float32 batch, with its padding of NaN scans already behind it."""
    memory = aligned((padded_length(shape[0], 1), *shape[1:]), np.float32)
    memory[shape[0] :] = np.nan
    return memory[: shape[0]]


def with_padding(batch: np.ndarray, length: int) -> np.ndarray | None:
    """The same memory as ``length`` scans, if ``empty_batch`` left that room behind it."""
    memory, shape = batch.base, (length, *batch.shape[1:])
    n_bytes = 4 * math.prod(shape)
    if not (
        isinstance(memory, np.ndarray)
        and (memory.dtype, memory.shape) == (np.uint8, (n_bytes + _ALIGNMENT,))
        and (batch.dtype, batch.ndim, batch.flags.c_contiguous) == (np.float32, 3, True)
        and (start := batch.ctypes.data - memory.ctypes.data) == -memory.ctypes.data % _ALIGNMENT
    ):
        return None
    whole = memory[start : start + n_bytes].view(np.float32).reshape(shape)
    # The first scans of a batch have real scans behind them, not padding.
    return whole if np.isnan(whole[len(batch) :, 0, 0]).all() else None
