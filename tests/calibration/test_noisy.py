"""Calibrators with large, true error bars must not bias V² or a diameter."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.noisy import biases
from vinci_jax.calibration.transfer import inverse_correction


def test_the_corrected_inverse_is_unbiased():
    values = stats.norm(1, 0.15).ppf((np.arange(20000) + 0.5) / 20000)
    assert np.mean(1 / values) > 1.02
    corrected = [inverse_correction((0.15 / each) ** 2) / each for each in values]
    assert np.mean(corrected) == pytest.approx(1, abs=2e-4)


@pytest.mark.parametrize("joint", [False, True])
def test_errors_of_a_fifth_bias_nothing(joint):
    v2, v2_err, diameter_sigma = biases(0.2, 150, joint, seed=1)
    assert abs(v2) < 3 * v2_err < 0.02
    assert abs(diameter_sigma) < 1.2
