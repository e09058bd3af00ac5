"""The one comparison of the JAX kernels with their NumPy twin."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from vinci_jax import Config
from vinci_jax.reduction.kernels import stacking
from vinci_jax.reduction.padding import extended
from vinci_jax.reduction.planning import plan_for
from vinci_jax.reduction.records import Thresholds
from vinci_jax.reduction.reference import pipeline
from vinci_jax.schema.status import Rejection

_LEAST = {"dispersion_m": 0.02, "side_share": 1e-5, "piston_rms": 1e-4, "lost_err": 1e-5}


def assert_twins_agree(observation, config=None, estimator="paper"):
    """Compare every stage, from the dark to the draws."""
    config = config or Config()
    plan, limits = plan_for(observation, config), Thresholds.for_estimator(config, estimator)
    (fast,) = stacking.measure([observation], [plan], estimator)
    (fast_batch,) = stacking.estimate([fast.scans], limits, config.bootstrap)
    plain = pipeline.measure(observation, plan, estimator)
    batch = pipeline.estimate(plain.scans, limits, config.bootstrap)

    for ours, theirs in zip((*fast.dark, *fast.kappa), (*plain.dark, *plain.kappa), strict=True):
        assert_allclose(ours, theirs, rtol=1e-3, atol=1e-5)
    assert_allclose(fast.flux, plain.flux, rtol=1e-4)
    assert_allclose(fast.wiener, extended(plain.wiener, fast.wiener.shape[1]), atol=1e-3)

    valid = plain.scans.valid
    assert_array_equal(fast.scans.valid, valid)
    for name in plain.scans._fields[1:]:
        ours, theirs = (getattr(each.scans, name)[valid].astype(float) for each in (fast, plain))
        assert_allclose(ours, theirs, rtol=1e-3, atol=1e-3 * theirs.std(), err_msg=name)
    if estimator == "optimal":
        for name, ours, theirs in zip(
            plain.corrections._fields, fast.corrections, plain.corrections, strict=True
        ):
            assert_allclose(ours, theirs, rtol=1e-2, atol=_LEAST.get(name, 1e-6), err_msg=name)
    kept = batch.rejection == 0
    scatter = plain.scans.mu2_white[kept].std()
    assert np.abs(fast.scans.mu2_white - plain.scans.mu2_white)[valid].max() < 0.01 * scatter

    differing = fast_batch.rejection ^ batch.rejection
    assert not (differing & ~_on_a_threshold(plain.scans, batch, limits)).any()
    error = np.nanstd(batch.draws)
    assert abs(fast_batch.mu2 - batch.mu2) < 0.2 * error
    if not differing.any():
        assert_allclose(fast_batch.draws, batch.draws, rtol=0, atol=0.01 * error)
        assert_allclose(fast_batch.residual, batch.residual, atol=0.01 * error)
        assert_allclose(fast_batch.spectrum, batch.spectrum, atol=0.01 * error)
        assert_allclose(fast_batch.coadded, batch.coadded, atol=0.01 * error)
        assert_allclose(fast_batch.skewness, batch.skewness, atol=1e-3)
        assert_allclose(fast_batch.kurtosis, batch.kurtosis, atol=1e-3)


def _on_a_threshold(scans, batch, limits):
    """The bits of each scan that change when the thresholds move by one part in a thousand."""
    bits = np.zeros_like(batch.rejection)
    for factor in (0.999, 1.001):
        moved = Thresholds(*(factor * value for value in limits))
        bits |= pipeline.selection.reject(scans, moved) ^ batch.rejection
    return np.where(bits > 0, bits | int(Rejection.OUTLIER), 0)
