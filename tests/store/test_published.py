"""What was made from a result folder is named as stale once the results change."""

import shutil
from pathlib import Path

import pytest

import vinci_jax
from tests.archive.test_publishing import calibrated
from vinci_jax.simulate import simulate_nights

PRODUCTS = {
    "out/diameters.ecsv": ("fit",),
    "out/targets/HD1.oifits": ("export",),
    "out/targets/HD1.csv": ("export", "--format", "csv"),
    "out/targets/HD1.tex": ("export", "--format", "latex"),
    "out/report/index.html": ("report",),
}
ELSEWHERE = {
    "paper/HD1.tex": ("export", "--format", "latex", "-o", "paper"),
    "sizes.ecsv": ("fit", "--target", "HD1", "--catalogue", "sizes.ecsv"),
    "v2.svg": ("fit", "--target", "HD1", "--plot", "v2.svg"),
    "pages/index.html": ("report", "-o", "pages"),
}


def stale(result):
    """The warnings of a command that went well."""
    assert result.exit_code == 0, result.stderr
    return [line for line in result.stderr.splitlines() if "stale, " in line]


def publish(cli, products, folder="out"):
    for command, *options in products.values():
        assert cli(command, folder, *options).exit_code == 0


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("other.csv").write_text("name,diameter,error\nHD2,2.6,0.05\n")


@pytest.fixture
def out(tmp_path):
    stars = ((0, "HD2", 0.48), (0.01, "HD1", 0.3))
    rows = [
        (x, 52470.1 + day + at, 20.0, mu2, 0.002, "ok") for day in (0, 1) for at, x, mu2 in stars
    ]
    calibrated(tmp_path, rows, [("HD2", 2.5, 0.05)])
    return Path("out")


@pytest.mark.parametrize(("name", "command"), (PRODUCTS | ELSEWHERE).items())
def test_a_product_is_stale_until_it_is_made_again(cli, out, name, command):
    publish(cli, {name: command})
    assert stale(cli("calibrate", out)) == []
    for options in (("--calibrators", "other.csv"), ()):
        (warning,) = stale(cli("calibrate", out, *options))
        assert f"{name}: stale, made from earlier results in out; run `{command[0]}" in warning
    publish(cli, {name: command})
    assert stale(cli("calibrate", out)) == []


def test_the_content_of_the_results_counts_and_not_the_times_of_files(cli, out):
    publish(cli, PRODUCTS)
    copy = shutil.copytree(out, "copy", copy_function=shutil.copyfile)
    assert len(stale(cli("calibrate", copy, "--calibrators", "other.csv"))) == 5
    assert stale(cli("calibrate", copy, "--calibrators", "my_list.ecsv")) == []
    shutil.rmtree(out / "nights/2002-07-15")
    assert len(stale(cli("calibrate", out))) == 5


def test_files_that_were_edited_replaced_or_deleted(cli, out):
    publish(cli, PRODUCTS)
    table = out / "targets/HD1.tex"
    table.write_text(table.read_text().replace("Squared visibilities of", "Our data of"))
    (out / "targets/HD1.csv").write_text("my work")
    for name in ("diameters.ecsv", "targets/HD1.oifits", "report/index.html"):
        (out / name).unlink()
    (warning,) = stale(cli("calibrate", out, "--calibrators", "other.csv"))
    assert f"{table}: perhaps stale" in warning


@pytest.mark.parametrize("record", [None, "", "[1]", '{"path": 1, "command": []}'])
def test_without_sound_records_the_usual_places_are_in_doubt(cli, out, record):
    publish(cli, PRODUCTS)
    for path in list(out.glob(".published/*")):
        path.unlink() if record is None else path.write_text(record)
    warnings = stale(cli("calibrate", out))
    assert sorted(line.split(": ")[1] for line in warnings) == sorted(PRODUCTS)
    assert all("perhaps stale" in line for line in warnings)


def test_reduce_reselect_and_merge_warn_alike(cli):
    simulate_nights("raw", 2, n_observations=3, n_scans=40)
    first, second = sorted(path for path in Path("raw").iterdir() if path.is_dir())
    options = ("--backend", "numpy", "--workers", "1")
    later = [("reselect", "out", "-o", "cut", "--workers", "1"), ("merge", "out", "-o", "merged")]
    for command in [("reduce", first, "-o", "out", *options), *later]:
        assert stale(cli(*command)) == []
    for folder in ("out", "cut", "merged"):
        vinci_jax.export_results(folder, format="latex", progress=False)
    for command in [("reduce", first, "-o", "out", *options), *later]:
        assert stale(cli(*command)) == []
    for command in [("reduce", first, second, "-o", "out", *options), *later]:
        (warning,) = stale(cli(*command))
        assert "run `export --format latex` again" in warning
