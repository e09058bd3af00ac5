from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from benchmarks.archives import Survey, simulate_archive
from benchmarks.grades import caught, graded
from vinci_jax import Config
from vinci_jax.calibration.grades import Point, concluded, grade_night, scatter

SETTINGS = Config().calibration


@pytest.fixture
def night(observe, calibrate):
    """Grades calibrators that take turns with a target, and checks the flags against the grade."""

    def grade(t2s, stars=("point",), more=(), failed=0, **cells):
        rows = [
            observe(stars[at % len(stars)], at / 2, t2, **cells) for at, t2 in enumerate(t2s)
        ] + [observe("star", at / 2 + 0.25, **cells) for at in range(max(len(t2s) - 1, 1))]
        rows = calibrate([*rows, *more])
        row = concluded(grade_night(rows, SETTINGS), failed, SETTINGS)
        flags = {"poor_night" in each["status"] for each in rows if each["t2"]}
        assert flags <= {row["grade"] == "poor"}
        return row

    return grade


def test_the_scatter_brings_a_dense_chi2_to_its_degrees_of_freedom():
    rng = np.random.default_rng(0)
    for count in (2, 3, 7, 30):
        star, shift = rng.integers(3, size=count), rng.uniform(0, 0.03, count)
        value, variance = rng.normal(-0.7, 0.3, count), rng.uniform(0.001, 0.05, count) ** 2
        points = [Point(*each, "", 0) for each in zip(value, variance, shift, star, strict=True)]
        shared = np.outer(shift, shift) * (star[:, None] == star)
        weights = np.linalg.inv(np.diag(variance + scatter(points) ** 2) + shared)
        offset = value - (weights @ value).sum() / weights.sum()
        assert offset @ weights @ offset == approx(count - 1, rel=2e-3)


def test_the_scatter_of_precise_points_is_their_standard_deviation(night):
    t2s = [0.5, 0.25, 0.62, 0.3]
    assert night(t2s, error=1e-5)["t2_scatter"] == approx(np.log(t2s).std(ddof=1), rel=1e-3)


@pytest.mark.parametrize(
    ("t2s", "stars"),
    [
        ([0.5, 0.25, 0.62, 0.3], ["point"]),
        ([0.5, 0.43, 0.56, 0.45], ["point"]),
        ([0.5, 0.5, 0.4, 0.4], ["point"]),
        ([0.5, 0.25], ["point"]),
        ([0.5, 0.3, 0.5], ["point"]),
        ([0.5, 0.42, 0.58], ["point"]),
        ([0.5, 0.3, 0.62, 0.38], ["A", "B"]),
        ([0.5] * 6 + [0.41] * 6, ["A", "B", "point"]),
        ([0.5, 0.35, 0.5, 0.5, 0.5, 0.3, 0.38, 0.5, 0.5], ["A", "B", "point"]),
    ],
)
def test_jumps_of_t2_make_a_night_poor(night, t2s, stars):
    row = night(t2s, stars)
    assert (row["grade"], int(row["severity"])) == ("poor", 2)
    assert f"T² scatters by {row['t2_scatter']:.1%}" in row["reasons"]


@pytest.mark.parametrize(
    ("t2s", "stars", "reason"),
    [
        ([0.5, 0.3, 0.5, 0.5], ["point"], "without the observation f0001"),
        ([0.5, 0.5, 0.3], ["point"], "without the observation f0002"),
        ([0.5, 0.3, 0.5] * 3, ["A", "B", "point"], "without the calibrator B"),
        (
            [0.5, 0.7, 0.5, 0.3, 0.7, 0.5, 0.5, 0.7, 0.5],
            ["A", "B", "point"],
            "without the calibrator B and the observation f0003",
        ),
        ([0.5, 0.39] * 3, ["A", "point"], "too few to tell"),
        ([0.5, 0.48, 0.52, 0.47, 0.53, 0.5, 0.48, 0.52], ["point"], "T² scatters by 4."),
        ([0.5], ["point"], "would go unseen"),
        ([], ["point"], "No calibrator is usable"),
    ],
)
def test_one_culprit_or_little_evidence_makes_it_fair(night, t2s, stars, reason):
    row = night(t2s, stars)
    assert (row["grade"], int(row["severity"])) == ("fair", 1)
    assert reason in row["reasons"]


def test_what_errors_diameters_and_setups_explain_is_no_scatter(night, observe):
    other = [observe("point", hour, 0.2, setup="two") for hour in (0, 1)]
    for row in (
        night([0.5, 0.56, 0.45, 0.5], error=0.1),
        night([0.53, 0.47] * 3, ["A", "B"], baseline_m=130.0),
        night([0.5, 0.5], more=other),
    ):
        assert row["grade"] == "good"
        assert row["t2_scatter"] < 0.01


def test_a_bad_setup_is_not_hidden_by_a_steady_one(night, observe):
    other = [observe("point", at, t2, setup="two") for at, t2 in enumerate([0.2, 0.17, 0.23, 0.18])]
    row = night([0.5] * 12, more=other)
    assert (row["grade"], "observations in K two, so" in row["reasons"]) == ("poor", True)


def test_flags_and_failures_make_it_fair_until_nothing_is_left(night, observe, calibrate):
    flagged = night([0.5] * 3, status="window_loss")
    assert (flagged["grade"], flagged["n_doubtful"]) == ("fair", 5)
    assert "window_loss" in flagged["reasons"]
    lost = [observe("star", hour, mu2=None, status="no_fringes") for hour in (3, 4)]
    assert [night([0.5] * 3, more=lost[:count])["grade"] for count in (1, 2)] == ["good", "fair"]
    assert [night([0.5] * 3, failed=count)["grade"] for count in (1, 2)] == ["good", "fair"]
    for rows in (calibrate(lost), []):
        nothing = concluded(grade_night(rows, SETTINGS), 4, SETTINGS)
        assert (nothing["grade"], nothing["t2_scatter"]) == ("poor", None)
        assert nothing["severity"] < night([0.5, 0.25])["severity"]


def test_the_limits_are_settings(observe, calibrate):
    rows = calibrate([observe("point", at, t2) for at, t2 in enumerate([0.5, 0.25, 0.62, 0.3])])
    for changes, grade in (
        ({"poor_scatter": 1}, "fair"),
        ({"poor_scatter": 1, "fair_scatter": 1}, "good"),
    ):
        settings = replace(SETTINGS, **changes)
        assert concluded(grade_night(rows, settings), 0, settings)["grade"] == grade


@pytest.mark.parametrize("per_night", [24, 6, 2])
def test_under_2_percent_of_800_sound_nights_are_poor(per_night):
    grades = list(graded(simulate_archive(Survey(per_night=per_night), 3)).values())
    assert len(grades) == 800
    assert grades.count("poor") < 16


def test_most_simulated_bad_nights_are_poor():
    shares = caught(Survey(nights=140), 3)
    assert min(shares["scatter of 40%"], shares["a fall of 40% at midnight"]) >= 0.9
    assert np.mean(list(shares.values())) > 0.75
