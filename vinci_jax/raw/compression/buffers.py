"""Memory for a file's bytes, used again and again: fresh pages cost as much as decoding does."""

import errno
import mmap
import weakref
from collections import deque
from contextlib import suppress

import numpy as np

BLOCK_BYTES = 32 * 2**20
"""Enough for any usual file. Only the pages that are written to take up memory."""
_SMALL_BYTES = 2**18

_idle: deque[mmap.mmap | bytearray] = deque(maxlen=4)


def borrow(size: int) -> memoryview:
    """``size`` writable bytes of any content, which are lent again once no view of them is left."""
    if size <= _SMALL_BYTES:
        return np.empty(size, np.uint8).data
    if size > BLOCK_BYTES:
        return memoryview(_new_block(size))
    try:
        block = _idle.pop()
    except IndexError:
        block = _new_block(BLOCK_BYTES)
    # Every slice of the view, and every array made from one, keeps this array alive.
    owner = np.frombuffer(block, np.uint8, size)
    weakref.finalize(owner, _idle.append, block).atexit = False
    return owner.data


def _new_block(size: int) -> mmap.mmap | bytearray:
    try:
        block = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    except OSError as error:
        if error.errno == errno.ENODEV:  # This system refuses maps, and has room all the same.
            return bytearray(size)
        raise MemoryError(f"no room for {size // 2**20} MiB ({error.strerror})") from None
    with suppress(AttributeError, OSError):  # Only Linux has huge pages, and not every kernel.
        block.madvise(mmap.MADV_HUGEPAGE)
    return block
