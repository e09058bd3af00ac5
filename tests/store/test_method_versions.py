"""Stores of an earlier method, or with fewer columns: what is resumed, refused and left blank."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from astropy.table import Table

import vinci_jax
from vinci_jax import research
from vinci_jax.archive.nights.inputs import Index
from vinci_jax.archive.reducing import Job, run_job
from vinci_jax.archive.workers import local, process
from vinci_jax.base.progress import Progress
from vinci_jax.reduction.reselection import measured_batch
from vinci_jax.schema.columns import OBSERVATION_COLUMNS
from vinci_jax.simulate.nights import simulate_nights
from vinci_jax.store.folder import Store
from vinci_jax.store.recipe import Recipe

DATA = Path(__file__).parents[1] / "data/format-1"
NIGHTS = ["2002-07-14", "2002-07-15"]
OPTIMAL = ("--estimator", "optimal", "--backend", "numpy")

pytestmark = pytest.mark.usefixtures("in_process")


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    simulate_nights(folder, len(NIGHTS), n_observations=2, n_scans=40)
    return folder


@pytest.fixture
def paper(tmp_path):
    return shutil.copytree(DATA / "out", tmp_path / "paper")


@pytest.fixture
def optimal(tmp_path):
    return shutil.copytree(DATA / "optimal", tmp_path / "optimal")


def edit(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def adopt(store, raw):
    """Make the stored nights look as if they came from these very files."""
    for path in store.glob("nights/*/provenance.json"):
        text, files = path.read_text(), sorted((raw / path.parent.name).iterdir())
        inputs = json.loads(text)["inputs"]
        for each, file in zip(inputs, files, strict=True):
            text = text.replace(each["path"], str(file))
            (entry,), _ = Index(store, Recipe().layout).look_up([file], 1, Progress())
            each.update(name=entry.name, path=entry.path, size=entry.size, mtime_ns=entry.mtime_ns)
        path.write_text(json.dumps(json.loads(text) | {"inputs": inputs}))


def methods(store):
    paths = [store / "store.json", *sorted(store.glob("nights/*/provenance.json"))]
    return [json.loads(path.read_text())["recipe"].get("method_version") for path in paths]


def contents(store):
    return {path: path.read_bytes() for path in store.rglob("[!.]*.*")}


def without(store, night, name):
    folder = store / "nights" / night
    path = folder / "scans.parquet"
    pq.write_table(pq.read_table(path).drop_columns([name]), path)
    edit(folder / "provenance.json", lambda x: x["files"].update({path.name: path.stat().st_size}))


def test_an_earlier_optimal_is_not_resumed(cli, raw, optimal):
    before = contents(optimal)
    result = cli("reduce", raw, "-o", optimal, *OPTIMAL)
    assert result.exit_code == 2
    for words in (str(optimal), "method_version: 1 → 3", "--overwrite"):
        assert words in result.stderr
    assert "the same settings" not in result.stderr
    assert contents(optimal) == before


@pytest.mark.parametrize("n_done", [0, 1])
def test_an_interrupted_overwrite_never_mixes_the_methods(cli, raw, optimal, monkeypatch, n_done):
    def interrupted(tasks, *_, **__):
        yield from map(process.run_night, tasks[:n_done])
        raise vinci_jax.InputError("no workers")

    # The same files and settings, so that only the method tells the nights apart.
    adopt(optimal, raw)
    for path in [optimal / "store.json", *optimal.glob("nights/*/provenance.json")]:
        edit(path, lambda x: x["recipe"].update(config=Recipe().to_json()["config"]))
    with monkeypatch.context() as patch:
        patch.setattr(local, "run_locally", interrupted)
        assert cli("reduce", raw, "-o", optimal, *OPTIMAL, "--overwrite").exit_code == 2
    results = vinci_jax.open_results(optimal)
    for table in (results.observations, Table.read(optimal / "observations.ecsv")):
        assert sorted(set(table["night"])) == (NIGHTS[:1] if n_done else NIGHTS)
    assert methods(optimal) == ([3, 3, None] if n_done else [None] * 3)
    assert len(results.problems) == n_done

    resumed = cli("reduce", raw, "-o", optimal, *OPTIMAL)
    assert resumed.exit_code == (0 if n_done else 2)
    assert methods(optimal) == [3 if n_done else None] * 3


def test_an_earlier_paper_store_is_resumed_whatever_its_optimal_settings(cli, raw, paper, tmp_path):
    adopt(paper, raw)
    old, kept = Table.read(paper / "observations.ecsv"), contents(paper / "nights")
    (tmp_path / "settings.toml").write_text("[optimal]\nclip_sigma = 4.25")
    result = cli("reduce", raw, "-o", paper, "--config", tmp_path / "settings.toml")
    assert result.exit_code == 0, result.stderr
    assert "holds results of version" not in result.stderr
    # Its night is calibrated again, to gain a grade, but is not reduced again.
    scans = {path: content for path, content in kept.items() if path.suffix == ".parquet"}
    assert scans and scans.items() < contents(paper).items()
    assert methods(paper) == [1, 1, 1]
    assert json.loads((paper / "store.json").read_text())["format_version"] == 4
    table = Table.read(paper / "observations.ecsv")
    assert list(table["night"]) == [NIGHTS[0]] * 2 + [NIGHTS[1]] * 2
    assert table.colnames == [each.name for each in OBSERVATION_COLUMNS]
    # The frozen V² hold the paper's term for the noise of T², which is now reversed.
    # Their errors have that term too, at most twice.
    term = np.ma.filled(old["t2_err_stat"] / old["t2"], 0) ** 2
    old["v2"] /= (1 + term) ** 2
    within = {"v2": 1e-6} | dict.fromkeys(("v2_err_stat", "v2_err_syst"), 2.1 * term.max())
    for name in old.colnames:
        now, before = table[name][2:].tolist(), old[name].tolist()
        if name == "v2_shared":
            now = [json.loads(each or "{}") for each in now]
            before = [
                pytest.approx(json.loads(each or "{}"), rel=2.1 * term.max()) for each in before
            ]
        elif name.startswith(("t2", "v2")):
            rel = within.get(name)
            before = [x and pytest.approx(x, rel=rel, abs=1e-12) for x in before]
        assert now == before, name
    assert len(vinci_jax.open_results(paper).scans()) == 160


def test_optimal_settings_count_only_between_optimal_recipes():
    config = vinci_jax.Config().updated(optimal={"clip_sigma": 4.25})
    changed = Recipe(config=config, estimator="optimal")
    (change,) = changed.changes_from(Recipe(estimator="optimal"))
    assert change.startswith("optimal.clip_sigma")
    assert changed.changes_from(Recipe()) == ["estimator: paper → optimal"]


def test_new_measurements_cannot_be_stored_under_an_earlier_version(raw, optimal):
    job = Job(paths=[raw], out=optimal, recipe=Store(optimal).recipe)
    with pytest.raises(vinci_jax.InputError, match="cannot be reduced with version 1"):
        run_job(job, local.run_locally, Progress())


@pytest.mark.parametrize(("version", "words"), [(99, "upgrade vinci-jax"), ("2", "is damaged")])
def test_an_unknown_method_is_not_reselected(cli, optimal, tmp_path, version, words):
    edit(optimal / "store.json", lambda x: x["recipe"].update(method_version=version))
    result = cli("reselect", optimal, "-o", tmp_path / "again")
    assert (result.exit_code, words in result.stderr) == (2, True)


@pytest.mark.parametrize("command", ["calibrate", "reselect", "fit"])
def test_the_user_hears_of_the_later_method(cli, optimal, tmp_path, command):
    result = cli(command, optimal, *(() if command == "fit" else ("-o", tmp_path / "again")))
    assert result.exit_code == 0
    assert "version 1 of the optimal estimator, and this release has version 3" in result.stderr


def test_reselecting_an_earlier_optimal_keeps_the_doubt_that_it_did_not_correct(optimal):
    results = vinci_jax.open_results(optimal)
    first = next(results.reductions())
    coloured = replace(first, row=first.row | {"noise_colour": 0.9, "status": "coloured_noise"})
    (again,) = research.reselect([coloured], results.config, "numpy")
    assert "coloured_noise" in again.status


def test_a_model_remembers_its_method_and_warns_on_another(cli, raw, optimal, tmp_path):
    old, new, out = tmp_path / "old.json", tmp_path / "new.json", tmp_path / "out"
    research.train(optimal, old, steps=2)
    result = cli("reduce", raw, "-o", out, *OPTIMAL, "--model", old)
    assert (result.exit_code, "was trained on version 1" in result.stderr) == (0, True)
    research.train(out, new, steps=2)
    result = cli("reselect", out, "-o", tmp_path / "again", "--model", new)
    assert (result.exit_code, "was trained on" in result.stderr) == (0, False)


def test_a_column_that_one_night_lacks_is_nan_there(cli, optimal, tmp_path):
    whole = vinci_jax.open_results(optimal).scans()["position_um"]
    without(optimal, NIGHTS[0], "position_um")
    assert cli("reselect", optimal, "-o", tmp_path / "again").exit_code == 0
    for store in (optimal, tmp_path / "again"):
        for columns in (None, ["position_um"]):
            values = vinci_jax.open_results(store).scans(columns=columns)["position_um"]
            assert np.isnan(values[:80]).all()
            assert list(values[80:]) == list(whole[80:])


def test_a_measurement_that_a_result_lacks_is_nan(optimal):
    results = vinci_jax.open_results(optimal)
    first = next(results.reductions())
    del first.scan_columns["position_um"]
    assert np.isnan(measured_batch(first, results.config).scans.position_um).tolist() == [True] * 40


def test_nothing_is_cut_or_ranked_by_a_blank_column(cli, optimal, tmp_path):
    without(optimal, NIGHTS[0], "position_um")
    words, results = "position_um was not measured", vinci_jax.open_results(optimal)
    (tmp_path / "cut.toml").write_text("[metrics.position_um]\nmax = 1")
    result = cli("reselect", optimal, "-o", tmp_path / "cut", "--config", tmp_path / "cut.toml")
    assert (result.exit_code, words in result.stderr) == (1, True)
    with pytest.raises(vinci_jax.InputError, match=words):
        research.sweep(results.reductions(), {"position_um.max": [1]}, results.config)
    with pytest.raises(vinci_jax.InputError, match=words):
        research.compare(optimal, optimal, metric="position_um")
