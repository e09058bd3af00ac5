from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

from tests.reduction.twins import assert_twins_agree
from vinci_jax import Rejection, read_observations, reduce_observations
from vinci_jax.simulate import ALPHA_CEN_A, THETA_CEN, simulate_observation

QUIET = {"readout_noise": 0.01, "photon_noise": False, "piston": 0, "n_scans": 60}


def optimal(observations, backend="jax"):
    return reduce_observations(observations, backend=backend, estimator="optimal")


@pytest.mark.parametrize(
    "scene",
    [
        THETA_CEN,
        ALPHA_CEN_A,
        replace(THETA_CEN, lost_fraction=0.1, triangular=True, speed_ripple=0.05, n_scans=301),
        replace(
            THETA_CEN,
            delay_m=100,
            vibrations=((0.08, 96),),
            noise_correlation=0.3,
            noise_lines=((1, 50), (0.3, 300)),
            speckle_ms=10,
        ),
    ],
    ids=["bright", "split", "lost", "real"],
)
def test_twins_agree(scene):
    assert_twins_agree(simulate_observation(scene, 1).observation, estimator="optimal")


@pytest.mark.parametrize("diameter_mas", [0.5, 5.3, 8.314, 8.9, 9.6, 12])
def test_a_packet_is_measured_whole_wherever_its_null_is(diameter_mas):
    observation, truth = simulate_observation(
        replace(ALPHA_CEN_A, diameter_mas=diameter_mas, **QUIET)
    )
    assert optimal([observation], "numpy")[0].mu2 == pytest.approx(truth.mu2, rel=0.007)


@pytest.mark.parametrize(
    "changes",
    [
        {"band": "H", "diameter_mas": 2.0},
        {"opd_step_um": 0.25, "n_samples": 900},
        {"speed_ripple": 0.1, "triangular": True},
        {"position_scatter_um": 30},
    ],
)
def test_other_setups_give_the_true_value(changes):
    observation, truth = simulate_observation(replace(THETA_CEN, **QUIET | changes))
    assert optimal([observation], "numpy")[0].mu2 == pytest.approx(truth.mu2, rel=0.005)


def test_scans_without_fringes_are_found_and_no_others():
    observation, truth = simulate_observation(replace(THETA_CEN, lost_fraction=0.1))
    (result,) = optimal([observation])
    found = set(np.flatnonzero(result.scan_columns["rejection"] & int(Rejection.NO_FRINGES)))
    assert found <= set(truth.lost_scans)
    assert len(found) >= 0.9 * len(truth.lost_scans)
    assert result.mu2 == pytest.approx(truth.mu2, abs=3 * result.mu2_err)


def test_noise_alone_gives_no_mu2():
    scenes = [replace(THETA_CEN, lost_fraction=1, n_scans=n) for n in (15, 40, 100, 500)]
    results = optimal(
        [simulate_observation(each, seed).observation for each in scenes for seed in range(3)]
    )
    assert all(np.isnan(each.mu2) for each in results)
    assert "no_fringes" in results[-1].status


def test_fringes_too_faint_for_the_papers_selection_are_measured_without_bias():
    simulated = [simulate_observation(replace(ALPHA_CEN_A, flux=1.2), seed) for seed in range(20)]
    observations = [each.observation for each in simulated]
    results = optimal(observations)
    pulls = np.array(
        [(r.mu2 - s.truth.mu2) / r.mu2_err for r, s in zip(results, simulated, strict=True)]
    )
    assert abs(pulls.mean()) < 3 / 20**0.5
    assert 0.6 < pulls.std() < 1.5
    assert np.isnan(reduce_observations(observations[:1])[0].mu2)


def test_the_error_includes_that_of_kappa():
    observation = simulate_observation(THETA_CEN).observation
    brief = replace(observation, beam_a=observation.beam_a[:8], beam_b=observation.beam_b[:8])
    results = optimal([observation, brief])
    kappa_errors = [each.row["kappa_mu2_err"] * each.mu2 for each in results]
    rest = [
        (each.mu2_err**2 - error**2 - (each.row["detector_err"] * each.mu2) ** 2) ** 0.5
        for each, error in zip(results, kappa_errors, strict=True)
    ]
    assert kappa_errors[1] > 1.5 * kappa_errors[0]
    assert rest[1] == pytest.approx(rest[0], rel=0.03)


def test_a_night_from_another_simulator(shared_data):
    observations = read_observations(shared_data / "nights/paper-night")
    truth = Table.read(shared_data / "nights/truth.ecsv")["mu2"][:2]
    for ours, papers, true in zip(
        optimal(observations), reduce_observations(observations), truth, strict=True
    ):
        assert ours.mu2 == pytest.approx(true, abs=3 * ours.mu2_err)
        assert ours.mu2_err < papers.mu2_err


@pytest.mark.parametrize("backend", ["jax", "numpy"])
def test_a_glitch_costs_its_own_scan_and_no_more(backend):
    observation, _ = simulate_observation(replace(THETA_CEN, flux=1 / 3, n_scans=200))
    spoilt = replace(observation, on=observation.on.copy())
    spoilt.on[7, 0, 60] += 3000
    spoilt.on[90, 3, 256] += 300
    clean, result = optimal([observation, spoilt], backend)
    assert list(np.flatnonzero(~result.scan_columns["valid"])) == [7, 90]
    assert result.mu2 == pytest.approx(clean.mu2, abs=0.5 * clean.mu2_err)


@pytest.mark.parametrize("backend", ["jax", "numpy"])
def test_batches_with_nothing_to_measure_give_no_mu2(backend):
    observation = simulate_observation(THETA_CEN).observation
    blank = np.full_like(observation.on, np.nan)
    broken = [
        replace(observation, on=blank),
        replace(observation, off=blank[:100]),
        replace(observation, on=np.zeros_like(blank)),
    ]
    assert all(np.isnan(each.mu2) and each.status != "ok" for each in optimal(broken, backend))
