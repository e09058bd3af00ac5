"""Arrays of any length, copied into the few shapes that the kernels are compiled for."""

import math
from collections.abc import Sequence

import numpy as np

MIN_SCANS = 512
MIN_CALIBRATION_SCANS = 128
_ALIGNMENT = 64


def padded_length(n_scans: int, least: int = MIN_SCANS) -> int:
    """The next power of two, so that an archive needs only a few compiled shapes."""
    return max(least, 1 << (n_scans - 1).bit_length())


def padded(arrays: Sequence[np.ndarray], size: int, length: int) -> np.ndarray:
    """Stack along a new first axis, in 32 bits.

    Floats are padded with NaN, which the kernels take for a bad scan; other types with zeros.
    """
    dtype = {"f": np.float32, "b": np.bool_}.get(arrays[0].dtype.kind, np.int32)
    fill = np.nan if dtype is np.float32 else 0
    stack = _aligned((size, length, *arrays[0].shape[1:]), np.dtype(dtype))
    stack[len(arrays) :] = fill
    for slot, array in zip(stack, arrays, strict=False):
        slot[: len(array)], slot[len(array) :] = array, fill
    return stack


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """JAX on a CPU uses such memory in place; it would copy any other."""
    n_bytes = math.prod(shape) * dtype.itemsize
    memory = np.empty(n_bytes + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + n_bytes].view(dtype).reshape(shape)
