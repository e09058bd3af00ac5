import copy
import json
import math
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

from vinci_jax.calibration.bracketing import calibrate_rows
from vinci_jax.calibration.calibrators import Calibrator, Calibrators
from vinci_jax.config import Config


def test_repeats_shrink_only_the_statistical_error(observe, calibrate):
    one = calibrate([observe("star", 1), observe("A", 0)])[0]
    hours = [0, 0.1, 1.9, 2]
    four = calibrate([observe("star", 1), *(observe("A", hour) for hour in hours)])[0]
    assert four["t2_err_stat"] == approx(one["t2_err_stat"] / 2)
    assert four["v2_err_syst"] == approx(one["v2_err_syst"], rel=1e-4)
    assert (one["status"], four["status"]) == ("one_sided", "ok")


def test_independent_calibrators_shrink_the_systematic_error(observe, calibrate):
    same, other = (
        calibrate([observe("A", 0), observe("star", 1), observe(last, 2)])[1] for last in "AB"
    )
    assert other["v2_err_syst"] == approx(same["v2_err_syst"] / math.sqrt(2), rel=1e-3)
    assert other["calibrators"] == "A,B"


@pytest.mark.parametrize(("chi2", "stable"), [(2.99, True), (3.01, False)])
def test_three_series_are_stable_below_a_chi2_of_three(observe, calibrate, chi2, stable):
    spread = 0.0025 * math.sqrt(chi2 / 2)
    visit = [observe("point", 0.1 * i, 0.5 + spread * (i - 1)) for i in range(3)]
    row = calibrate([*visit, observe("star", 1)])[-1]
    assert row["t2_chi2"] == approx(chi2)
    assert row["t2_err_stat"] == approx(0.0025 / math.sqrt(3) if stable else spread)
    assert ("unstable_t2" not in row["status"]) == stable


def test_diameter_errors_are_not_instability(observe, calibrate):
    before = [observe("A", 0.1 * i, error=1e-3, diameter_mas=3.03) for i in range(3)]
    after = [observe("B", 2 + 0.1 * i, error=1e-3, diameter_mas=2.97) for i in range(3)]
    row = calibrate([observe("star", 1), *before, *after])[0]
    assert (row["status"], row["t2_dispersion"]) == ("ok", 0)
    assert row["t2_chi2"] == approx(0.5, rel=0.02)


def test_diameter_errors_are_not_counted_twice(observe, calibrate):
    a, row, b = calibrate([observe("A", 0, 0.45), observe("star", 1), observe("B", 2, 0.55)])
    expected = np.var([a["t2"], b["t2"]], ddof=1) - 2 * row["t2_err_syst"] ** 2
    assert row["t2_err_stat"] ** 2 == approx(expected)


def test_diameter_errors_do_not_hide_one_stars_scatter(observe, calibrate):
    visit = [observe("A", 0.1 * i, t2, 1e-3) for i, t2 in enumerate([0.495, 0.5, 0.505])]
    row = calibrate([observe("star", 1), *visit, observe("B", 2, error=1e-3)])[0]
    assert row["t2_err_stat"] == approx(0.005, rel=2e-3)


def test_only_the_nearest_visits_serve(observe, calibrate):
    rows = [observe("point", 0, 0.3), observe("point", 1, 0.4), observe("star", 1.1)]
    rows += [observe("point", 1.2, 0.42), observe("star", 1.3), observe("point", 1.4, 0.6)]
    assert calibrate(rows)[2]["t2"] == approx(0.41)


def test_a_far_visit_leaves_one_side(observe, calibrate):
    row = calibrate([observe("point", 0, 0.3), observe("star", 4), observe("point", 6)])[1]
    assert (row["t2"], row["status"]) == (approx(0.5), "one_sided,poor_night")


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"night": "2002-07-15"}, "no_calibrator"),
        ({"setup": "two"}, "other_setup"),
        ({"setup": None}, "other_setup"),
        ({"band": "H"}, "other_setup"),
        ({"mjd": 52470.09}, "calibrator_too_far"),
        ({"mjd": None}, "no_time"),
        ({"baseline_m": None}, "no_baseline"),
        ({"mu2_err": 0.0}, "no_mu2_error"),
        ({"mu2": math.nan}, "no_mu2"),
        ({"mu2": None, "status": "no_fringes"}, "no_fringes"),
        ({"mu2": 0.003, "setup": "two"}, "other_setup,null_possible"),
    ],
)
def test_status_says_why_there_is_no_v2(observe, calibrate, change, status):
    row = calibrate([observe("A", 0), observe("star", 1) | change])[1]
    assert (row["v2"], row["status"]) == (None, status)


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"baseline_m": 160.0}, "resolved_calibrator"),
        ({"baseline_m": 180.0}, "resolved_calibrator,null_in_band"),
        ({"mu2_err": 0.2}, "noisy_calibrator"),
        ({"mu2": -0.1}, "noisy_calibrator"),
        ({"baseline_m": None}, "no_baseline"),
    ],
)
def test_unusable_calibrator(observe, calibrate, change, status):
    rows = calibrate([observe("A", 0) | change, observe("star", 1)])
    assert [row["status"] for row in rows] == [f"calibrator,{status}", "no_calibrator"]


def test_a_k_diameter_does_not_serve_in_h(observe):
    rows = [observe("A", 0, band="H"), observe("star", 1, band="H")]
    rows = calibrate_rows(rows, Calibrators([Calibrator("A", 3.0, 0.06)]), Config())
    assert [row["status"] for row in rows] == ["calibrator,no_diameter", "no_calibrator"]


def test_wild_t2_gives_no_v2(observe, calibrate):
    row = calibrate([observe("point", 0, 0.1), observe("star", 1), observe("point", 2, 0.6)])[1]
    assert (row["v2"], row["status"]) == (None, "unstable_t2,t2_unknown,poor_night")


def test_calibrator_warning_reaches_the_target(observe, calibrate):
    row = calibrate([observe("A", 0, status="poor_kappa"), observe("star", 1)])[1]
    assert row["status"] == "one_sided,flagged_calibrator"


def test_recalibration_replaces_and_order_is_free(observe, calibrate):
    rows = [observe("A", 0), observe("star", 1, status="null_possible,skewed"), observe("B", 2)]
    untouched = copy.deepcopy(rows)
    once = calibrate(rows)
    assert rows == untouched
    assert once[1]["status"] == "skewed"
    assert calibrate(once) == once == calibrate(rows[::-1])[::-1]
    assert calibrate(once[1:2]) == calibrate(rows[1:2])


@pytest.mark.parametrize("last_t2", [0.5, 0.6])
def test_shared_terms_add_up_to_the_errors(observe, calibrate, last_t2):
    row = calibrate([observe("A", 0), observe("star", 1), observe("B", 2, last_t2)])[1]
    terms = {key: row["v2"] * term for key, term in json.loads(row["v2_shared"]).items()}
    syst = math.hypot(terms.pop("diameter:a"), terms.pop("diameter:b"))
    assert syst == approx(row["v2_err_syst"])
    assert math.hypot(row["mu2_err"] / row["t2"], *terms.values()) == approx(row["v2_err_stat"])


def test_shared_term_is_the_response_to_the_diameter(observe):
    rows = [observe("A", 0), observe("star", 1)]
    base, moved = (
        calibrate_rows(rows, Calibrators([Calibrator("A", size, 0.003)]), Config())[1]
        for size in (3.0, 3.003)
    )
    expected = moved["v2"] / base["v2"] - 1
    assert json.loads(base["v2_shared"])["diameter:a"] == approx(expected, rel=1e-3)


def test_imports_stay_light():
    code = (
        "import sys, vinci_jax.calibration.bracketing, vinci_jax.fitting.fit; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"astropy", "jax", "scipy.stats", "scipy.optimize"} & set(loaded)
