"""Arrays of any size, padded to the few shapes that the kernels are compiled for."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vinci_jax.base.batch_memory import aligned, with_padding
from vinci_jax.reduction.kernels.compiling import Program
from vinci_jax.reduction.padding import BLOCK_SCANS, RUN_SCANS
from vinci_jax.reduction.records import Values

Batch = Float[Array, "scan signal sample"]

_WORTH_ALIGNING_BYTES = 2**16
"""JAX copies a smaller array sooner than it can be aligned."""


class Ramps(NamedTuple):
    """Where the piezo was during an observation's on-source scans."""

    opd_um: Values  # (2, sample): forward and backward
    speed: Values  # (2, sample)
    backward: Values  # (scan,): 0 or 1


class Block(NamedTuple):
    """``BLOCK_SCANS`` of the on-source scans."""

    on: Values
    ramps: Ramps


def padded(arrays: Sequence[np.ndarray], size: int, *shape: int) -> np.ndarray:
    """A stack of ``size`` arrays in 32 bits. ``shape`` gives their first axes after ``fill``."""
    first = arrays[0]
    shape += first.shape[len(shape) :]
    is_large = 4 * size * np.prod(shape) > _WORTH_ALIGNING_BYTES
    if is_large and size == 1 and (whole := with_padding(first, shape)) is not None:
        return whole[None]
    dtype = {"f": np.float32, "b": np.bool_}.get(first.dtype.kind, np.int32)
    stack: np.ndarray = (aligned if is_large else np.empty)((size, *shape), dtype)
    stack[len(arrays) :] = _blank(stack)
    for slot, array in zip(stack, arrays, strict=False):
        fill(slot, array)
    return stack


def fill(slot: np.ndarray, array: np.ndarray) -> None:
    """Copy into a larger array. Missing scans are blank, and missing samples mirror the others."""
    scans, slot[len(array) :] = slot[: len(array)], _blank(slot)
    n_samples = array.shape[-1]
    scans[..., :n_samples] = array
    scans[..., n_samples:] = array[..., ::-1][..., : scans.shape[-1] - n_samples]


def in_blocks(columns: Any) -> list[Any]:
    """A stack's ``(obs, scan, ...)`` arrays, dealt out as ``block_of_scan`` says."""
    is_one = jax.tree.leaves(columns)[0].shape[1] == BLOCK_SCANS
    return [columns] if is_one else deal(columns)


@Program
def deal(columns: Any) -> list[Any]:
    """``in_blocks`` for an observation of several."""

    def dealt(column: Array, block: int) -> Array:
        runs = column.reshape(BLOCK_SCANS // RUN_SCANS, -1, RUN_SCANS, *column.shape[1:])
        return runs[:, block].reshape(BLOCK_SCANS, *column.shape[1:])

    n_blocks = len(jax.tree.leaves(columns)[0]) // BLOCK_SCANS
    return [jax.tree.map(lambda x, at=at: dealt(x, at), columns) for at in range(n_blocks)]


def in_time_order(blocks: Sequence[Any]) -> Any:
    """The reverse of ``deal``."""

    def joined(*parts: Array) -> Array:
        runs = [each.reshape(-1, RUN_SCANS, *each.shape[1:]) for each in parts]
        return jnp.stack(runs, axis=1).reshape(-1, *parts[0].shape[1:])

    return jax.tree.map(joined, *blocks)


def _blank(array: np.ndarray) -> float:
    """The kernels take NaN for a bad scan."""
    return np.nan if array.dtype.kind == "f" else 0
