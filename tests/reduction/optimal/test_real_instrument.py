"""The optimal estimator against the truth, and the paper's flags, on flawed light."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from astropy.table import Table
from scipy import stats

from vinci_jax import Observation, reduce_observations
from vinci_jax.schema.status import is_doubtful
from vinci_jax.simulate import ALPHA_CEN_A, THETA_CEN, simulate_nights, simulate_observation

BRIGHT = replace(THETA_CEN, flux=30, n_scans=150)
FAINT = replace(THETA_CEN, flux=1 / 3)
IN_H = replace(BRIGHT, band="H", diameter_mas=2.0)
LINES = ((1.0, 50.0), (0.5, 150.0), (0.6, 300.0))


def reduced(scene, estimator="optimal", seed=0):
    observation, truth = simulate_observation(scene, seed)
    backend = "jax" if scene.band == "K" else "numpy"
    return reduce_observations([observation], None, backend, estimator)[0], truth


@pytest.mark.parametrize(
    ("scene", "doubt"),
    [
        (replace(BRIGHT, delay_m=130), "window_loss"),
        (replace(BRIGHT, delay_m=-130, triangular=True), "window_loss"),
        (replace(IN_H, delay_m=30), "window_loss"),
        (replace(IN_H, delay_m=130), "too_few_scans"),
        (replace(BRIGHT, vibrations=((0.08, 96),)), "power_outside_limits"),
        (replace(BRIGHT, vibrations=((0.2, 100),)), "power_outside_limits"),
        (replace(BRIGHT, speckle_ms=6), "deep_fades"),
        (replace(BRIGHT, speckle_ms=6, speckle_rough=True), "deep_fades"),
        (replace(ALPHA_CEN_A, flux=300, n_scans=150), "window_loss"),
    ],
)
def test_optimal_corrects_what_the_paper_is_flagged_for(scene, doubt):
    result, truth = reduced(replace(scene, piston=0.3))
    assert result.mu2 == pytest.approx(truth.mu2, rel=0.01)
    assert not is_doubtful(result.status)
    papers = reduced(scene, "paper")[0]
    assert doubt in papers.status.split(",")
    assert is_doubtful(papers.status) or np.isnan(papers.mu2)


@pytest.mark.parametrize(
    ("scene", "record"),
    [
        (replace(FAINT, noise_correlation=0.3), "noise_corrected"),
        (replace(FAINT, noise_correlation=-0.3, coloured_photon_noise=True), "noise_corrected"),
        (replace(FAINT, noise_lines=LINES, line_phases="changing"), "noise_corrected"),
        (replace(ALPHA_CEN_A, flux=1.8, lost_fraction=0.2), "lost_corrected"),
    ],
)
def test_faint_stars_keep_true_values_and_true_errors(scene, record):
    trials = [reduced(scene, seed=seed) for seed in range(10)]
    pulls = np.array([(each.mu2 - truth.mu2) / each.mu2_err for each, truth in trials])
    assert abs(pulls.mean()) < 3 / len(pulls) ** 0.5
    assert 0.001 < stats.chi2.cdf(pulls @ pulls, len(pulls)) < 0.999
    assert all(record in each.status for each, _ in trials)
    assert sum(is_doubtful(each.status) for each, _ in trials) <= 1


@pytest.mark.parametrize(
    "envelope",
    [
        lambda x: np.exp(-0.5 * (x / 5) ** 2),
        lambda x: np.exp(-0.5 * (x / 22) ** 2),
        lambda x: np.exp(-np.abs(x) / 9),
        lambda x: np.exp(-0.5 * (x / 6) ** 2) + 0.4 * np.exp(-0.5 * ((x - 35) / 6) ** 2),
    ],
    ids=["short", "long", "lorentzian", "ghost"],
)
def test_packets_of_any_shape_give_their_energy_with_no_geometry(envelope):
    """By Parseval's theorem μ² is 2 Δσ ∫ I² dx, whatever the packet."""
    rng, step_um, kappa = np.random.default_rng(0), 0.44, np.array([[0.8, 4.0], [1.3, 2.5]])
    opd_um = (np.arange(512) - 256) * step_um - rng.normal(0, 6, (120, 1))
    packets = 0.3 * envelope(opd_um) * np.cos(2 * np.pi * (opd_um / 2.19 + rng.random((120, 1))))

    def batch(lit, fringes=0.0):
        beams = rng.uniform(500, 1500, (120, 2, 1)) * np.array(lit)[:, None] * np.ones(512)
        swing = np.array([2, -2]) * np.sqrt(kappa.prod(axis=1))
        outputs = kappa @ beams + swing[:, None] * (np.sqrt(beams.prod(axis=1)) * fringes)[:, None]
        return np.concatenate([outputs, beams], axis=1) + rng.normal(0, 8, (120, 4, 512))

    observation = Observation.from_arrays(
        on=batch([1, 1], packets),
        off=batch([0, 0]),
        beam_a=batch([1, 0]),
        beam_b=batch([0, 1]),
        opd_step_um=step_um,
    )
    (result,) = reduce_observations([observation], estimator="optimal")
    energy = (packets**2).sum(axis=1).mean() * step_um
    assert result.mu2 == pytest.approx(2 * (1 / 2.0 - 1 / 2.4) * energy, rel=0.005)
    assert result.row["delay_m"] is None


@pytest.mark.parametrize("delay_m", [-120, 0, 60])
def test_the_dispersion_is_measured_with_its_sign(delay_m):
    result, _ = reduced(replace(BRIGHT, diameter_mas=0, delay_m=delay_m, triangular=True))
    assert result.row["dispersion_m"] == pytest.approx(delay_m, rel=0.3, abs=2)


@pytest.mark.parametrize("estimator", ["paper", "optimal"])
@pytest.mark.parametrize("stretch", [0.98, 1.0, 1.02])
def test_the_mean_wavelength_is_measured(estimator, stretch):
    observation = simulate_observation(replace(BRIGHT, diameter_mas=0, piston=0.3)).observation
    observation = replace(observation, opd_step_um=stretch * observation.opd_step_um)
    (result,) = reduce_observations([observation], None, "numpy", estimator)
    assert result.row["wavelength_um"] == pytest.approx(stretch * 2 / (1 / 2 + 1 / 2.4), rel=0.002)


def test_a_packet_too_long_for_its_scan_is_doubtful():
    result, _ = reduced(replace(IN_H, delay_m=260))
    assert "power_outside_limits" in result.status


def test_clean_light_raises_no_doubt():
    for estimator in ("paper", "optimal"):
        assert not any(is_doubtful(reduced(THETA_CEN, estimator, n)[0].status) for n in range(5))


def test_a_rough_night_from_another_simulator(cli, shared_data, tmp_path):
    night, catalogue = shared_data / "nights/rough-night", "catalogs/J_AA_393_183.fits"
    options = "--estimator", "optimal", "--calibrators", shared_data / catalogue
    assert cli("reduce", night, "-o", tmp_path, *options).exit_code == 0
    ours = Table.read(tmp_path / "observations.ecsv")
    truth = Table.read(shared_data / "nights/rough-night-truth.ecsv")
    assert np.all(np.abs(ours["mu2"] - truth["mu2"]) < 3 * ours["mu2_err"])
    assert ours["v2"][1] == pytest.approx(truth["v2"][1], abs=3 * ours["v2_err_stat"][1])
    assert np.abs(ours["delay_m"] - truth["delay_m"]).max() < 0.5
    assert not any(map(is_doubtful, ours["status"]))


def test_the_user_of_a_biased_paper_estimator_is_pointed_to_optimal(cli, tmp_path):
    simulate_nights(tmp_path / "raw", 1, realistic=True, conditions=partial(replace, n_samples=512))
    assert "--estimator optimal" in cli("reduce", tmp_path / "raw", "-o", tmp_path / "out").stderr
