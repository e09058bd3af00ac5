"""The kernels give the reference's values under any compiler setting, for any kind of counts."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.random_setups import CLOSE_SIGMA, COMPILER_SETTINGS, compare_under
from vinci_jax import Observation, read_observations, reduce_observations
from vinci_jax.simulate import THETA_CEN, files, simulate_nights, simulate_observation

BATCHES = ("on", "off", "beam_a", "beam_b")
# These sizes share their programs, so that each setting compiles only one set.
FEW_SHAPES = {
    "lengths": (257, 511),
    "samples_per_fringe": (4.0, 4.3),
    "scans": (30, 200),
    "calibration_scans": (20, 128),
}


def observe(**changes):
    return simulate_observation(replace(THETA_CEN, **{"n_scans": 100} | changes), 1)


def changed(observation, change):
    batches = {name: change(getattr(observation, name).astype(float)) for name in BATCHES}
    return Observation.from_arrays(**batches, opd_step_um=observation.opd_step_um)


def assert_as_the_reference(observation, estimator, sigmas=0.01):
    fast, plain = (
        reduce_observations([observation], None, backend, estimator)[0]
        for backend in ("jax", "numpy")
    )
    assert fast.status == plain.status
    assert fast.mu2 == pytest.approx(plain.mu2, abs=sigmas * plain.mu2_err)
    assert fast.mu2_err == pytest.approx(plain.mu2_err, rel=0.01)
    return fast


@pytest.mark.parametrize("setting", COMPILER_SETTINGS)
def test_the_twins_agree_on_random_setups(setting, tmp_path):
    agreements = compare_under(setting, range(8), tmp_path, **FEW_SHAPES)
    assert sum(each.has_mu2 for each in agreements) > 12
    assert [x for x in agreements if x.sigmas > CLOSE_SIGMA or x.stood_in or x.alarmed] == []


@pytest.mark.parametrize("n_samples", [352, 400, 434])
def test_scans_that_need_much_padding_give_their_true_mu2(n_samples):
    observation, truth = observe(n_samples=n_samples)
    result = assert_as_the_reference(observation, "optimal")
    assert result.mu2 == pytest.approx(truth.mu2, abs=3 * result.mu2_err)


@pytest.mark.parametrize("estimator", ["paper", "optimal"])
@pytest.mark.parametrize(("pedestal", "unit"), [(20_000, 1), (0, 1e-20), (60_000, 1e20)])
def test_a_faint_star_does_not_depend_on_pedestal_or_unit(estimator, pedestal, unit):
    observation = observe(flux=0.3, n_scans=500).observation
    (before,) = reduce_observations([observation], estimator=estimator)
    after = assert_as_the_reference(
        changed(observation, lambda x: (x + pedestal) * unit), estimator
    )
    assert after.mu2 == pytest.approx(before.mu2, abs=0.1 * before.mu2_err)
    for name in ("flux_a", "readout_noise"):
        assert after.row[name] == pytest.approx(before.row[name] * unit, rel=1e-3, abs=0)
    medians = (np.median(each.scan_columns["p_b"]) for each in (after, before))
    assert np.divide(*medians) == pytest.approx(unit, rel=1e-3, abs=0)


@pytest.mark.parametrize("estimator", ["paper", "optimal"])
def test_raw_files_on_a_high_pedestal(estimator, monkeypatch, tmp_path):
    monkeypatch.setattr(files, "PEDESTAL_ADU", 20_000)
    simulate_nights(
        tmp_path, 1, n_observations=1, n_scans=200, raw_format=files.RawFormat(counts="uint16")
    )
    (observation,) = read_observations(tmp_path)
    assert observation.off.mean() > 19_000
    assert_as_the_reference(observation, estimator)


@pytest.mark.parametrize(
    "scene",
    [
        {"flux": 1e6},
        {"flux": 1e4, "t2": 1e-4},
        {"readout_noise": 0, "photon_noise": False},
        {"lost_fraction": 0.9, "n_scans": 200},
    ],
    ids=["bright", "low contrast", "no noise", "mostly lost"],
)
def test_the_floors_of_the_optimal_estimator_bias_nothing(scene):
    observation, truth = observe(n_samples=352, **scene)
    result = assert_as_the_reference(observation, "optimal")
    assert result.mu2 == pytest.approx(truth.mu2, abs=3 * result.mu2_err)


def test_a_block_without_a_sound_scan_spoils_no_other():
    observation = observe(n_scans=520).observation
    observation.on[2::4] = observation.on[3::4] = np.nan
    assert assert_as_the_reference(observation, "optimal").n_used > 250
