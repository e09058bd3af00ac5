"""The detector's bend and the background's drift, put into the counts by the tests themselves."""

from dataclasses import replace

import numpy as np
import pytest

from vinci_jax import reduce_observations
from vinci_jax.reduction.weights import PARTNER, tapers
from vinci_jax.schema.status import is_doubtful
from vinci_jax.simulate import THETA_CEN, simulate_observation

FILES = ("off", "beam_a", "beam_b", "on")
DARK = np.array(THETA_CEN.dark_adu)[:, None]
THROUGH_FIBRES = np.array([0.7569 + 4.1231 / 3, 1.3089 + 2.4855 / 3, 1, 1 / 3])


def clean(flux, seed=0):
    return simulate_observation(replace(THETA_CEN, flux=flux), seed).observation


def changed(observation, change):
    files = {name: change(getattr(observation, name), at) for at, name in enumerate(FILES)}
    return replace(observation, **{name: x.astype(np.float32) for name, x in files.items()})


def bent(observation, bend):
    return changed(observation, lambda x, _: x - bend * (x - DARK) ** 2)


def risen(observation, rises, shares):
    return changed(observation, lambda x, at: x + (0, *rises)[at] * shares[:, None])


def optimal(*observations, **keywords):
    return reduce_observations(observations, estimator="optimal", **keywords)


@pytest.mark.parametrize("n_samples", [257, 512, 619])
def test_a_taper_is_a_mean_whose_white_noise_is_not_its_partners(n_samples):
    weights = tapers(n_samples)
    assert weights.sum(axis=0) == pytest.approx(1)
    assert (weights * weights[:, PARTNER]).sum(axis=0) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("share", [0.02, -0.02, 0.005])
def test_the_bend_is_measured_and_taken_out(share):
    observation, bend = clean(10), share / 630
    linear, result = optimal(observation, bent(observation, bend))
    assert result.row["bend_per_adu"] == pytest.approx(bend, rel=0.15)
    assert result.mu2 == pytest.approx(linear.mu2, rel=0.004)
    assert "detector_corrected" in result.status
    assert not is_doubtful(result.status)


@pytest.mark.parametrize("shares", [np.ones(4), THROUGH_FIBRES], ids=["electronic", "light"])
@pytest.mark.parametrize("rises", [(0.1, 0.2, 0.3), (-0.2, -0.3, -0.6), (0.3, 0.3, 0.3)])
def test_a_drift_is_within_the_error_bar(rises, shares):
    observation = clean(0.4, 1)
    steady, result = optimal(observation, risen(observation, rises, shares))
    assert abs(result.mu2 - steady.mu2) < 2 * result.mu2_err
    assert result.mu2_err < 0.06 * result.mu2


def test_a_jump_of_the_electronics_after_the_calibration_files_is_taken_out():
    observation = clean(0.4, 2)
    steady, result = optimal(observation, risen(observation, (0, 0, 0.3), np.ones(4)))
    assert result.row["detector_bias"] < -0.07
    assert result.mu2 == pytest.approx(steady.mu2, rel=0.025)


def test_a_sound_detector_costs_little_and_so_do_crosstalk_and_spikes():
    observations = [clean(1, seed) for seed in range(3)]
    observations[1] = changed(observations[1], lambda x, _: x + 0.01 * x[:, [1, 0, 3, 2]])
    observations[2].beam_a[5, 2, 100] += 3000
    observations[2].on[7, 0, 100] += 3000
    for result in optimal(*observations):
        assert abs(result.row["detector_bias"]) < 0.002
        assert result.row["detector_err"] < 0.004


def test_the_paper_is_flagged_and_not_corrected():
    observation = clean(10)
    linear, result = reduce_observations([observation, bent(observation, 0.02 / 630)])
    assert result.mu2 / linear.mu2 - 1 == pytest.approx(result.row["detector_bias"], rel=0.15)
    assert "detector_bias" in result.status
    assert "detector_bias" not in linear.status


def test_the_twins_agree_on_simulated_flaws():
    flaws = {"bend_per_adu": 2e-4, "background_adu": (0.1, 0.2, 0.4), "dark_drift_adu": (0, 0, 0.2)}
    scene = replace(THETA_CEN, n_scans=120, n_samples=449, **flaws)
    observation, truth = simulate_observation(scene)
    (fast,), (slow,) = optimal(observation), optimal(observation, backend="numpy")
    for name in ("mu2", "detector_bias", "detector_err", "bend_per_adu"):
        assert fast.row[name] == pytest.approx(slow.row[name], rel=1e-3)
    assert fast.row["detector_bias"] < -0.04
    assert abs(fast.mu2 - truth.mu2) < 3 * fast.mu2_err
