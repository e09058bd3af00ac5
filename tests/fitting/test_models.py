"""The models other than a plain disk, against V² that are worked out apart from them."""

import json
import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import jax
import numpy as np
import pytest
from pytest import approx
from scipy.special import gamma, j1, jv

import vinci_jax
from benchmarks import models as study
from benchmarks.archives import fit_rows
from tests.fitting.test_fit import point
from vinci_jax import Config, InputError
from vinci_jax.fitting.fit import FitOptions, fit_star
from vinci_jax.fitting.models import MODELS, Given
from vinci_jax.fitting.points import datum_from_row
from vinci_jax.fitting.samples import power_law

TRUTHS = {
    "darkened": {"diameter_mas": 9.0, "power": 0.3},
    "ellipse": {"major_mas": 4.6, "minor_mas": 3.0, "angle_deg": 176.0},
    "halo": {"diameter_mas": 5.0, "excess": 0.6},
    "gaussian": {"fwhm_mas": 2.5, "excess": 0.2},
    "pulsating": {"diameter_mas": 2.0, "swing": 0.1, "period_d": 9.84},
}


def places(count=48):
    rng = np.random.default_rng(1)
    length, angle = rng.uniform(10, 140, count), rng.uniform(0, np.pi, count)
    mjd = 52000.1 + np.repeat(np.sort(rng.choice(200, count // 3, replace=False)), 3)
    return length * np.sin(angle), length * np.cos(angle), mjd + rng.uniform(0, 0.2, count)


def write(path, truth, at=None, spoil=1.0, error=0.01):
    u, v, mjd = at or places()
    v2 = np.array([study.true_v2(truth, *x) for x in zip(u, v, mjd, strict=True)])
    return write_v2(path, u, v, mjd, v2 * spoil, error * v2 + 1e-5)


def write_v2(path, *columns):
    lines = ["star,K," + ",".join(f"{x:.12g}" for x in row) for row in zip(*columns, strict=True)]
    path.write_text("\n".join(["target,band,u_m,v_m,mjd,v2,v2_err", *lines]))
    return path


def fit(source, **options):
    return vinci_jax.fit_diameters(source, progress=False, **options)


@pytest.mark.parametrize("power", [-1, 0.0, 0.137, 1, 10])
def test_the_power_law_is_scipys_on_numpy_and_on_jax(power):
    x, order = np.geomspace(1e-6, 400, 500), power / 2 + 1
    expected = gamma(order + 1) * jv(order, x) * (2 / x) ** order
    assert power_law(x, power) == approx(expected, abs=1e-9)
    with jax.enable_x64(True):
        assert np.array(jax.jit(power_law)(x, power)) == approx(expected, abs=1e-9)
        assert jax.grad(power_law)(jax.numpy.zeros(()), power) == 0


@pytest.mark.parametrize("model", TRUTHS)
def test_each_model_recovers_its_truth(tmp_path, model):
    (row,) = fit(write(tmp_path / "v2.csv", TRUTHS[model]), model=model)
    assert {name: row[name] for name in TRUTHS[model]} == approx(TRUTHS[model], rel=2e-4)
    assert (row["model"], row["flags"]) == (model, "ok")


@pytest.mark.parametrize("model", TRUTHS)
def test_a_robust_fit_leaves_out_the_spoilt_points(tmp_path, model):
    spoil = np.where(np.isin(np.arange(48), [4, 20, 33]), 0.6, 1)
    (row,) = fit(write(tmp_path / "v2.csv", TRUTHS[model], spoil=spoil), model=model, robust=True)
    assert {name: row[name] for name in TRUTHS[model]} == approx(TRUTHS[model], rel=2e-4)
    assert row["n_points"] == 45


@pytest.mark.parametrize("model", TRUTHS)
def test_a_shipped_model_is_a_jax_function_and_predicts_its_points(model):
    rows = study.campaign(TRUTHS[model], np.random.default_rng(0), 24)
    data = [datum_from_row(row, Config()) for row in rows if row["v2"] is not None]
    found, points = fit_star("star", data, FitOptions(model=MODELS[model]))
    values = {name: each.value for name, each in found.parameters.items()}
    assert all(
        abs(values[x] - true) < 4 * np.hypot(*found.parameters[x][1:3])
        for x, true in TRUTHS[model].items()
    )
    with jax.enable_x64(True):
        traced = MODELS[model]._replace(visibility=jax.jit(MODELS[model].visibility))
        assert found._replace(function=traced).predict(points) == approx(
            found.predict(points), abs=1e-8
        )
    assert found.predict(points) == approx(points.v2, rel=0.08, abs=5e-4)


def test_a_halo_held_at_zero_is_the_disk_with_all_its_errors():
    rows = study.campaign({"diameter_mas": 2.5}, np.random.default_rng(2), 8)
    held = MODELS["halo"]._replace(given={"excess": Given(0.0)})
    disk, halo = (
        fit_rows(rows, Config(), "star", FitOptions(model=x))[0] for x in (MODELS["disk"], held)
    )
    assert halo[1:5] == approx(disk[1:5], rel=1e-4)


def test_limb_darkening_and_its_error_reach_other_models(tmp_path):
    path = write(tmp_path / "v2.csv", {"diameter_mas": 3.0, "power": 0.2, "excess": 0.03})
    (tmp_path / "ld.csv").write_text("star,band,power,err\nstar,K,0.2,0.02")
    (row,) = fit(path, model="halo", limb_darkening=tmp_path / "ld.csv")
    (shifted,) = fit(path, model="halo", power=0.22)
    assert (row["diameter_mas"], row["excess"]) == approx((3, 0.03), rel=1e-4)
    assert row["err_limb_darkening_mas"] == approx(shifted["diameter_mas"] - 3, rel=0.03)


def test_a_prior_counts_as_one_more_measurement(tmp_path):
    path = write(tmp_path / "v2.csv", {"diameter_mas": 2.0})
    error = fit(path)["err_stat_mas"][0]
    (row,) = fit(path, given={"diameter_mas": (2 + error, error)})
    assert row["diameter_mas"] - 2 == approx(error / 2, rel=0.01)
    assert (row["err_stat_mas"], row["err_syst_mas"]) == approx((error / 2, error / 2), rel=0.01)


@pytest.mark.parametrize("given", [{"angle_deg": 86}, {"major_mas": 2.9}, {"minor_mas": 4.8}])
def test_an_ellipse_keeps_its_axes_in_order_against_what_is_given(tmp_path, given):
    (row,) = fit(write(tmp_path / "v2.csv", TRUTHS["ellipse"]), model="ellipse", given=given)
    assert row["major_mas"] >= row["minor_mas"]
    assert {name: row[name] for name in given} == given
    assert "poor_fit" in row["flags"]


def test_points_at_one_hour_of_each_night_have_a_daily_alias(tmp_path):
    u, v, mjd = places()
    path = write(tmp_path / "v2.csv", TRUTHS["pulsating"], (u, v, mjd.round()))
    (row,) = fit(path, model="pulsating")
    alias = float(re.search(r"period_d=(\S+)", row["other_solutions"])[1])
    assert (row["period_d"], alias) == approx((9.84, 1 / (1 - 1 / 9.84)), rel=1e-4)
    assert "ambiguous" in row["flags"]
    (held,) = fit(path, model="pulsating", given="period_d=9.84")
    assert (held["swing"], held["flags"]) == (approx(0.1, rel=1e-3), "ok")


def test_each_night_has_its_own_diameter(tmp_path):
    truth, (u, v, mjd) = TRUTHS["pulsating"], places()
    mjd = mjd.round() + 0.1
    table = fit(write(tmp_path / "v2.csv", truth, (u, v, mjd)), by="night")
    assert len(set(table["night"])) == 16
    expected = 2 + 0.2 * np.sin(2 * np.pi * mjd[::3] / truth["period_d"])
    assert list(table["diameter_mas"]) == approx(expected, rel=1e-4)


def test_what_the_points_lack_is_said(tmp_path):
    rows = [point(0.5 - rank / 20, 0.01, 60.0 + rank, file=str(rank)) for rank in range(8)]
    for model, lack in (("ellipse", "azimuths"), ("pulsating", "times")):
        with pytest.raises(InputError, match=f"needs {lack}"):
            fit_rows(rows, Config(), None, FitOptions(model=MODELS[model]))
    with pytest.raises(InputError, match="needs 2 points"):
        fit_rows(rows[:1], Config(), None, FitOptions(model=MODELS["halo"]))
    path = write(tmp_path / "v2.csv", {"diameter_mas": 2.0})
    assert "no_second_lobe" in fit(path, model="darkened")["flags"][0]
    write(
        path, TRUTHS["halo"] | {"diameter_mas": 2}, (np.full(48, 60.0), np.zeros(48), places()[2])
    )
    assert "inseparable" in fit(path, model="halo")["flags"][0]
    with pytest.raises(InputError, match="needs 3 different azimuths"):
        fit(path, model="ellipse")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": "ring"}, "give one of"),
        ({"given": ["excess=0"]}, "has only diameter_mas"),
        ({"given": ["diameter_mas=1"]}, "holds every"),
        ({"model": "halo", "given": ["excess=1%"]}, "VALUE"),
        ({"model": "halo", "given": {"excess": (0.1, -1)}}, "VALUE"),
        ({"model": "halo", "given": ["excess=0", "excess=1"]}, "twice"),
        ({"model": "halo", "given": {"diameter_mas": -1}}, "give 0 to"),
        ({"model": "darkened", "linear": 0.2}, "--given power"),
        ({"model": "auto", "given": ["excess=0"]}, "not auto"),
        ({"model": lambda at, size: size}, "finite ranges"),
        ({"by": "week"}, "give night"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        fit("unread.csv", **options)


def test_the_manuals_binary(tmp_path, monkeypatch):
    u, v, mjd = places()
    per_mas = np.pi * study.RAD_PER_MAS * study.PER_M[:, None]
    x = 2.05 * per_mas * np.hypot(u, v)
    both = 2 * j1(x) / x + 0.08 * np.exp(2j * per_mas * (7.3 * u - 4.1 * v))
    write_v2(
        tmp_path / "v2.csv", u, v, mjd, np.mean(np.abs(both / 1.08) ** 2, 0), np.full(48, 3e-3)
    )
    page = Path(__file__).parents[2] / "docs/guide/fit.md"
    manual = page.read_text(encoding="utf-8").replace('"out"', '"v2.csv"')
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(import jax.*?)```", manual, re.DOTALL)[1], names := {})
    found = [names["fits"][x][0] for x in ("diameter_mas", "ratio", "east_mas", "north_mas")]
    assert found == approx([2.05, 0.08, 7.3, -4.1], rel=1e-3)
    assert not jax.config.jax_enable_x64


def test_the_command_gives_parameters_as_json_without_importing_jax(tmp_path):
    path = write(tmp_path / "v2.csv", TRUTHS["halo"])
    arguments = ["fit", path, "--model", "halo", "--given", "excess=0.6", "--by", "night", "--json"]
    command = [sys.executable, "-X", "importtime", "-m", "vinci_jax", *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    records = json.loads(done.stdout)
    assert len({each["night"] for each in records}) == 16
    assert records[0]["parameters"]["excess"] == {"value": 0.6, "err_stat": 0, "err_syst": 0}
    assert records[0]["parameters"]["diameter_mas"]["value"] == approx(5, rel=1e-4)
    assert re.search(r"\| +numpy$", done.stderr, re.MULTILINE)
    assert not re.search(r"\| +jax$", done.stderr, re.MULTILINE)


def test_memory_grows_with_the_points():
    def peak(nights):
        rows = []
        for rank in range(nights):
            shared = json.dumps({f"t2:{rank}": 0.005, f"diameter:{rank % 20}": 0.005})
            rows.append(point(0.2 if rank == 7 else 0.5, 0.01, file=str(rank), v2_shared=shared))
        tracemalloc.start()
        (found,) = fit_rows(rows, Config())
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert [each.place for each in found.outliers] == [7]
        return size

    assert peak(3000) < 11 * peak(300)


@pytest.mark.parametrize(
    ("file", "options", "expected"),
    [
        ("2012-07-23_SCI_HD7788_oiDataCalib.fits", {}, {"diameter_mas": (1.784, 0.085)}),
        (
            "2012-07-23_SCI_HD7788_oiDataCalib.fits",
            {"model": "halo", "given": {"diameter_mas": 0.739}},
            {"excess": (0.0141, 0.0017)},
        ),
        (
            "AlphaCenA.oifits",
            {"model": "darkened"},
            {"diameter_mas": (8.4566, 0.0031), "power": (0.1358, 0.0025)},
        ),
    ],
)
def test_published_files_agree_with_a_plain_scipy_fit(shared_data, file, options, expected):
    (row,) = fit(shared_data / "oifits" / file, monochromatic=True, **options)
    for name, (value, error) in expected.items():
        assert row[name] == approx(value, abs=error / 5)
        heading = "err_stat_mas" if name == "diameter_mas" else f"{name}_err_stat"
        assert row[heading] == approx(error, rel=0.05)
