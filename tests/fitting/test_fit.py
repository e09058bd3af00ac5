import json
import math

import numpy as np
import pytest
from pytest import approx

from benchmarks.archives import Survey, fit_rows, simulate_archive
from benchmarks.joint import listed
from vinci_jax.base.errors import InputError
from vinci_jax.calibration.bracketing import calibrate_rows
from vinci_jax.config import Config
from vinci_jax.fitting.disk_fitter import DiskModel
from vinci_jax.fitting.model_fitters import fitter_for
from vinci_jax.fitting.models import DISK
from vinci_jax.fitting.points import datum_from_row, gather
from vinci_jax.fitting.profiles import UNIFORM
from vinci_jax.instrument.disk import disk_v2, disk_v2_slope_per_mas
from vinci_jax.instrument.passband import passband

K = passband("K")


def fit(rows):
    (result,) = fit_rows(rows, Config(), None)
    return result


def point(v2, error, baseline_m=60.0, **cells):
    row = {"target": "star", "band": "K", "baseline_m": baseline_m, "v2": v2, "v2_err_stat": error}
    return row | cells


def test_table_matches_the_disk():
    rows = [point(0.5, 0.1, 16.0), point(0.5, 0.1, 140.0, band="H")]
    model = DiskModel(gather([datum_from_row(row, Config()) for row in rows]))
    size = np.linspace(0, model.limit_mas, 777)
    expected = np.stack([disk_v2(size, 16.0, K), disk_v2(size, 140.0, passband("H"))], axis=1)
    assert model.v2(size) == approx(expected, abs=1e-9)


@pytest.mark.parametrize("diameter_mas", [1.0, 4.0, 11.0, 21.0])
def test_mixed_bands_recover_the_diameter_on_any_lobe(observe, calibrate, diameter_mas):
    rows = []
    for band in "KH":
        rows.append(observe("point", 0, band=band))
        for baseline_m in (45.0, 52.0, 60.0):
            cells = {"band": band, "baseline_m": baseline_m}
            rows.append(observe("star", 1, diameter_mas=diameter_mas, **cells))
    result = fit(calibrate(rows))
    assert result.diameter_mas == approx(diameter_mas, abs=1e-3)
    assert (result.n_points, result.other_minima) == (6, ())


def test_systematic_error_shrinks_only_with_independent_calibrators(observe, calibrate):
    def nights(names):
        rows = [observe(name, 0, error=5e-4, night=str(i)) for i, name in enumerate(names)]
        rows += [observe("star", 1, night=str(i)) for i in range(len(names))]
        return fit(calibrate(rows))

    one, nine, two = nights("A"), nights("A" * 9), nights("AB")
    assert nine.err_stat_mas == approx(one.err_stat_mas / 3)
    assert nine.err_syst_mas == approx(one.err_syst_mas)
    assert two.err_syst_mas == approx(one.err_syst_mas / math.sqrt(2))


def test_systematic_error_of_unknown_origin_does_not_average_down():
    row = point(0.4, 0.004, v2_err_syst=0.008)
    expected = -0.008 / disk_v2_slope_per_mas(fit([row]).diameter_mas, 60.0, K)
    assert (many := fit([row | {"file": str(rank)} for rank in range(9)])).n_points == 9
    assert many.err_syst_mas == approx(expected)


def test_peelles_puzzle():
    rows = [point(v2, 0.01, v2_err_syst=0.2 * v2) for v2 in (0.38, 0.42)]
    assert disk_v2(fit(rows).diameter_mas, 60.0, K) == approx(0.40, abs=1e-6)


def test_low_rank_algebra_matches_the_full_matrix(observe, calibrate):
    rng = np.random.default_rng(1)
    names = ["A", "star", "star", "B", "star", "star", "A", "star"]
    rows = [
        observe(name, hour, rng.normal(0.5, 0.003), baseline_m=40.0 + 4 * hour)
        for hour, name in enumerate(names)
    ]
    rows = [row for row in calibrate(rows) if row["v2"]]
    result = fit(rows)
    baseline_m, v2, own = np.array(
        [(row["baseline_m"], row["v2"], row["mu2_err"] / row["t2"]) for row in rows]
    ).T
    model = disk_v2(result.diameter_mas, baseline_m, K)
    terms = [json.loads(row["v2_shared"]) for row in rows]
    keys = sorted(set().union(*terms))
    shared = np.array([[each.get(key, 0) for each in terms] for key in keys]) * model
    noise = shared[[key.startswith("t2:") and "scatter" not in key for key in keys]] / model
    v2 *= 1 + 2 * np.mean(noise == 0, axis=1) @ noise**2
    covariance = np.diag(own**2) + shared.T @ shared
    slope = disk_v2_slope_per_mas(result.diameter_mas, baseline_m, K)
    for key, term in zip(keys, shared, strict=True):
        if key.startswith("diameter:"):
            along = slope * (term != 0)
            term[:] = along * np.sum(along * term / own**2) / np.sum(along**2 / own**2)
    weights = np.linalg.solve(np.diag(own**2) + shared.T @ shared, slope)
    gain = weights / (weights @ slope)
    error = math.sqrt(gain @ covariance @ gain)
    assert math.hypot(result.err_stat_mas, result.err_syst_mas) == approx(error, rel=1e-5)
    assert gain @ (v2 - model) / error == approx(0, abs=1e-4)

    def chi2(diameter_mas):
        residual = v2 - disk_v2(diameter_mas, baseline_m, K)
        return residual @ np.linalg.solve(covariance, residual)

    lowest = min(map(chi2, result.diameter_mas + error * np.linspace(-3, 3, 301)))
    assert result.chi2_reduced * 4 == approx(lowest, rel=0.02)


def test_errors_cover_the_truth(observe, calibrate):
    rng = np.random.default_rng(2)
    plan = [("A", 0.0), ("A", 0.1), ("A", 0.2), ("star", 1.0), ("star", 1.1)]
    plan += [("B", 2.0), ("B", 2.1), ("B", 2.2)]
    pulls = []
    for _ in range(150):
        size = {"A": rng.normal(3, 0.06), "B": rng.normal(3, 0.06), "star": 4.0}
        rows = calibrate(
            [observe(n, hour, rng.normal(0.5, 0.01), 0.02, size[n]) for n, hour in plan]
        )
        row, result = rows[3], fit(rows)
        v2_pull = (row["v2"] - disk_v2(4, 60, K)) / math.hypot(
            row["v2_err_stat"], row["v2_err_syst"]
        )
        pull = (result.diameter_mas - 4) / math.hypot(result.err_stat_mas, result.err_syst_mas)
        pulls.append((v2_pull, pull, "unstable_t2" in row["status"]))
    mean, spread = np.mean(pulls, axis=0), np.std(pulls, axis=0)
    # Three standard errors of 150 draws.
    assert mean[:2] == approx([0, 0], abs=0.25)
    assert spread[:2] == approx([1, 1], abs=0.18)
    assert mean[2] == approx(0.223, abs=0.1)


def test_unresolved_star_gets_a_finite_error():
    result = fit([point(1.01, 0.02)])
    assert result.diameter_mas == approx(0, abs=1e-6)
    assert ((1.01 - disk_v2(result.err_stat_mas, 60.0, K)) / 0.02) ** 2 == approx(1.25, rel=1e-3)
    assert result.flags == ("unresolved", "nonlinear_error")


def test_v2_lost_in_its_error_is_only_a_limit():
    assert "at_search_limit" in fit([point(0.0, 0.05)]).flags


def test_v2_that_no_disk_gives_is_flagged():
    assert "poor_fit" in fit([point(-1e-4, 1e-5)]).flags


def test_disagreeing_points_are_flagged():
    assert fit([point(0.4, 0.004), point(0.5, 0.004)]).flags == ("poor_fit",)


def test_the_search_ends_on_a_flat_bottom():
    result = fit([point(1.0, 1e3)])
    assert ("unresolved" in result.flags, result.diameter_mas) == (True, approx(0, abs=0.01))


def test_nan_never_wins():
    assert fit([point(math.nan, 0.01), point(0.4, 0.01)]) == fit([point(0.4, 0.01)])
    points = gather([datum_from_row(point(0.4, 0.01), Config())])
    with pytest.raises(InputError, match="finite"):
        fitter_for("star", points._replace(v2=np.array([math.nan])), DISK, UNIFORM).fit()


@pytest.mark.parametrize(
    "change", [{"v2_err_stat": None}, {"v2_shared": "{"}, {"v2_shared": '{"t2:x":0.5}'}]
)
def test_damaged_row_is_named(change):
    with pytest.raises(InputError, match=r"^f1: "):
        fit([point(0.4, 0.01, file="f1") | change])


@pytest.mark.parametrize(
    ("target", "message"), [("Vega", "HD123139, HD128620"), ("HD 123139", "is a calibrator")]
)
def test_target_without_v2(paper_rows, target, message):
    with pytest.raises(InputError, match=message):
        fit_rows(paper_rows, Config(), target)


@pytest.mark.parametrize("v2", [0.0045, 0.005, 0.006, 0.007])
def test_a_point_just_above_a_lobe_keeps_the_minimum_at_its_top(v2):
    sizes = np.linspace(20, 35, 3001)
    curve = disk_v2(sizes, 60.0, K)
    top = sizes[1:-1][(curve[1:-1] > curve[:-2]) & (curve[1:-1] > curve[2:])][0]
    found = fit([point(v2, 0.002)])
    assert min(abs(size - top) for size, _ in found.other_minima) < 0.01


@pytest.mark.parametrize("code", ["unstable_t2", "one_sided", "bridged_setup", "outside_trend"])
def test_a_common_warning_flags_a_diameter_only_if_it_rests_on_those_points(code):
    def flags(warned_error, warned_m=60.0):
        sound = [point(disk_v2(3.0, 60.0, K), 0.01, file=str(rank)) for rank in range(4)]
        warned = point(disk_v2(3.0, warned_m, K), warned_error, warned_m, status=code)
        return fit([*sound, warned]).flags

    assert flags(0.01) == ()
    assert flags(0.002) == (code,)
    assert flags(0.002, 8.0) == ()


def test_few_diameters_of_a_steady_archive_are_flagged_unstable():
    steady = Survey(nights=40, calibrators=20, targets=23, drift_rms=0, jitter=0, spoilt=0, bad=0)
    archive = simulate_archive(steady, 1)
    rows = calibrate_rows(archive.rows, listed(archive), Config())
    assert len({row["target"] for row in rows if "unstable_t2" in row["status"]}) > 15
    assert sum("unstable_t2" in each.flags for each in fit_rows(rows, Config())) <= 1
