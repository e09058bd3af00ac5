"""Slips that a new user makes must not pass for results."""

import json
import shutil

import pytest

from tests.cli.test_paper import PAPER_TABLE
from vinci_jax import InputError, reduce_observations


@pytest.fixture
def out(cli, tmp_path):
    (tmp_path / "mu2.csv").write_text(
        PAPER_TABLE + "β Leo,52470.11,60,0.4,0.004\n", encoding="utf-8"
    )
    assert cli("calibrate", tmp_path / "mu2.csv", "-o", tmp_path / "out").exit_code == 0
    return tmp_path / "out"


def test_an_observation_given_twice_counts_once(cli, out, tmp_path):
    cli("export", out)
    again = shutil.copytree(out, tmp_path / "again")
    (tmp_path / "stars.csv").write_text("name,diameter,error\nHD123139,5.2,0.02\n")
    cli("calibrate", again, "--calibrators", tmp_path / "stars.csv")
    result = cli("fit", out, out / "targets", again, "--json", "--catalogue", tmp_path / "d.ecsv")
    assert [each["n_points"] for each in json.loads(result.stdout)] == [1, 1]
    assert "count once" in result.stderr


def test_outdated_products_are_named_and_a_dropped_star_leaves_the_export(cli, out, tmp_path):
    cli("export", out)
    cli("fit", out)
    assert "stale" not in cli("calibrate", out).stderr
    (tmp_path / "s.toml").write_text("[calibration]\nexclude = ['HD128620 at MJD 52470.10635']\n")
    messages = cli("calibrate", out, "--config", tmp_path / "s.toml").stderr
    assert "run `fit` again" in messages
    assert "run `export` again" in messages
    cli("export", out)
    assert [path.name[:3] for path in (out / "targets").iterdir()] == ["Leo"]


@pytest.mark.parametrize(
    ("text", "status", "message"),
    [
        (
            "name,diameter (arcsec),error\nHD123139,0.005305,0.00002",
            0,
            "the errors are in arcsec too",
        ),
        ("name,diameter,error\nHD123139,0.005305,0.00002", 2, "give mas"),
        ("name,diameter,error\nHD132139,5,0.02", 0, "no observed star takes its entry"),
    ],
)
def test_a_doubtful_calibrator_list(cli, out, tmp_path, text, status, message):
    (tmp_path / "stars.csv").write_text(text)
    result = cli("calibrate", out, "--calibrators", tmp_path / "stars.csv")
    assert (result.exit_code, message in result.stderr) == (status, True)


def test_a_list_that_is_used_gives_no_warning(cli, out, tmp_path):
    (tmp_path / "stars.csv").write_text("name,diameter,error\nHD123139,5,0.02")
    assert "warning" not in cli("calibrate", out, "--calibrators", tmp_path / "stars.csv").stderr


def test_swapped_or_wrong_arguments_write_nothing(cli, out, tmp_path):
    assert "is a result folder" in cli("reduce", out, "-o", tmp_path / "raw").stderr
    assert not (tmp_path / "raw").exists()
    assert "give its result folder" in cli("fit", out / "observations.ecsv").stderr
    with pytest.raises(InputError, match="read_observations"):
        reduce_observations("raw")
