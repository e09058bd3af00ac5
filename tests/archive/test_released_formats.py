"""What a release wrote must open in every later one. Never regenerate ``tests/data/format-1``.

It is one simulated night of two small observations, and a model trained on such nights.
"""

import json
import shutil
from pathlib import Path

import pytest
from astropy.table import Table

import vinci_jax

DATA = Path(__file__).parents[1] / "data/format-1"


def test_a_store_of_format_1_opens_whole_and_can_be_worked_on(cli, tmp_path):
    out = shutil.copytree(DATA / "out", tmp_path / "out")
    written, results = Table.read(out / "observations.ecsv"), vinci_jax.open_results(out)
    for name in written.colnames:
        assert results.observations[name].tolist() == written[name].tolist()
    assert len(results.scans()) == written["n_scans"].sum() == 80

    fits = [
        json.loads(cli("fit", each, "--json", "--target", written["target"][1]).stdout)
        for each in (out, *out.glob("nights/*/night.oifits"))
    ]
    assert fits[1][0]["diameter_mas"] == pytest.approx(fits[0][0]["diameter_mas"], rel=1e-6)
    assert cli("calibrate", out).exit_code == 0
    assert cli("reselect", out, "-o", tmp_path / "again").exit_code == 0
    again = Table.read(tmp_path / "again/observations.ecsv")
    assert list(again["mu2"]) == pytest.approx(list(written["mu2"]), rel=1e-5)
    assert (
        cli("reselect", out, "-o", tmp_path / "learnt", "--model", DATA / "model.json").exit_code
        == 0
    )
