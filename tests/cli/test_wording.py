"""What is printed is short, and in the user's words."""

import re

import pytest

from vinci_jax.base.words import plural
from vinci_jax.cli.app import app

COMMANDS = [each.callback.__name__ for each in app.registered_commands]


def test_one_of_a_thing_is_singular():
    assert [plural(count, "night") for count in (0, 1, 2)] == ["0 nights", "1 night", "2 nights"]
    assert plural(1, "file was", "files were") == "1 file was"
    assert plural(3, "file was", "files were") == "3 files were"


def test_the_help_cuts_off_no_summary_and_names_the_estimator_to_publish_from(cli):
    shown = cli("--help").stdout
    assert "..." not in shown.partition("Commands:")[2]
    assert "Publish from `reduce --estimator optimal`" in " ".join(shown.split())


@pytest.mark.parametrize("command", COMMANDS)
def test_a_commands_help_shows_no_python(cli, command):
    result = cli(command, "--help")
    assert result.exit_code == 0
    assert not re.search(r"[{}]|<(list|path|str|int|float)|None", result.stdout)


def test_inspect_sums_up_a_night_and_names_the_file_that_is_broken(cli, tmp_path):
    cli("simulate", tmp_path, "--scans", 20, "--compact", "--workers", 1)
    (night,) = (each for each in tmp_path.iterdir() if each.is_dir())
    broken = night / "broken.fits"
    broken.write_bytes(min(night.iterdir()).read_bytes()[:100])
    lines = cli("inspect", night).stdout.splitlines()
    assert lines[0] == f"12 files read, 3 observations on 1 night: {night.name}"
    assert len(lines) <= 25
    assert sum(str(broken) in line for line in lines) == 1
    in_full = cli("inspect", night, "--all").stdout
    assert all(str(path) in in_full for path in night.iterdir())
