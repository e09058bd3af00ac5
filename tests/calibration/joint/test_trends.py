"""Trends of T², on archives with known losses."""

import numpy as np
import pytest
from astropy.table import Table

import vinci_jax
from benchmarks import trends as study
from benchmarks.archives import Survey, simulate_archive
from benchmarks.joint import listed, target_errors
from vinci_jax.calibration.bracketing import calibrate_rows
from vinci_jax.calibration.joint.solution import calibrate_jointly
from vinci_jax.calibration.trends.evidence import suspected_trends
from vinci_jax.calibration.trends.terms import horizontal_deg
from vinci_jax.config import Config
from vinci_jax.instrument import geometry


def archive_with(*losses, nights=80):
    return simulate_archive(Survey(nights=nights, calibrators=30, targets=30, losses=losses), 3)


def used(joint):
    return {each["quantity"]: each for each in joint.summary["K"]["trends"] if each["used"]}


def test_pointing_agrees_with_the_full_geometry():
    ra, dec, mjd = np.array([[211.67, -36.37, 52470.06], [30.0, 80.0, 52470.06]]).T
    azimuth, elevation = horizontal_deg(ra, dec, mjd)
    expected = geometry.horizontal_deg(ra[0], dec[0], mjd[0])
    assert (elevation[0], azimuth[0]) == pytest.approx(expected, abs=0.2)
    assert np.isnan(elevation[1])


def test_losses_are_found_and_removed_though_values_are_missing():
    archive = archive_with("knee", "quadratic", "azimuth")
    for row in archive.rows[::23]:
        row["flux_a"] = row["ra_deg"] = None
    bright = archive.rows[101]
    bright["flux_a"] = 1e4
    joint = calibrate_jointly(archive.rows, listed(archive), Config())
    assert used(joint).keys() == {"flux_a", "piston_rms", "pointing"}
    piston, change, error = np.transpose(used(joint)["piston_rms"]["curve"])
    truth = -600 * piston**2
    assert np.all(np.abs(change - change[8] - truth + truth[8]) < 3 * error + 0.2)
    errors, pulls = target_errors(archive, joint.rows)
    assert np.median(np.abs(errors)) < 0.005
    assert np.mean(np.abs(pulls) > 3) < 0.1
    assert "outside_trend" in joint.rows[101]["status"]
    assert joint.rows[101]["t2_err_syst"] > 0.02 * joint.rows[101]["t2"]


@pytest.mark.parametrize(("losses", "expected"), [((), []), (("quadratic",) * 3, ["piston_rms"])])
def test_only_a_true_trend_is_reported(losses, expected):
    archive = archive_with(*losses)
    given = archive.rows, listed(archive), Config()
    assert list(used(calibrate_jointly(*given))) == expected
    assert suspected_trends(calibrate_rows(*given), Config()) == expected


def test_a_loss_too_slight_to_find_is_in_the_errors_of_bright_targets():
    survey = Survey(nights=50, calibrators=20, targets=20, losses=(), brighter=30, flux_loss=0.003)
    allowed, ignored = (study.solve(survey, 1, trends) for trends in (True, False))
    assert not allowed.detected
    assert np.mean(np.abs(ignored.pulls) > 3) > 0.2
    assert np.abs(allowed.pulls).max() < 3
    assert allowed.flagged.mean() > 0.8


def test_targets_among_their_calibrators_lose_little_and_are_not_flagged():
    survey = Survey(nights=100, calibrators=30, targets=30, losses=())
    allowed, ignored = (study.solve(survey, 0, trends) for trends in (True, False))
    assert 1 < np.median(allowed.relative_errors / ignored.relative_errors) < 1.1
    assert not allowed.flagged.any()


def test_the_error_grows_with_the_distance_from_the_calibrators():
    archive = archive_with(nights=30)
    first = archive.rows[101]
    brightest = max(row["flux_a"] for row in archive.rows[::2])
    fluxes = brightest * np.array([0.3, 1, 10, 100])
    copies = [first | {"file": f"{x}", "flux_a": x, "flux_b": x} for x in fluxes]
    rows = calibrate_jointly(archive.rows + copies, listed(archive), Config()).rows[-4:]
    errors = [row["t2_err_syst"] / row["t2"] for row in rows]
    assert errors == sorted(errors)
    assert errors[3] > 0.003 * np.log(100)
    assert ["outside_trend" in row["status"] for row in rows] == [False, False, True, True]


@pytest.mark.parametrize("measured", [0, 0.2])
def test_faint_fringes_take_the_piston_of_their_night(measured):
    archive = archive_with("quadratic", "quadratic", nights=30)
    for row in archive.rows[96:120]:
        row["mu2"] *= np.exp(-12 * (0.07**2 - row["piston_rms"] ** 2))
        row["piston_rms"] = 0.07
    clear = archive.rows[101] | {"file": "clear", "mu2": 0.2}
    faint = clear | {"file": "faint", "mu2": 0.002, "piston_rms": measured}
    joint = calibrate_jointly([*archive.rows, clear, faint], listed(archive), Config())
    assert "piston_rms" in used(joint)
    assert joint.rows[-1]["t2"] == pytest.approx(joint.rows[-2]["t2"], rel=1e-6)
    assert "outside_trend" not in joint.rows[-1]["status"]


@pytest.mark.parametrize("quantity", ["wavelength_um", "packet_offset_um"])
def test_a_trend_with_the_fringes_is_found(quantity):
    archive, rng = archive_with(nights=30), np.random.default_rng(0)
    for row in archive.rows:
        row[quantity] = rng.normal(2.18, 0.02)
        row["mu2"] *= 1 + row[quantity] - 2.18
    assert quantity in used(calibrate_jointly(archive.rows, listed(archive), Config()))


def test_a_table_gives_the_file_and_the_plot(tmp_path):
    archive, out = archive_with(*["quadratic"] * 6, nights=12), tmp_path / "out"
    names = ("target", "mjd", "baseline_m", "mu2", "mu2_err", "piston_rms", "flux_a")
    table = Table({name: [row[name] for row in archive.rows] for name in names})
    stars = [(name, x.listed_mas, x.listed_err_mas) for name, x in archive.stars.items() if x[1]]
    Table(rows=stars, names=("name", "diameter_mas", "error_mas")).write(tmp_path / "list.csv")
    vinci_jax.calibrate(table, out, calibrators=tmp_path / "list.csv", joint=True)
    trends = Table.read(out / "trends.ecsv")
    assert dict(trends[["quantity", "used"]].iterrows()) == {"flux_a": False, "piston_rms": True}
    vinci_jax.write_report(out)
    assert "T² follows piston" in (out / "report" / "index.html").read_text()
    vinci_jax.calibrate(out, trends=False)
    assert not Table.read(out / "trends.ecsv")
    vinci_jax.calibrate(out, joint=False)
    assert not (out / "trends.ecsv").exists()
