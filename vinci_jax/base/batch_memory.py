"""Batches laid out in memory as the kernels take them, so that a CPU need not copy them."""

import math

import numpy as np

_ALIGNMENT = 64


def aligned(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Uninitialised memory that JAX on a CPU uses in place; it would copy any other."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(n_bytes + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + n_bytes].view(dtype).reshape(shape)


def empty_batch(shape: tuple[int, ...]) -> np.ndarray:
    """An uninitialised float32 batch, with NaN scans behind it up to a power of two."""
    memory = aligned((1 << (shape[0] - 1).bit_length(), *shape[1:]), np.float32)
    memory[shape[0] :] = np.nan
    return memory[: shape[0]]


def with_padding(batch: np.ndarray, shape: tuple[int, ...]) -> np.ndarray | None:
    """The same memory in this larger shape, if ``empty_batch`` left that room behind it."""
    memory, n_bytes = batch.base, 4 * math.prod(shape)
    if not (
        isinstance(memory, np.ndarray)
        and batch.shape[1:] == shape[1:]
        and (memory.dtype, memory.shape) == (np.uint8, (n_bytes + _ALIGNMENT,))
        and (batch.dtype, batch.ndim, batch.flags.c_contiguous) == (np.float32, 3, True)
        and (start := batch.ctypes.data - memory.ctypes.data) == -memory.ctypes.data % _ALIGNMENT
    ):
        return None
    whole = memory[start : start + n_bytes].view(np.float32).reshape(shape)
    # The first scans of a batch have real scans behind them, not padding.
    return whole if np.isnan(whole[len(batch) :, 0, 0]).all() else None
