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
from vinci_jax.fitting.fit import FitOptions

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


def test_the_sample_survey(shared_data):
    with (shared_data / "survey/truth.csv").open() as file:
        truth = {row["target"]: row["kind"] for row in csv.DictReader(file)}
    table = fit(shared_data / "survey/v2.csv", model="auto", band="K")
    assert dict(zip(table["target"], table["best_model"], strict=True)) == truth
