"""The ellipse and the halo against PMOIRED, on the same OIFITS file."""

import json
import warnings
from unittest import mock

import numpy as np
import pytest
from pytest import approx
from scipy.special import j1

import vinci_jax
from tests.archive.test_publishing import calibrated


def observed(folder, major_mas, minor_mas, angle_deg, excess):
    """The calibrator is nearly free of errors, since PMOIRED leaves out OI_CORR."""
    rng = np.random.default_rng(3)
    baseline_m, azimuth = rng.uniform(10, 130, 42), rng.uniform(-np.pi, np.pi, 42)
    off_axis = azimuth - np.radians(angle_deg)
    size_mas = np.hypot(major_mas * np.cos(off_axis), minor_mas * np.sin(off_axis))
    x = np.pi * np.radians(size_mas / 3.6e6) * baseline_m / 2.18e-6
    mu2 = 0.5 * (2 * j1(x) / x / (1 + excess)) ** 2 + 0.003 * rng.normal(size=42)
    rows = [
        ("HD1", 52470.1 + at / 999, baseline_m[at], mu2[at], 0.003, "ok")
        if 0 < at < 41
        else ("HD2", 52470.1 + at / 999, baseline_m[at], 0.5, 1e-6, "ok")
        for at in range(42)
    ]
    uv = {"u_m": baseline_m * np.sin(azimuth), "v_m": baseline_m * np.cos(azimuth)}
    results = calibrated(folder, rows, [("HD2", 0.05, 1e-4)], **uv)
    return vinci_jax.export_results(results, progress=False)[0]


def by_pmoired(path, start):
    """The values, and the errors before it scales them to a reduced χ² of 1."""
    with warnings.catch_warnings(action="ignore"):
        # On import it asks for Jupyter's version, through a pipe that it never closes.
        with mock.patch("os.popen", side_effect=OSError):
            import pmoired

        data = pmoired.OI(str(path), verbose=False)
        data.setupFit({"obs": ["V2"]})
        data.doFit(start, verbose=0, ftol=1e-9)
    found = data.bestfit
    return found["best"], {x: found["uncer"][x] / found["chi2"] ** 0.5 for x in start}


@pytest.mark.parametrize("model", ["ellipse", "halo"])
def test_pmoired_finds_the_same_parameters_and_errors(cli, tmp_path, model):
    if model == "ellipse":
        path = observed(tmp_path, 2.6, 1.9, 125, 0)
        best, errors = by_pmoired(path, {"ud": 2.4, "incl": 35, "projang": 110})
        best["minor"] = best["ud"] * np.cos(np.radians(best["incl"]))
        names = {"major_mas": "ud", "minor_mas": "minor", "angle_deg": "projang"}
    else:
        path = observed(tmp_path, 2.0, 2.0, 0, 0.03)
        best, errors = by_pmoired(path, {"star,ud": 1.8, "halo,f": 0.01})
        names = {"diameter_mas": "star,ud", "excess": "halo,f"}
    options = ("--model", model, "--monochromatic", "--json", "--catalogue", tmp_path / "d.ecsv")
    (fit,) = json.loads(cli("fit", path, *options).stdout)
    for name, theirs in names.items():
        ours = fit["parameters"][name]
        assert ours["value"] == approx(best[theirs], abs=0.05 * ours["err_stat"])
        if theirs in errors:
            assert ours["err_stat"] == approx(errors[theirs], rel=0.05)
