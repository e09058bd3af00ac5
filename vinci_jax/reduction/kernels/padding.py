"""Arrays of any length, in the few shapes that the kernels are compiled for."""

from collections.abc import Sequence

import numpy as np

from vinci_jax.base.batch_memory import aligned, with_padding

_WORTH_ALIGNING_BYTES = 2**16
"""JAX copies a smaller array sooner than it can be aligned."""


def padded(arrays: Sequence[np.ndarray], size: int, length: int) -> np.ndarray:
    """Stack along a new first axis, in 32 bits.

    Floats are padded with NaN, which the kernels take for a bad scan; other types with zeros.
    """
    is_large = size * length * arrays[0][:1].nbytes > _WORTH_ALIGNING_BYTES
    if is_large and size == 1 and (whole := with_padding(arrays[0], length)) is not None:
        return whole[None]
    dtype = {"f": np.float32, "b": np.bool_}.get(arrays[0].dtype.kind, np.int32)
    fill = np.nan if dtype is np.float32 else 0
    stack: np.ndarray = (aligned if is_large else np.empty)(
        (size, length, *arrays[0].shape[1:]), dtype
    )
    stack[len(arrays) :] = fill
    for slot, array in zip(stack, arrays, strict=False):
        slot[: len(array)], slot[len(array) :] = array, fill
    return stack
