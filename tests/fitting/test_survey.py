"""``--model auto``."""

import csv

import numpy as np
import pytest
from pytest import approx

from benchmarks import models as study
from benchmarks.archives import fit_rows
from tests.fitting.test_fit import point
from tests.fitting.test_models import TRUTHS, fit, write
from vinci_jax import Config
from vinci_jax.cli.fit_tables import print_fits
from vinci_jax.fitting.fit import FitOptions, fit_star
from vinci_jax.fitting.variation import log_evidence_of_variation

AUTO = FitOptions(survey=True)


@pytest.mark.parametrize("model", ["disk", *TRUTHS])
def test_each_model_is_named(model):
    assert study.verdict(model, 1000) == ("varying" if model == "pulsating" else model)


@pytest.mark.parametrize("seed", range(4))
def test_a_jitter_that_a_night_shares_leaves_a_disk(seed):
    assert study.verdict("disk", 1000 + seed, 8, jitter=0.03) == "disk"


def test_spoilt_points_neither_make_nor_hide_a_model(tmp_path):
    spoil = np.random.default_rng(0).normal(1, 0.01, 48)
    spoil[[4, 20]] *= 0.6
    for name, excess in (("disk", 0), ("halo", 0.03)):
        path = write(tmp_path / "v2.csv", {"diameter_mas": 2, "excess": excess}, spoil=spoil)
        assert fit(path, model="auto")["best_model"][0] == name


def test_a_halo_too_faint_to_name_is_within_the_limit(tmp_path):
    path = write(tmp_path / "v2.csv", {"diameter_mas": 0.8, "excess": 0.003}, error=0.02)
    (row,), (halo,) = fit(path, model="auto"), fit(path, model="halo")
    assert row["best_model"] == "disk"
    assert row["diameter_mas"] > 0.81
    assert row["halo_diameter_mas"] == approx(0.8, rel=1e-3)
    assert row["excess_limit"] == approx(0.003 + 3 * halo["excess_err_stat"], rel=0.01)


def test_a_varying_star_has_its_nights_and_an_error_that_holds_their_scatter():
    rows = study.campaign(TRUTHS["pulsating"], np.random.default_rng(0))
    (found,) = fit_rows(rows, Config(), "star", AUTO)
    assert len({each.night for each in found.survey.nights}) == 16
    assert found.err_stat_mas == approx(0.2 / np.sqrt(2 * 13), rel=0.4)
    assert not found.outliers


@pytest.mark.parametrize("count", [1, 2, 3, 6])
@pytest.mark.parametrize("v2", [0.4, 1.02, -0.001])
def test_a_few_points_without_times_or_azimuths_are_a_disk(count, v2):
    rows = [point(v2 + rank / 500, 0.01, file=str(rank)) for rank in range(count)]
    (found,), (plain,) = fit_rows(rows, Config(), None, AUTO), fit_rows(rows, Config())
    assert (found.best_model, found[1:4]) == ("disk", plain[1:4])
    assert {"ellipse", "varying"} <= set(found.survey.not_tried)


def test_l_car_varies(shared_data):
    (row,) = fit(shared_data / "printed/l-car.csv", model="auto")
    assert (row["best_model"], row["sigma"] > 4) == ("varying", True)


def test_cepheids_with_one_point_a_night_vary():
    assert [study.hard_verdict("cepheid", 1000 + seed) for seed in range(10)].count("varying") >= 9


@pytest.mark.parametrize("case", ["understated", "channels", "runs"])
def test_wrong_errors_leave_a_disk(case):
    assert {study.hard_verdict(case, 1000 + seed) for seed in range(10)} == {"disk"}


def test_points_without_times_on_a_few_baselines_can_show_a_halo():
    rng, rows = np.random.default_rng(0), []
    for rank, baseline_m in enumerate([16.0, 66.0, 140.0] * 8):
        v2 = study.true_v2({"diameter_mas": 2, "excess": 0.03}, baseline_m, 0, 0)
        rows.append(point(v2 * rng.normal(1, 0.007), 0.007 * v2, baseline_m, file=str(rank)))
    assert fit_rows(rows, Config(), None, AUTO)[0].best_model == "halo"


def test_a_disk_that_does_not_fit_is_never_sure(capsys):
    found, _ = fit_star("star", study.understated(np.random.default_rng(0)), AUTO)
    assert (found.best_model, found.survey.sigma, "poor_fit" in found.flags) == ("disk", 3, True)
    print_fits([found])
    printed = "".join(capsys.readouterr())
    assert "disk?" in printed
    assert "star may not be a disk" in printed
    assert "some past the first null, so it was not tried for star" in printed


def test_a_smooth_change_within_the_stated_errors_is_no_variation():
    data = study.cepheid(np.random.default_rng(0))
    assert fit_star("star", data, AUTO)[0].best_model == "varying"
    wide = [datum._replace(err_stat=6 * datum.err_stat) for datum in data]
    assert fit_star("star", wide, AUTO)[0].best_model == "disk"


def test_the_evidence_of_variation_needs_order_in_time():
    rng = np.random.default_rng(0)
    days, nights = np.cumsum(rng.uniform(1, 3.5, 24)), np.eye(24)
    wander = 5 * np.tanh((days - 20) / 5) + rng.normal(size=24)
    assert log_evidence_of_variation(wander, nights, nights, days) > 10
    assert log_evidence_of_variation(3 * wander + 7, nights, nights, days + 52000) == approx(
        log_evidence_of_variation(wander, nights, nights, days)
    )
    in_two_runs = days + 50 * (days > 20)
    stepped = 5 * np.sign(days - 20) + rng.normal(size=24)
    assert log_evidence_of_variation(stepped, nights, nights, in_two_runs) < 2
    shuffled = [
        log_evidence_of_variation(rng.permutation(wander), nights, nights, days) for _ in range(100)
    ]
    assert np.mean(np.exp(shuffled) > 20) <= 1 / 20


def test_the_sample_survey(shared_data):
    with (shared_data / "survey/truth.csv").open() as file:
        truth = {row["target"]: row["kind"] for row in csv.DictReader(file)}
    table = fit(shared_data / "survey/v2.csv", model="auto", band="K")
    assert dict(zip(table["target"], table["best_model"], strict=True)) == truth
