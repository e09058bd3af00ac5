import gc

import numpy as np
import pytest

from vinci_jax.raw.compression.buffers import BLOCK_BYTES, borrow

SIZE = 2**20


def test_memory_is_lent_again_with_its_pages():
    gc.collect()
    borrow(SIZE)[-4:] = b"used"
    assert borrow(SIZE)[-4:] == b"used"


@pytest.mark.parametrize(
    "view",
    [
        lambda data: data[8:16],
        lambda data: np.frombuffer(data[8:], np.uint8)[:8],
        lambda data: np.ndarray(2, ">f4", data, 8),
    ],
)
def test_memory_is_not_lent_while_any_view_of_it_lives(view):
    data = borrow(SIZE)
    data[8:16] = b"original"
    kept = view(data)
    del data
    for other in [borrow(SIZE) for _ in range(6)]:
        other[8:16] = b"replaced"
    assert kept.tobytes() == b"original"


@pytest.mark.parametrize("size", [0, 1, SIZE, BLOCK_BYTES, BLOCK_BYTES + 1])
def test_any_size_is_lent_exactly(size):
    data = borrow(size)
    assert (len(data), data.format, data.readonly) == (size, "B", False)
