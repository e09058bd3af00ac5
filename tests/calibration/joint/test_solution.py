import json
import subprocess
import sys
from dataclasses import replace

import jax
import numpy as np
import pytest

from benchmarks.archives import Survey, fit_rows, simulate_archive
from benchmarks.joint import calibrator_errors, listed, named, target_errors, v2_pulls
from vinci_jax.base.errors import InputError
from vinci_jax.calibration.bracketing import calibrate_rows
from vinci_jax.calibration.calibrators import Calibrator, Calibrators
from vinci_jax.calibration.joint.solution import calibrate_jointly, calibrator_as_target
from vinci_jax.calibration.shared import SYSTEMATIC, decode_shared
from vinci_jax.config import Config

CONFIG = Config()
LIST = Calibrators(
    [*(Calibrator(name, 3.0, 0.06, 3.0, 0.06) for name in "AB"), Calibrator("point", 0.0, 0.0)]
)
SMALL = Survey(nights=40, calibrators=12, targets=8, bad=0, spoilt=0)


@pytest.fixture(scope="module")
def solved():
    archive = simulate_archive(Survey(nights=120, calibrators=30, targets=20, bad=0.13), 2)
    return archive, calibrate_jointly(archive.rows, listed(archive), CONFIG)


def true_errors(pulls):
    return 0.62 < np.mean(np.abs(pulls) < 1) < 0.76 and np.mean(np.abs(pulls) > 3) < 0.02


def test_diameters_beat_the_bracketing_and_the_list(solved):
    archive, joint = solved
    ours, pulls = target_errors(archive, joint.rows)
    theirs, _ = target_errors(archive, calibrate_rows(archive.rows, listed(archive), CONFIG))
    assert np.median(np.abs(ours)) < np.median(np.abs(theirs)) / 2
    fitted, given, own_pulls = calibrator_errors(archive, joint)
    assert np.median(np.abs(fitted)) < np.median(np.abs(given)) / 5
    assert 0.4 < np.median(np.abs(np.r_[pulls, own_pulls])) < 1
    assert true_errors(v2_pulls(archive, joint.rows))


@pytest.mark.parametrize("drift", ["steps", "walk"])
def test_errors_hold_for_another_kind_of_drift(drift):
    archive = simulate_archive(replace(SMALL, nights=100, drift=drift), 2)
    joint = calibrate_jointly(archive.rows, listed(archive), CONFIG)
    assert true_errors(v2_pulls(archive, joint.rows))


def test_the_process_is_measured():
    archive = simulate_archive(replace(SMALL, drift_rms=0.06, jitter=0.02), 1)
    joint = calibrate_jointly(archive.rows, listed(archive), CONFIG)
    summary = json.loads(json.dumps(joint.summary, allow_nan=False))["K"]
    assert summary["converged"]
    assert not any(named(archive, joint, ""))
    assert summary["smooth_percent"] == pytest.approx(6, rel=0.2)
    assert summary["jitter_percent"] == pytest.approx(2, rel=0.2)
    assert summary["smooth_hours"] == pytest.approx(2, rel=0.3)
    assert not jax.config.jax_enable_x64


def test_bad_calibrators_are_named(solved):
    archive, joint = solved
    status = {star["target"]: star["status"] for star in joint.stars}
    assert all("variable" in status[name] for name in ("C0", "C2"))
    assert status["C3"] == "discrepant"
    assert not any(named(archive, joint, ""))


def test_spoilt_rows_are_flagged(solved):
    archive, joint = solved
    flagged = np.array(["outlier" in row["status"] for row in joint.rows])
    assert flagged[archive.spoilt].mean() > 0.7
    assert flagged[~archive.spoilt].mean() < 0.003


def test_a_target_that_is_no_disk_keeps_its_points():
    archive = simulate_archive(replace(SMALL, bad=0.09), 3)
    others = Calibrators(entry for entry in listed(archive) if entry.name != "C0")
    rows = [r for r in calibrate_jointly(archive.rows, others, CONFIG).rows if r["target"] == "C0"]
    assert "poor_fit" in fit_rows(rows, CONFIG)[0].flags
    assert not any("outlier" in row["status"] for row in rows)


def test_shared_terms_add_up(solved):
    for row in solved[1].rows[1:200:2]:
        terms = decode_shared(row["v2_shared"], "")
        syst = sum(term**2 for key, term in terms.items() if key.startswith(SYSTEMATIC))
        stat = sum(term**2 for term in terms.values()) - syst
        assert abs(row["v2"]) * syst**0.5 == pytest.approx(row["v2_err_syst"])
        assert 0 < abs(row["v2"]) * stat**0.5 < row["v2_err_stat"]


@pytest.mark.parametrize("hours", [[0], [0, 2]])
def test_one_night_and_one_calibrator_agree_with_the_bracketing(observe, hours):
    rows = [observe("star", 1), *(observe("A", hour) for hour in hours)]
    joint = calibrate_jointly(rows, LIST, CONFIG)
    ours, theirs = joint.rows[0], calibrate_rows(rows, LIST, CONFIG)[0]
    assert ours["v2"] == pytest.approx(theirs["v2"], rel=1e-3)
    assert ours["v2_err_syst"] == pytest.approx(theirs["v2_err_syst"], rel=1e-2)
    assert theirs["v2_err_stat"] < ours["v2_err_stat"] < 3 * theirs["v2_err_stat"]
    assert (ours["status"], ours["calibrators"]) == (theirs["status"], "A")
    (star,) = joint.stars
    assert (star["diameter_mas"], star["err_mas"]) == pytest.approx((3.0, 0.06), rel=1e-4)
    assert star["status"] == "unconstrained"


def test_rows_that_cannot_be_calibrated_say_why(observe):
    rows = [
        observe("point", 0),
        observe("star", 1),
        observe("star", 5),
        observe("star", 1, band="H"),
        observe("star", 25, night="2002-07-15"),
        observe("star", 1) | {"mjd": None},
        observe("A", 1, baseline_m=170.0),
    ]
    joint = calibrate_jointly(rows, LIST, CONFIG)
    assert [row["status"] for row in joint.rows[1:6]] == [
        *("one_sided", "calibrator_too_far", "other_setup", "no_calibrator", "no_time")
    ]
    assert joint.rows[1]["v2_err_syst"] == 0
    assert [star["n_observations"] for star in joint.stars] == [0, 1]
    assert calibrate_jointly([], LIST, CONFIG) == ([], [], {})


def test_frame_rates_are_bridged_and_combiners_are_not(observe):
    fast, slow, rows = "K MONA 0.44um 0.67ms", "K MONA 0.44um 1.5ms", []
    for day in range(6):
        for hour in range(4):
            setup, t2 = (slow, 0.4) if hour % 2 and day else (fast, 0.5)
            rows.append(observe("A", 24 * day + hour, t2, setup=setup, night=f"night {day}"))
    setups = (fast, slow, "K IONIC 0.44um 0.67ms", "K MONA 0.44um 3ms")
    rows += [observe("star", 1.5, setup=setup, night="night 0") for setup in setups]
    joint = calibrate_jointly(rows, LIST, CONFIG)
    direct, bridged, *others = joint.rows[-4:]
    assert (direct["status"], bridged["status"]) == ("ok", "bridged_setup")
    assert [row["status"] for row in others] == ["other_setup"] * 2
    assert bridged["t2"] == pytest.approx(0.4, rel=1e-3)
    assert bridged["t2_err_stat"] / 0.4 > direct["t2_err_stat"] / 0.5
    assert "t2:ratio:" in bridged["v2_shared"]
    (ratio,) = joint.summary["K"]["setup_ratios"]
    assert (ratio["setup"], ratio["ratio"]) == (slow, pytest.approx(0.8, rel=1e-3))
    apart = [row for row in rows if row["night"] == "night 0" or row["setup"] == slow]
    assert calibrate_jointly(apart, LIST, CONFIG).rows[-3]["status"] == "other_setup"


def test_the_floor_bounds_the_calibrators_errors():
    archive = simulate_archive(SMALL, 4)
    config = replace(CONFIG, calibration=replace(CONFIG.calibration, disk_floor=0.009))
    plain, floored = (calibrate_jointly(archive.rows, listed(archive), c) for c in (CONFIG, config))
    least = [min(s["err_mas"] / s["diameter_mas"] for s in each.stars) for each in (plain, floored)]
    assert least[0] < 0.005
    assert least[1] == pytest.approx(0.009)
    assert floored.rows[1]["v2_err_syst"] > plain.rows[1]["v2_err_syst"]


def test_a_calibrator_is_measured_without_its_own_entry():
    archive = simulate_archive(SMALL, 5)
    entries = list(listed(archive))
    wrong = Calibrators([replace(entries[0], diameter_k_mas=0.5), *entries[1:]])
    rows = calibrator_as_target(archive.rows, listed(archive), CONFIG, "c0")
    again = calibrator_as_target(archive.rows, wrong, CONFIG, "C0")
    assert [row["v2"] for row in rows] == [row["v2"] for row in again]
    (fit,) = fit_rows(rows, CONFIG)
    error = np.hypot(fit.err_stat_mas, fit.err_syst_mas)
    assert fit.diameter_mas == pytest.approx(archive.stars["C0"].diameter_mas, abs=3 * error)
    with pytest.raises(InputError, match="no target"):
        calibrator_as_target(archive.rows, wrong, CONFIG, "Vega")


def test_the_order_of_the_rows_does_not_matter():
    archive = simulate_archive(replace(SMALL, nights=5), 6)
    forward = calibrate_jointly(archive.rows, listed(archive), CONFIG)
    assert calibrate_jointly(archive.rows[::-1], listed(archive), CONFIG).rows == forward.rows[::-1]


def test_importing_does_not_load_jax():
    code = "import sys, vinci_jax.calibration.joint.solution; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_bad_calibrators_and_spoilt_rows_make_few_nights_poor(solved):
    rows = solved[1].rows
    poor = {row["night"] for row in rows if "poor_night" in row["status"]}
    assert len(poor) < 0.02 * len({row["night"] for row in rows})
