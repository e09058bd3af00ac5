"""What a release wrote must open in every later one. Never regenerate a released format's sample.

Each ``tests/data/format-N`` has a small simulated store of each estimator, and a model trained on
such nights. ``tests/data/freeze.py`` makes the sample of the present format.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import vinci_jax
from vinci_jax import research
from vinci_jax.schema.columns import OBSERVATION_COLUMNS, SCAN_COLUMNS
from vinci_jax.store.ecsv import FORMAT_VERSION

DATA = Path(__file__).parents[1] / "data"
MODELS = {"out": "model.json", "optimal": "optimal-model.json"}
METHODS = {"1/out": 1, "1/optimal": 1, "2/out": 1, "2/optimal": 2, "3/out": 1, "3/optimal": 3}
METHODS |= {"4/out": 1, "4/optimal": 3}
RECOVERED = {
    *("setup_any_rate", "setup_any_stations", "calibrator_names"),
    *("entry_name", "entry_diameter_mas", "entry_err_mas", "entry_source"),
}

pytestmark = pytest.mark.usefixtures("in_process")


@pytest.fixture(params=[f"{n}/{name}" for n in range(1, FORMAT_VERSION + 1) for name in MODELS])
def sample(request):
    return request.param


@pytest.fixture
def out(sample, tmp_path):
    return shutil.copytree(DATA / f"format-{sample}", tmp_path / "out")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_it_opens_whole_and_reading_writes_nothing(sample, out):
    before = contents(out)
    written, results = Table.read(out / "observations.ecsv"), vinci_jax.open_results(out)
    assert written.meta["format_version"] == int(sample.split("/")[0])
    assert results.method_version == METHODS[sample]
    for name in written.colnames:
        assert results.observations[name].tolist() == written[name].tolist()
    for name in {each.name for each in OBSERVATION_COLUMNS} - set(written.colnames) - RECOVERED:
        assert results.observations[name].mask.all()
    calibrator, target = results.observations[:2]
    assert (calibrator["entry_diameter_mas"], calibrator["entry_err_mas"]) == (5.305, 0.02)
    assert json.loads(target["calibrator_names"]) == [calibrator["entry_name"]] == ["HD123139"]
    scans = results.scans()
    assert len(scans) == written["n_scans"].sum() == 40 * len(written) > 0
    assert set(scans.colnames) == {"file", *(each.name for each in SCAN_COLUMNS)}
    assert contents(out) == before


def test_it_is_fitted_exported_and_reported_untouched(cli, out):
    before, row = contents(out), Table.read(out / "observations.ecsv")[1]
    assert cli("export", out).exit_code == 0
    sources = (out, out / "nights" / row["night"] / "night.oifits", out / "targets")
    elsewhere = ("--catalogue", out.parent / "diameters.ecsv")
    sizes = [
        json.loads(cli("fit", each, "--json", "--target", row["target"], *elsewhere).stdout)[0]
        for each in sources
    ]
    assert [each["diameter_mas"] for each in sizes[1:]] == pytest.approx(
        [sizes[0]["diameter_mas"]] * 2, rel=1e-5
    )
    assert cli("report", out).exit_code == 0
    assert list(out.glob("report/nights/*/*/index.html"))
    assert before.items() <= contents(out).items()


def test_calibrating_keeps_its_mu2_and_its_method(cli, sample, out, tmp_path):
    written = Table.read(out / "observations.ecsv")
    (tmp_path / "stars.csv").write_text("name,diameter_mas,err_mas\nHD 123139,5.0,0.02\n")
    assert cli("calibrate", out, "--calibrators", tmp_path / "stars.csv").exit_code == 0
    results = vinci_jax.open_results(out)
    assert list(results.observations["mu2"]) == list(written["mu2"])
    assert results.observations["v2"][1] > written["v2"][1]
    assert results.method_version == METHODS[sample]
    for path in out.glob("nights/*/provenance.json"):
        assert json.loads(path.read_text())["format_version"] == FORMAT_VERSION


def test_reselecting_gives_back_its_rows_and_its_method(cli, sample, out, tmp_path):
    before, source = contents(out), vinci_jax.open_results(out)
    assert cli("reselect", out, "-o", tmp_path / "again").exit_code == 0
    again = vinci_jax.open_results(tmp_path / "again")
    assert again.method_version == METHODS[sample]
    for name in ("n_used", "mu2", "mu2_err", "v2"):
        old, new = (np.ma.filled(each.observations[name], 0) for each in (source, again))
        if name == "v2" and sample[0] in "12":
            # The frozen V² hold the paper's term for the noise of T², which is now reversed.
            rows = source.observations
            old = old / (1 + np.ma.filled(rows["t2_err_stat"] / rows["t2"], 0) ** 2) ** 2
        assert list(new) == pytest.approx(list(old), rel=1e-4), name
    for name in Table.read(out / "observations.ecsv").colnames:
        masks = (np.ma.getmaskarray(each.observations[name]) for each in (source, again))
        assert np.array_equal(*masks), name
    table = research.compare(out, tmp_path / "again").table
    assert table["out"][0] == table["again"][0] == len(source.observations)
    assert contents(out) == before


def test_a_sweep_passes_through_its_mu2(out):
    results = vinci_jax.open_results(out)
    edge = results.config.selection.edge_fringes
    table = research.sweep(results.reductions(), {"edge_fringes": [edge]}, results.config)
    assert list(table["mu2"]) == pytest.approx(list(results.observations["mu2"]), rel=1e-4)


def test_its_model_still_weights_it(cli, sample, out, tmp_path):
    folder = DATA / f"format-{sample}"
    model = folder.with_name(MODELS[folder.name])
    result = cli("reselect", out, "-o", tmp_path / "learnt", "--model", model)
    assert (result.exit_code, "was trained on" in result.stderr) == (0, False)
    scans = vinci_jax.open_results(tmp_path / "learnt").scans()
    assert not np.allclose(scans["weight"], scans["estimator_weight"])


def test_no_sample_holds_an_absolute_path():
    paths = [
        each["path"]
        for path in DATA.glob("format-*/*/nights/*/provenance.json")
        for each in json.loads(path.read_text())["inputs"]
    ]
    assert {Path(each).parts[0] for each in paths} == {"raw"}


def test_a_kept_list_serves_without_its_file(cli, tmp_path):
    out = shutil.copytree(DATA / "format-3/listed", tmp_path / "out")
    result = cli("calibrate", out, "-o", tmp_path / "again")
    assert result.exit_code == 0, result.stderr
    calibrator = vinci_jax.open_results(tmp_path / "again").observations[0]
    assert (calibrator["entry_diameter_mas"], calibrator["entry_err_mas"]) == (5.25, 0.04)
