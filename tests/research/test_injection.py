"""Injected fringes foretell an estimator's true bias, which only a simulation knows."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from scipy import signal

from benchmarks.bias import CASES
from vinci_jax import Config, InputError, read_observations, reduce_observations, research
from vinci_jax.base import progress
from vinci_jax.reduction.kernels import stacking
from vinci_jax.reduction.planning import plan_for
from vinci_jax.research.injection.running import verdict
from vinci_jax.research.injection.trials import Packet, injected
from vinci_jax.simulate import THETA_CEN, simulate_nights, simulate_observation


def inject(observations, **options):
    return research.inject(observations, progress=False, **options)


def made_from(observation, fold=0):
    (real,) = reduce_observations([observation], estimator="optimal")
    trial = injected(observation, real, Packet(real.mu2, 0, 0.03, 0), fold, Config())
    return stacking.trial_scans(trial, plan_for(trial, Config()))


@pytest.mark.parametrize(
    ("case", "trusted"),
    [
        ("θ Cen", True),
        ("bright, Rayleigh speckle of 6 ms", False),
        ("faint, noise correlated −0.3", False),
        ("K, 130 m of air", False),
    ],
)
def test_the_true_bias_of_each_estimator_is_foretold(case, trusted):
    observations, truths = zip(
        *(simulate_observation(CASES[case], x) for x in (1, 2, 3)), strict=True
    )
    true = np.mean([each.mu2 for each in reduce_observations(observations)]) / truths[0].mu2 - 1
    paper, optimal = (inject(observations, estimator=each) for each in ("paper", "optimal"))
    assert paper["bias"].mean() == pytest.approx(true, abs=max(0.015, abs(true) / 3))
    assert abs(optimal["bias"].mean()) < 0.015
    assert np.allclose(paper["mu2_injected"], truths[0].mu2, rtol=0.04)
    assert np.allclose(paper["dispersion_m"], truths[0].delay_m, atol=15)
    assert ("Verdict: trust paper" in paper.meta["verdict"]) == trusted
    assert "Verdict: trust optimal" in optimal.meta["verdict"]
    assert np.all(np.abs(optimal["null_mu2"]) < 3.5 * optimal["null_mu2_err"])
    if "correlated" in case:
        assert paper["null_mu2"].mean() / truths[0].mu2 == pytest.approx(true, rel=1 / 3)
        assert "does not remove the noise" in paper.meta["verdict"]
    elif trusted:
        assert np.all(np.abs(paper["null_mu2"]) < 3.5 * paper["null_mu2_err"])
        assert np.all(paper["null_mu2_err"] < 0.005 * paper["mu2_injected"])


@pytest.mark.parametrize("estimator", ["paper", "optimal"])
def test_a_long_batch_of_an_odd_length_gets_its_fringes_back(estimator):
    scene = replace(THETA_CEN, n_scans=640, n_samples=377, opd_step_um=0.5, triangular=True)
    (row,) = inject(simulate_observation(scene).observation, estimator=estimator)
    assert abs(row["bias"]) < 3 * row["bias_err"] < 0.015
    assert abs(row["null_mu2"]) < 3.5 * row["null_mu2_err"] < 0.01 * row["mu2_injected"]


def test_a_null_in_the_band_is_imitated():
    scene = CASES["α Cen A, null in the band"]
    table = inject([simulate_observation(scene, seed).observation for seed in (1, 2, 3)])
    assert table["bias"].mean() == pytest.approx(-0.051, abs=0.017)


@pytest.mark.parametrize("coloured_photon_noise", [False, True])
def test_made_scans_have_the_real_noise_once(coloured_photon_noise):
    """In the outputs' sum that holds neither flux nor fringes, at every frequency."""
    scene = replace(
        THETA_CEN, flux=0.3, noise_correlation=0.4, coloured_photon_noise=coloured_photon_noise
    )
    observation = simulate_observation(scene).observation
    kappa = np.reshape(scene.kappa, (2, 2))
    gains = 1 / np.sqrt(kappa.prod(axis=1))
    made = made_from(observation).on[: len(observation.on)]
    for weights in (np.r_[gains, -gains @ kappa], [1, 0, *-kappa[0]]):
        real, ours = (
            signal.welch(np.dot(weights, each[:, :, :128]), nperseg=16)[1].mean(axis=0)[1:]
            for each in (observation.on, made)
        )
        assert ours == pytest.approx(real, rel=0.08)


def test_scans_that_supply_the_noise_do_not_measure_the_dark():
    observation = simulate_observation(THETA_CEN).observation
    observation.off[7, 1, 3] = np.nan
    suppliers = []
    for fold in (0, 1):
        made = made_from(observation, fold)
        suppliers.append(set(made.sources[0]))
        measuring = set(np.flatnonzero(np.isfinite(made.off).all(axis=(1, 2))))
        assert suppliers[-1] | measuring == set(range(100)) - {7}
        assert not suppliers[-1] & measuring
    assert not suppliers[0] & suppliers[1]


def test_the_flux_is_that_of_the_on_source_scans():
    """The single-beam files may be of another star, or of better seeing."""
    observation = simulate_observation(THETA_CEN).observation
    bright = simulate_observation(replace(THETA_CEN, flux=5), 1).observation
    made = made_from(replace(observation, beam_a=bright.beam_a, beam_b=bright.beam_b))
    for statistic in (np.mean, np.std):
        ours, real = (statistic(x[:500], axis=(0, 2)) for x in (made.on, observation.on))
        assert ours == pytest.approx(real, rel=0.1)


def test_an_observation_that_cannot_be_tried_keeps_its_row(capsys):
    sound = simulate_observation(replace(THETA_CEN, n_scans=60)).observation
    empty = simulate_observation(replace(THETA_CEN, t2=0)).observation
    table = inject([empty, replace(sound, off=sound.off[:6]), sound])
    assert list(table["mu2_recovered"].mask) == [True, True, False]
    assert "no fringes to imitate" in table["problem"][0]
    assert "off-source batch has 6 complete scans" in capsys.readouterr().err
    assert "No μ² came back for 2 of 3" in table.meta["verdict"]
    assert table["mu2_recovered"][2] == inject(sound)["mu2_recovered"][0]


def test_the_command_writes_a_table_a_plot_and_a_verdict(tmp_path, cli, in_process):
    raw, out = tmp_path / "raw", tmp_path / "out"
    simulate_nights(raw, 1, n_observations=2, n_scans=100)
    (raw / "broken.fits").write_bytes(b"SIMPLE  =")
    result = cli("inject", raw, "-o", out, "--estimator", "optimal")
    assert result.exit_code == 1
    assert "broken.fits" in result.stderr
    assert "Verdict: trust optimal" in result.stdout
    table, truth = Table.read(out / "injection.ecsv"), Table.read(raw / "truth.ecsv")
    assert list(table["file"]) == list(truth["file"])
    assert np.all(
        abs(table["mu2_recovered"] - table["mu2_injected"]) < 4 * table["mu2_recovered_err"]
    )
    assert (out / "injection.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="no raw file"):
        research.inject(out, progress=False)


def test_progress_shows_before_the_only_night_ends(tmp_path, in_process, monkeypatch, capsys):
    simulate_nights(tmp_path, 1, n_observations=2, n_scans=100)
    monkeypatch.setattr(progress, "_LOG_INTERVAL_S", -1)
    research.inject(tmp_path)
    assert "Injecting: 0/1 night, 1 observation tried\n" in capsys.readouterr().err
    research.inject(read_observations(tmp_path))
    assert "Injecting: 1/2 observations" in capsys.readouterr().err


def test_a_devices_own_process_makes_the_same_scans(tmp_path, monkeypatch):
    simulate_nights(tmp_path, 1, n_observations=1, n_scans=40)
    plain = inject(read_observations(tmp_path))
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "2")
    fed = inject(tmp_path)
    for name in ("mu2_recovered", "mu2_recovered_err", "null_mu2", "null_mu2_err"):
        assert fed[name][0] == pytest.approx(plain[name][0], abs=1e-6)


def test_a_bias_that_only_the_mean_shows_is_told():
    row = {"file": "f", "target": "t", "status": "ok", "bias_err": 0.01, "quoted_err": 0.02}
    assert "biased by +1.5%" in verdict([row | {"bias": 0.015}] * 20, "paper")
    assert "3.5% cannot be ruled out" in verdict([row | {"bias": 0.015}], "paper")
    assert "1 of those had no flag" in verdict([row | {"bias": 0.05}], "paper")
