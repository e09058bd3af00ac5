"""The scans as arrays, and the differentiable path from weights to μ²."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vinci_jax
from vinci_jax import Config, metrics, research
from vinci_jax.base.errors import InputError
from vinci_jax.config.metrics import SHIPPED
from vinci_jax.reduction.kernels.measurement import measure_block
from vinci_jax.simulate import Scene, simulate_observation

ESTIMATORS = ("paper", "optimal")


def observed(seed=0, **scene):
    """With one bad scan."""
    observation = simulate_observation(Scene(**scene), seed).observation
    on = observation.on.copy()
    on[5, 0, 40] = np.nan
    return replace(observation, on=on)


@pytest.mark.parametrize(
    ("estimator", "n_scans", "n_samples", "step"),
    [("paper", 101, 512, 1), ("optimal", 101, 512, 1), ("paper", 531, 487, 1.1)],
)
def test_a_metric_on_the_scans_gives_the_stored_column(estimator, n_scans, n_samples, step):
    observation = observed(n_scans=n_scans, n_samples=n_samples)
    observation = replace(observation, opd_step_um=step * observation.opd_step_um)
    functions = {f"own_{name}": getattr(metrics, name) for name in SHIPPED}
    config = Config().updated(metrics=functions)
    (stored,) = vinci_jax.reduce_observations([observation], config, estimator=estimator)
    scans = research.calibrated_scans(observation, config, estimator)
    assert all(isinstance(each, jax.Array) and len(each) == n_scans for each in scans)
    values = jax.jit(jax.vmap(lambda scan: {k: f(scan) for k, f in functions.items()}))(scans)
    for name, each in values.items():
        assert np.isfinite(each).sum() > 0.9 * n_scans
        np.testing.assert_allclose(each, stored.scan_columns[name], rtol=1e-4, atol=1e-5)


def test_scans_of_any_number_compile_nothing_and_leave_nothing_behind():
    observation = observed(n_scans=60)
    research.calibrated_scans(observation)
    before = len(measure_block.loaded), len(jax.live_arrays())
    for n_scans in (31, 44):
        fewer = observed(n_scans=n_scans)
        with jax.no_tracing():
            assert len(research.calibrated_scans(fewer).power) == n_scans
    assert len(measure_block.loaded) == before[0]
    assert len(jax.live_arrays()) <= before[1]


@pytest.fixture(scope="module")
def observations():
    """Bright to faint, short and long. The last has no fringes."""
    scenes = [(1, 200), (0.3, 151), (0.15, 300), (0.5, 40), (0.2, 120)]
    lit = [
        observed(at, flux=f, n_scans=n, injection_contrast=0.7) for at, (f, n) in enumerate(scenes)
    ]
    return [*lit, observed(n_scans=80, lost_fraction=1)]


@pytest.fixture(scope="module", params=ESTIMATORS)
def reductions(request, observations):
    return vinci_jax.reduce_observations(observations, estimator=request.param)


def assert_as_stored(estimated, reductions):
    mu2, error = estimated
    assert np.isfinite(mu2[:-1]).sum() >= 3
    assert np.isnan([mu2[-1], error[-1]]).all()
    np.testing.assert_allclose(mu2, [each.mu2 for each in reductions], rtol=1e-5)
    np.testing.assert_allclose(error, [each.mu2_err for each in reductions], rtol=0.15)


@pytest.mark.parametrize("bound", [None, 0, 0.002, 10])
def test_factors_of_one_give_the_stored_values_whatever_bounds_the_residual(reductions, bound):
    if bound is not None:
        config = Config().updated(selection={"max_residual": bound})
        reductions = research.reselect(reductions, config)
    batch = research.stack_scans(reductions)
    assert {each.shape for each in batch.values()} == {(6, 300)}
    assert_as_stored(research.estimate(batch, np.ones((6, 300))), reductions)


def test_a_factor_does_what_a_weight_does_in_reselect(reductions):
    batch = research.stack_scans(reductions, ["photometry_snr"])
    config = Config().updated(metrics={"photometry_snr": {"weight_power": -0.5}})
    estimated = jax.jit(jax.vmap(research.estimate))(batch, batch["photometry_snr"] ** -0.5)
    assert_as_stored(estimated, research.reselect(reductions, config))


@pytest.mark.parametrize("output", [0, 1], ids=["mu2", "error"])
def test_the_gradient_agrees_with_finite_differences(reductions, output):
    batch = research.stack_scans(reductions, ["packet_width"])

    @jax.jit
    def total(power):
        factor = jnp.maximum(batch["packet_width"], 0.1) ** power
        return jnp.nansum(jnp.log(research.estimate(batch, factor)[output]))

    slope = float(total(1.05) - total(0.95)) / 0.1
    assert float(jax.grad(total)(1.0)) == pytest.approx(slope, rel=0.02)


def test_what_is_not_kept_has_no_gradient(reductions):
    batch = research.stack_scans(reductions)
    factor = np.where(batch["kept"], 1, np.nan).astype(np.float32)
    factor[0] = 0
    slope = jax.jit(jax.grad(lambda x: jnp.log(sum(research.estimate(batch, x))).sum()))(factor)
    assert np.isfinite(slope).all()
    np.testing.assert_array_equal(np.asarray(slope != 0)[1:], batch["kept"][1:])


def test_equal_weights_give_the_standard_error_of_the_mean():
    values = np.random.default_rng(0).normal(0.5, 0.1, (3, 20)).astype(np.float32)
    batch = {"mu2": values, "weight": np.ones_like(values), "kept": values > -1}
    expected = values.mean(axis=1), values.std(axis=1, ddof=1) / 20**0.5
    np.testing.assert_allclose(research.estimate(batch), expected, rtol=1e-5)


def test_bad_arguments_are_named(reductions, observations):
    for call, words in [
        (lambda: research.stack_scans(reductions, ["packet_widht"]), "packet_width"),
        (lambda: research.stack_scans(reductions, "mjd"), "float32"),
        (lambda: research.stack_scans([]), "no observation"),
        (lambda: research.stack_scans(observations), "holds an Observation"),
        (lambda: research.estimate(research.stack_scans(reductions), np.ones(6)), "shape"),
        (lambda: research.calibrated_scans(observations), "one Observation"),
        (lambda: research.calibrated_scans(observations[0], estimator="best"), "paper or"),
    ]:
        with pytest.raises(InputError, match=words):
            call()
