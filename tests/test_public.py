"""The public interface: its names, its signatures, and the whole job from Python."""

import dataclasses
import gc
import inspect
import re
import subprocess
import sys
import tomllib
from importlib import import_module, resources
from pathlib import Path

import numpy as np
import pytest
import typer
from astropy import units
from astropy.table import QTable, Table

import vinci_jax
from vinci_jax import InputError, research, simulate
from vinci_jax.cli.app import app
from vinci_jax.schema.columns import OBSERVATION_COLUMNS
from vinci_jax.simulate import simulate_nights

ROOT = Path(__file__).parents[1]
PINNED = Path(__file__).with_name("public_names.txt")
MODULES = {
    "": None,
    ".figures": None,
    ".metrics": None,
    ".research": None,
    ".simulate": None,
    ".instrument.geometry": [
        "altitude_deg",
        "delay_m",
        "night_of",
        "projected_uv_m",
        "projected_uvw_m",
    ],
    ".instrument.stations": ["station_baseline_enu_m"],
}


def described(name, value):
    """A line for each thing that a program can depend on."""
    yield name
    if inspect.isclass(value):
        members = {*vars(value), *vars(value).get("__annotations__", ())}
        for member in sorted(each for each in members if each[0] != "_"):
            yield from described(f"{name}.{member}", getattr(value, member, None))
    if (
        inspect.isfunction(value)
        or inspect.ismethod(value)
        or (inspect.isclass(value) and dataclasses.is_dataclass(value))
    ):
        for rank, each in enumerate(inspect.signature(value).parameters.values()):
            place = "" if each.kind is each.KEYWORD_ONLY else f"{rank}: "
            default = "" if each.default is each.empty else f"={each.default!r}".split(" at 0x")[0]
            yield f"{name}({place}{each.name}{default[:40]})"


def public_lines():
    for suffix, names in MODULES.items():
        module = import_module(f"vinci_jax{suffix}")
        for name in names or module.__all__:
            yield from described(f"{module.__name__}.{name}", getattr(module, name))
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            yield from (f"vinci-jax {name} {each}" for each in option.opts if each[0] == "-")


def test_the_public_names_and_signatures_are_those_pinned():
    now, pinned = set(public_lines()), set(PINNED.read_text(encoding="utf-8").splitlines())
    assert sorted(pinned - now) == [], "these break a released program"
    assert sorted(now - pinned) == [], f"if these are meant to be public, add them to {PINNED.name}"


def test_a_row_has_only_the_columns_of_the_table():
    observation = simulate.simulate_observation(simulate.Scene(n_scans=20)).observation
    (reduction,) = vinci_jax.reduce_observations([observation], backend="numpy")
    assert reduction.row.keys() <= {each.name for each in OBSERVATION_COLUMNS}
    assert resources.files("vinci_jax").joinpath("py.typed").is_file()


def test_the_layers_in_the_docs_are_those_that_are_checked():
    contract = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    layers = [each for each in contract["contracts"][0]["layers"] if each[0] != "_"]
    page = (ROOT / "docs/development/index.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE) == layers


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """The folder and the output of the scripts in the docs, which have no guard."""
    folder = tmp_path_factory.mktemp("job")
    page = (ROOT / "docs/guide/python.md").read_text(encoding="utf-8")
    whole, in_memory = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(whole.splitlines()) <= 10
    (folder / "job.py").write_text(f"print('started')\n{whole}{in_memory}", encoding="utf-8")
    done = subprocess.run([sys.executable, "job.py"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder, done


def test_a_short_script_goes_from_raw_files_to_a_diameter_and_a_report(job):
    folder, done = job
    assert "2 processes" in done.stderr
    assert done.stdout.count("started") == 1
    assert (folder / "out/report/index.html").is_file()
    truth = {row["target"]: row["diameter_mas"] for row in Table.read(folder / "raw/truth.ecsv")}
    results = vinci_jax.open_results(folder / "out")
    diameters = vinci_jax.fit_diameters(results, progress=False)
    assert diameters["diameter_mas"].unit == units.mas
    for row in diameters:
        error = np.hypot(row["err_stat_mas"], row["err_syst_mas"])
        assert row["diameter_mas"] == pytest.approx(truth[row["target"]], abs=3 * error)
    exported = vinci_jax.fit_diameters(vinci_jax.export_results(results))
    assert np.allclose(sorted(exported["diameter_mas"]), sorted(diameters["diameter_mas"]), 1e-3)
    assert "6 observations on 2 nights" in repr(results)


def test_tables_with_units_are_calibrated_without_a_folder(capsys):
    measured = QTable(
        {
            "target": ["cal", "HD128620", "bad"],
            "mjd": [52470.06426, 52470.10635, 52470.11],
            "baseline_m": [6592.9, 6147.0, 6000] * units.cm,
            "mu2": [8.995, 0.3180, 900] * units.percent,
            "mu2_err": [0.00048, 0.000095, 0.1],
        }
    )
    stars = Table({"name": ["cal"], "diameter_mas": [5.305], "err_mas": [0.02]})
    results = vinci_jax.calibrate(measured, calibrators=stars, progress=False)
    assert "line" in capsys.readouterr().err
    assert len(results.problems) == 1
    results = vinci_jax.calibrate(results)
    assert vinci_jax.fit_diameters(results)["diameter_mas"][0] == pytest.approx(8.31, abs=0.01)
    folder = results.folder
    del results
    gc.collect()
    assert not folder.exists()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: vinci_jax.reduce_archive([], x), "`paths` is empty"),
        (lambda x: vinci_jax.reduce_archive(x, 3), "`out` takes the path .* not 3"),
        (lambda x: vinci_jax.reduce_archive(x, x / "o", workers=0), "workers is 0"),
        (lambda x: vinci_jax.reduce_archive(x, x / "o", estimator="best"), "estimator is"),
        (lambda x: vinci_jax.reduce_archive(x, x / "o", backend="gpu"), "backend is"),
        (lambda x: vinci_jax.reduce_archive(x, x / "o", config={}), "`config` takes .* not a dict"),
        (lambda x: vinci_jax.calibrate(Table({"target": ["a"]})), "has no column"),
        (lambda x: vinci_jax.calibrate(x / "absent.csv"), "absent.csv"),
        (lambda x: vinci_jax.fit_diameters(x, linear=0.3, power=0.2), "two laws"),
        (lambda x: vinci_jax.export_results(x), "not a result folder"),
        (lambda x: vinci_jax.write_report(None), "`results` takes the path .* not None"),
        (lambda x: vinci_jax.fetch_raw(x, "soon", "later"), "not a date"),
    ],
)
def test_bad_arguments_raise_input_errors(call, words, tmp_path):
    with pytest.raises(InputError, match=words):
        call(tmp_path)


def test_a_metric_can_be_a_function_object(tmp_path):
    def with_metric(factor):
        metric = {"function": lambda scan: factor * scan.p_a.mean(), "min": 0}
        return vinci_jax.Config().updated(metrics={"mine": metric})

    raw, out = tmp_path / "raw", tmp_path / "out"
    simulate_nights(raw, 2, n_observations=1, n_scans=40)
    results = vinci_jax.reduce_archive(raw, out, config=with_metric(2.0), workers=2)
    scans = results.scans()
    assert np.median(scans["mine"] / scans["p_a"]) == pytest.approx(2, rel=0.1)
    vinci_jax.reduce_archive(raw, out, config=with_metric(2.0))
    with pytest.raises(InputError, match="other settings"):
        vinci_jax.reduce_archive(raw, out, config=with_metric(3.0))
    with pytest.raises(InputError, match="give it again"):
        vinci_jax.reduce_archive(raw, out, config=results.config)
    limit = float(np.median(scans["mine"]))
    stricter = results.config.updated(metrics={"mine": {"min": limit}})
    cut = research.reselect_archive(results, tmp_path / "cut", config=stricter, workers=1)
    assert cut.observations["n_metric"].sum() > 20
    assert research.compare(results, cut, metric="mine").table.colnames[1:] == ["out", "cut"]
