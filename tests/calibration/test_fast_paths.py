"""Calibration's short cuts, each against the plain way."""

import errno
import json
import math
import os

import numpy as np
import pytest
from pytest import approx
from scipy.special import chdtr

import vinci_jax
from benchmarks.products import write_inputs
from vinci_jax.archive.updating import night
from vinci_jax.base.errors import InputError
from vinci_jax.base.files import json_bytes
from vinci_jax.calibration.shared import encode_shared
from vinci_jax.calibration.transfer import (
    Series,
    adopt_transfer,
    chi2_probability,
    external_dispersion,
)
from vinci_jax.instrument.disk import disk_v2, disk_v2_and_slope, disk_v2_slope_per_mas
from vinci_jax.instrument.passband import passband


@pytest.mark.parametrize("seed", range(8))
def test_transfer_is_that_of_the_matrices(seed):
    rng = np.random.default_rng(seed)
    t2, error, relative = rng.uniform([0.4, 0.002, -0.05], [0.5, 0.02, 0.05], (7, 3)).T
    names = rng.choice(list("ABC"), 7).tolist()
    series = [
        Series(f"f{i}", i, name, name, t2[i], error[i], relative[i], False)
        for i, name in enumerate(names)
    ]
    member = np.array([[name == star for name in names] for star in dict.fromkeys(names)])
    variance = 1 / (member / error**2).sum(axis=1)
    within = member / error**2 * variance[:, None]
    between = 1 / (variance + (np.average(t2, weights=error**-2) * within @ relative) ** 2)
    weight = between @ within / between.sum()
    shift = member * relative * (weight @ t2)
    inverse = np.linalg.inv(np.diag(error**2) + shift.T @ shift)
    residual = t2 - (inverse @ t2).sum() / inverse.sum()

    transfer = adopt_transfer([tuple(series[:3]), tuple(series[3:])], 1.0)
    expected = (weight @ t2, np.linalg.norm(weight * error), np.linalg.norm(shift @ weight))
    assert transfer.t2 == approx(expected, rel=1e-12)
    assert transfer.chi2 == approx(residual @ inverse @ residual, rel=1e-10)
    excess = t2.var(ddof=1) - shift.var(axis=1, ddof=1).sum() - np.mean(error**2)
    assert external_dispersion(series) == approx(math.sqrt(max(excess, 0)), rel=1e-10)


@pytest.mark.parametrize("name", "KH")
def test_the_series_gives_the_disk_of_the_whole_band(name):
    band, sizes_mas, baselines_m = passband(name), np.linspace(0, 40, 400), np.full(400, 66.0)
    v2, slope = disk_v2_and_slope(sizes_mas, baselines_m, band)
    assert v2 == approx(disk_v2(sizes_mas, baselines_m, band), rel=1e-12, abs=0)
    assert slope == approx(disk_v2_slope_per_mas(sizes_mas, baselines_m, band), rel=0, abs=1e-13)


@pytest.mark.parametrize("freedom", [1, 2, 3, 8, 51, 2000])
def test_the_chi2_distribution_is_scipys(freedom):
    values = freedom * np.array([0, 1e-3, 0.5, 1, 1.1, 3, 1e6])
    ours = [chi2_probability(freedom, each) for each in values]
    assert ours == approx(chdtr(freedom, values), abs=1e-11)


def test_json_is_what_the_library_would_write():
    terms = {f't2:α"{i}': x for i, x in enumerate([0.0, -1.0, 1e-5, 1 / 3e7, 0.1 + 0.2, 1.5e12])}
    rounded = {key: float(f"{value:.10g}") for key, value in terms.items()}
    assert encode_shared(terms) == json.dumps(rounded, separators=(",", ":"))
    value = {"a": [{"b": '},\t{ \\" Infinity,'}, {"c": -math.inf}], "d": [[1], [math.inf]], "e": {}}
    assert json.loads(json_bytes(value), parse_constant=pytest.fail) == value


def contents(out):
    """Each night's files, but for the times at which they were written."""
    files = {}
    for path in out.glob("nights/*/*"):
        data = path.read_bytes()
        if path.suffix == ".json":
            data = json.loads(data) | dict.fromkeys(["created", "versions", "seal"])
            data["checksums"]["night.oifits"] = None
        files[path.relative_to(out)] = data[2880:] if path.suffix == ".oifits" else data
    return files


def calibrate(source, out, calibrators):
    vinci_jax.calibrate(source, out, calibrators=calibrators, progress=False)
    return contents(out)


def test_helpers_write_what_one_process_does(tmp_path, monkeypatch):
    write_inputs(tmp_path, nights=3, seed=0)

    def both(out):
        first = calibrate(tmp_path / "mu2.csv", out, tmp_path / "first.csv")
        return first, calibrate(out, out, tmp_path / "second.csv")

    alone = both(tmp_path / "alone")
    monkeypatch.setattr(night, "NIGHTS_WORTH_A_PROCESS", 1)
    monkeypatch.setattr(night, "_NIGHTS_A_BATCH", 1)
    monkeypatch.setattr(night, "allowed_workers", lambda: 2)
    here, draft = [], night.stage_night
    monkeypatch.setattr(night, "stage_night", lambda *a: here.append(a) or draft(*a))
    assert both(tmp_path / "helped") == alone
    assert 0 < len(here) < 6 and len(alone[0]) == 9  # The helper took some of the six nights.
    assert alone[0] != alone[1]


def test_a_night_that_did_not_reach_the_disk_replaces_nothing(tmp_path, monkeypatch):
    write_inputs(tmp_path, nights=3, seed=0)
    out = tmp_path / "out"
    before = calibrate(tmp_path / "mu2.csv", out, tmp_path / "first.csv")
    spare = iter(["the store's description"])

    def filling(_descriptor):
        if next(spare, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", filling)
    with pytest.raises(InputError, match="the disk is full"):
        calibrate(out, out, tmp_path / "second.csv")
    assert contents(out) == before
