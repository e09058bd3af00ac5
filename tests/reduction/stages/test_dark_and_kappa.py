import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.reduction.stages.scenes import KAPPA, observe
from vinci_jax.reduction.reference.dark_and_kappa import fit_kappa, measure_dark
from vinci_jax.simulate import THETA_CEN

LEVELS = np.array(THETA_CEN.dark_adu)[:, None]


def test_a_flat_dark_gains_no_profile_from_noise():
    dark = measure_dark(observe(n_scans=1).off)
    # The plain mean of 100 scans would scatter by 0.15.
    assert np.abs(dark.level - LEVELS).max() < 0.08
    assert_allclose(dark.readout_noise, 1.5, rtol=0.01)
    assert_allclose(dark.level_err, 1.5 / np.sqrt(100 * 512), rtol=0.25)


def test_a_dark_profile_is_followed_and_is_not_noise():
    dark = measure_dark(observe(n_scans=1, dark_slope=20).off)
    assert (dark.level - LEVELS - 20 * np.linspace(-0.5, 0.5, 512)).std() < 0.16
    assert_allclose(dark.readout_noise, 1.5, rtol=0.01)


def test_incomplete_dark_scans_are_left_out():
    off = observe(n_scans=1).off
    off[0] += 1000
    off[0, 2, 5] = np.nan
    dark = measure_dark(off)
    assert dark.n_scans == 99
    assert np.abs(dark.level - LEVELS).max() < 0.08


def test_kappa_is_unbiased_where_least_squares_is_not_and_its_errors_are_right():
    fits, plain = [], []
    for seed in range(100):
        each = observe(seed, flux=0.3, n_scans=1, n_calibration_scans=40, n_samples=256)
        dark = measure_dark(each.off)
        fits.append(fit_kappa(each.beam_a, each.beam_b, dark))
        i1, _, _, p_b = (each.beam_b - dark.level).transpose(1, 0, 2)
        plain.append((i1 * p_b).sum() / (p_b**2).sum())
    values, errors, _ = map(np.array, zip(*fits, strict=True))
    assert np.mean(plain) < 0.9 * KAPPA[0, 1]
    assert_allclose(values.mean(axis=0), KAPPA, rtol=0.003)
    assert_allclose(values.std(axis=0), errors.mean(axis=0), rtol=0.25)


def test_the_error_that_kappa_brings_to_mu2_matches_its_scatter():
    products, errors = [], []
    for seed in range(100):
        each = observe(seed, flux=0.3, n_scans=1, n_calibration_scans=40, n_samples=256)
        dark = measure_dark(each.off)
        # The photometric dark levels cancel in μ², so they are given exactly.
        dark.level[2:] = LEVELS[2:]
        kappa = fit_kappa(each.beam_a, each.beam_b, dark)
        products.append(np.sqrt(np.prod(kappa.value / KAPPA)))
        errors.append(kappa.mu2_relative_err)
    assert np.std(products) == pytest.approx(np.mean(errors), rel=0.25)
