"""The reference's stand-ins for SciPy give SciPy's values, and keep it from being imported."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, ndimage, special

from tests.reduction.test_twins import run_python
from vinci_jax.reduction.reference import numerics


@pytest.mark.parametrize("n_samples", [5, 64, 217])
def test_they_give_scipys_values(n_samples):
    x = np.random.default_rng(n_samples).normal(0, 300, (3, 2, n_samples))
    taps = np.arange(9.0)
    pairs = [
        (numerics.dct(x), fft.dct(x, norm="ortho")),
        (numerics.idct(x[..., :4], n_samples), fft.idct(x[..., :4], n=n_samples, norm="ortho")),
        (numerics.idct(x, n_samples), fft.idct(x, norm="ortho")),
        (numerics.convolve(x, taps), ndimage.convolve1d(x, taps, mode="constant")),
        (numerics.log_sum_exp(x), special.logsumexp(x, axis=-1)),
        (numerics.softmax(x), special.softmax(x, axis=-1)),
        (numerics.sigmoid(x / 100), special.expit(x / 100)),
        (numerics.log_gamma(np.abs(x)), special.gammaln(np.abs(x))),
    ]
    for ours, theirs in pairs:
        assert_allclose(ours, theirs, rtol=1e-10, atol=1e-10)


def test_the_check_of_a_run_imports_no_scipy():
    run_python("""
import sys
import vinci_jax.reduction.checking, vinci_jax.reduction.reference.backend
assert "scipy" not in sys.modules
""")
