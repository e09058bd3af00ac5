"""The paper's example, from the command line."""

import json
import subprocess
import sys

import pytest
from astropy.table import Table

import vinci_jax

PAPER_TABLE = """target,mjd,baseline_m,mu2,mu2_err
HD123139,52470.06426,65.929,0.08995,0.00048
HD128620,52470.10635,61.470,0.003180,0.000095
"""


def fitted(cli, *arguments):
    result = cli("fit", *arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def assert_matches_truth(cli, out, truth):
    table = Table.read(out / "observations.ecsv")
    assert list(table["file"]) == list(truth["file"])
    assert table["mu2"][0] == pytest.approx(truth["mu2"][0], rel=0.02)
    assert table["mu2"][1] == pytest.approx(truth["mu2"][1], rel=0.08)
    assert list(table["baseline_m"]) == pytest.approx(list(truth["baseline_m"]), abs=0.03)
    assert "null_in_band" in table["status"][1]
    (fit,) = fitted(cli, out, "--target", "hd 128620")
    assert fit["diameter_mas"] == pytest.approx(8.314, abs=0.06)


def test_a_night_from_another_simulator(cli, shared_data, tmp_path):
    assert cli("reduce", shared_data / "nights/paper-night", "-o", tmp_path).exit_code == 0
    assert_matches_truth(cli, tmp_path, Table.read(shared_data / "nights/truth.ecsv")[:2])


def test_demo_finds_the_true_diameter_and_can_run_again(cli, tmp_path):
    assert cli("demo", tmp_path).exit_code == 0
    assert_matches_truth(cli, tmp_path / "out", Table.read(tmp_path / "raw/truth.ecsv"))
    assert cli("demo", tmp_path).exit_code == 0


def test_the_papers_coherence_factors_give_its_diameter(cli, tmp_path):
    (tmp_path / "mu2.csv").write_text(PAPER_TABLE)
    assert cli("calibrate", tmp_path / "mu2.csv", "-o", tmp_path / "out").exit_code == 0
    target = vinci_jax.open_results(tmp_path / "out").observations[1]
    assert target["v2"] == pytest.approx(0.00635, abs=0.0001)
    assert target["v2_err_stat"] == pytest.approx(0.00019, abs=5e-6)
    assert target["v2_err_syst"] == pytest.approx(0.00010, abs=5e-6)
    (fit,) = fitted(cli, tmp_path / "out")
    assert fit["diameter_mas"] == pytest.approx(8.305, abs=0.024)
    assert {"target", "err_stat_mas", "err_syst_mas", "chi2_reduced", "n_points"} <= set(fit)


def test_a_bad_line_is_named_and_the_rest_go_on(cli, tmp_path):
    (tmp_path / "mu2.csv").write_text(PAPER_TABLE + "HD1,52470.11,60,8.9,0.1\n")
    result = cli("calibrate", tmp_path / "mu2.csv", "-o", tmp_path / "out")
    assert result.exit_code == 1
    assert "line 4: mu2 is 8.9; give a fraction" in result.stderr
    assert len(vinci_jax.open_results(tmp_path / "out").observations) == 2


def test_a_target_with_no_calibrator_keeps_its_mu2_and_says_why(cli, tmp_path):
    (tmp_path / "mu2.csv").write_text(PAPER_TABLE.replace("HD123139", "HD1"))
    assert cli("calibrate", tmp_path / "mu2.csv", "-o", tmp_path / "out").exit_code == 0
    table = Table.read(tmp_path / "out/observations.ecsv")
    assert table["mu2"][1] == 0.00318
    assert table["v2"].mask.all()
    assert "no_calibrator" in table["status"][1]
    result = cli("fit", tmp_path / "out")
    assert result.exit_code == 2
    assert "no usable calibrator" in result.stderr


@pytest.mark.parametrize(
    "arguments",
    [("reduce", "nowhere", "-o", "out"), ("fit", "nowhere"), ("calibrate", "nowhere", "-o", "out")],
)
def test_a_wrong_path_is_named(cli, tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    result = cli(*arguments)
    assert result.exit_code == 2
    assert "nowhere" in result.stderr


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "vinci_jax", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "reduce" in done.stdout
    assert "typer" in imported
    assert not imported & {"jax", "astropy", "numpy"}
