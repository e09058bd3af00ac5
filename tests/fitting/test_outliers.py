"""Poor fits, outliers and the robust fit."""

import json

import numpy as np
import pytest
from astropy.table import Table

import vinci_jax
from benchmarks.archives import fit_rows
from benchmarks.outliers import trial
from tests.fitting.test_fit import K, point
from vinci_jax.config import Config
from vinci_jax.fitting.fit import FitOptions
from vinci_jax.instrument.disk import disk_v2


def fit(values, error=0.004, robust=False, baselines_m=None):
    baselines_m = [60.0] * len(values) if baselines_m is None else baselines_m
    pairs = enumerate(zip(values, baselines_m, strict=True))
    rows = [point(v2, error, baseline_m, file=f"f{at}") for at, (v2, baseline_m) in pairs]
    return fit_rows(rows, Config(), model=FitOptions(robust=robust))[0]


def named(result):
    return [each.name for each in result.outliers]


@pytest.mark.parametrize("values", [(0.2, 0.5), (0.8, 0.8, 0.8, 0.4), (0.95, 0.95, 0.95, 1.14)])
def test_a_poor_fit_is_not_an_unresolved_star(values):
    result = fit(values)
    assert (result.upper_limit_mas, "poor_fit" in result.flags) == (None, True)
    assert disk_v2(result.diameter_mas, 60, K) == pytest.approx(np.mean(values), abs=1e-5)
    assert named(result) == ["f3"] * (len(values) > 2)


def test_an_outlier_does_not_resolve_a_point_source():
    assert "unresolved" in fit([1.0, 1.001, 0.999, 0.6], robust=True).flags


@pytest.mark.parametrize("diameter_mas", [3.0, 8.0, 13.0])
def test_a_third_of_the_points_may_be_spoilt_on_any_lobe(diameter_mas):
    baselines_m = np.linspace(20, 70, 12)
    v2 = disk_v2(diameter_mas, baselines_m, K) + 0.2 * (np.arange(12) >= 8)
    result = fit(v2, 0.001, True, baselines_m)
    assert result.diameter_mas == pytest.approx(diameter_mas, abs=1e-4)
    assert (named(result), result.n_points) == (["f8", "f9", "f10", "f11"], 8)


def test_a_mild_outlier_among_many_is_named_though_the_fit_is_good():
    result = fit([0.4] * 99 + [0.424])
    assert (result.flags, named(result)) == (("outliers_kept",), ["f99"])
    assert result.outliers[0].sigma == pytest.approx(6 / np.sqrt(1 + 1 / 99), rel=1e-3)


def test_errors_that_are_all_too_small_make_no_outliers_and_are_rescaled():
    values = np.random.default_rng(0).normal(0.4, 0.02, 40)
    result, right = fit(values, robust=True), fit(values, values.std(ddof=1))
    assert (result.flags, result.outliers) == (("poor_fit", "rescaled"), ())
    assert result.err_stat_mas == pytest.approx(right.err_stat_mas, rel=1e-3)


@pytest.mark.parametrize("n_spoilt", [0, 2])
def test_robust_errors_hold_the_truth(n_spoilt):
    held, found = trial(1, 60, 9, n_spoilt, robust=True)
    assert held == pytest.approx(0.683, abs=0.18)  # Three standard errors of 60 draws.
    assert found > 0.9


def test_outliers_are_named_in_each_output(cli, tmp_path):
    lines = [f"x,52470.0{7 + at},61,{mu2},0.002" for at, mu2 in enumerate([0.4, 0.2, 0.401])]
    head = "target,mjd,baseline_m,mu2,mu2_err\nHD123139,52470.06,65.929,0.08995,0.00048\n"
    (tmp_path / "mu2.csv").write_text(head + "\n".join(lines))
    out, name = vinci_jax.calibrate(tmp_path / "mu2.csv", progress=False), "x at MJD 52470.08"
    printed = cli("fit", out.folder, "--robust", "--plot", tmp_path / "v2.png")
    assert ("2 (+1 outlying)" in printed.stdout, name in printed.stderr) == (True, True)
    assert Table.read(out.folder / "diameters.ecsv")["outliers"][0] == name
    assert json.loads(cli("fit", out.folder, "--robust", "--json").stdout)[0]["outliers"] == [name]
    size = vinci_jax.fit_diameters(out, robust=True, progress=False)["diameter_mas"][0]
    assert disk_v2(size, 61, K) == pytest.approx(out.observations["v2"][[1, 3]].mean(), rel=1e-4)


@pytest.mark.parametrize("name", ["one-outlier.csv", "two-points.csv"])
def test_the_samples_give_the_disk_of_their_mean(shared_data, name):
    results = vinci_jax.calibrate(shared_data / "faults" / name, progress=False)
    (result,) = vinci_jax.fit_diameters(results, progress=False)
    assert ("poor_fit" in result["flags"], "unresolved" in result["flags"]) == (True, False)
    mean = results.observations["v2"].mean()
    assert disk_v2(result["diameter_mas"], 61.17, K) == pytest.approx(mean, rel=0.002)
