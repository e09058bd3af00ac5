import numpy as np

from vinci_jax.base.batch_memory import empty_batch
from vinci_jax.reduction.kernels.batches import padded


def test_any_view_of_a_batch_is_padded_with_nan_and_only_the_whole_one_in_place():
    batch = empty_batch((500, 4, 64))
    batch[...] = np.random.default_rng(0).normal(size=batch.shape)
    assert np.shares_memory(padded([batch], 1, 512), batch)
    for view in (batch, batch[:300], batch[1:], batch[::2], batch[:, ::-1], batch[..., :32]):
        (stack,) = padded([view], 1, 512)
        np.testing.assert_array_equal(stack[: len(view)], view)
        assert np.isnan(stack[len(view) :]).all()
