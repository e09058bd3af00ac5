"""``nights.ecsv`` and the setting ``exclude``, from the commands."""

import json
import shutil
from pathlib import Path

import pytest
from astropy.io import fits
from astropy.table import Table

import vinci_jax
from vinci_jax.simulate.nights import simulate_nights
from vinci_jax.store.checksums import sealed
from vinci_jax.store.folder import Store

NIGHTS = ["2002-07-14", "2002-07-15", "2002-07-16"]
STEADY, WILD = [0.5, 0.501, 0.499, 0.5], [0.5, 0.25, 0.62, 0.3]


@pytest.fixture
def table(tmp_path):
    """On each night θ Cen at 0:00, 1:00, 2:00 and 3:00 UTC, and α Cen B at the half hours."""
    lines = ["file,target,mjd,baseline_m,mu2,mu2_err"]
    for day, t2s in enumerate([STEADY, WILD, STEADY]):
        for hour, t2 in enumerate(t2s):
            mjd = 52470 + day + hour / 24
            lines.append(f"c{day}{hour},HD123139,{mjd},65.929,{0.1775 * t2},0.0005")
            lines += [f"t{day}{hour},HD128621,{mjd + 1 / 48},61.47,0.078,0.0006"] * (hour < 3)
    (tmp_path / "mu2.csv").write_text("\n".join(lines))
    return tmp_path / "mu2.csv"


@pytest.fixture
def out(table, tmp_path):
    return vinci_jax.calibrate(table, tmp_path / "out", progress=False).folder


@pytest.fixture
def exclude(cli, out, tmp_path):
    def run(toml):
        (tmp_path / "s.toml").write_text(f"[calibration]\nexclude = {toml}\n")
        return cli("calibrate", out, "--config", tmp_path / "s.toml")

    return run


def grades(out):
    return list(Table.read(out / "nights.ecsv")["grade"])


def files_with(code, out):
    return {row["file"] for row in Store(out).rows() if code in row["status"]}


def check_the_middle_night_is_poor(out):
    nights, results = Table.read(out / "nights.ecsv"), vinci_jax.open_results(out)
    assert (list(nights["night"]), grades(out)) == (NIGHTS, ["good", "poor", "good"])
    assert nights.pformat(-1, -1) == results.nights.pformat(-1, -1)
    for name in NIGHTS:
        flags = fits.getdata(out / "nights" / name / "night.oifits", "OI_VIS2")["FLAG"]
        assert set(flags.ravel()) == {name == NIGHTS[1]}


@pytest.mark.parametrize("how", ["--no-joint", "--joint"])
def test_a_wild_night_is_poor_flagged_and_named(cli, table, tmp_path, how):
    result = cli("calibrate", table, "-o", tmp_path / "out", how)
    check_the_middle_night_is_poor(tmp_path / "out")
    assert (result.exit_code, files_with("variable", tmp_path / "out")) == (0, set())
    for row in (each for each in Store(tmp_path / "out").rows() if each["v2"]):
        assert (row["v2_err_stat"] / row["v2"] > 0.2) == (row["night"] == NIGHTS[1])
    assert f"2 good, 0 fair, 1 poor; the reasons are in {tmp_path}/out/nights.ecsv" in result.stderr
    assert "2002-07-15 is poor: T² scatters by 4" in result.stderr


def test_the_sample_s_bad_night(shared_data, tmp_path):
    vinci_jax.calibrate(shared_data / "faults/bad-night.csv", tmp_path / "out", progress=False)
    check_the_middle_night_is_poor(tmp_path / "out")


@pytest.mark.parametrize(
    ("toml", "files", "grade"),
    [
        ("[2002-07-15]", "c10 c11 c12 c13 t10 t11 t12", "fair"),
        ("['2002-07-16T01:00/2002-07-16T03:00']", "c11 c12 c13 t11 t12", "fair"),
        ("['Toliman on 2002-07-15..2002-07-20']", "t10 t11 t12 t20 t21 t22", "poor"),
        ("['θ Cen @ 52471.04/52471.09', 'raw/C13.fits']", "c11 c12 c13", "fair"),
    ],
)
def test_excluding_takes_out_just_these_and_regrades(exclude, out, toml, files, grade):
    result = exclude(toml)
    assert (result.exit_code, "matches no" in result.stderr) == (0, False)
    assert files_with("excluded", out) == set(files.split())
    assert grades(out)[:2] == ["good", grade]
    assert bool(files_with("poor_night", out)) == (grade == "poor")

    written = {path: path.stat().st_mtime_ns for path in out.glob("nights/*/*")}
    exclude(toml)
    assert written == {path: path.stat().st_mtime_ns for path in written}
    assert "no longer exclude" in exclude("[]").stderr
    assert (files_with("excluded", out), grades(out)) == (set(), ["good", "poor", "good"])


@pytest.mark.parametrize("name", ["HD 128621", "α Cen B"])
def test_a_star_s_name_alone_excludes_it_on_every_night(exclude, out, name):
    assert "matches no" not in exclude(f"['{name}']").stderr
    assert files_with("excluded", out) == {f"t{day}{hour}" for day in "012" for hour in "012"}
    assert exclude(f"['./{name}', '{name}.fits']").stderr.count("matches no") == 2
    assert not files_with("excluded", out)


def test_entries_that_match_nothing_are_named_and_bad_ones_change_nothing(exclude, out):
    idle = [
        "2002-07-17",
        "HD 1 on 2002-07-15",
        "θ Cen on 52471.01/52471.03",
        "52471.2/52471.3",
        "x",
    ]
    said = exclude(json.dumps([*idle, "2002-07-14", "alf Cen B on 2002-07-14"])).stderr
    assert said.count("matches no observation") == len(idle)
    assert all(f"{each!r} in [calibration] exclude matches no" in said for each in idle)
    result = exclude("['2002-07-16/2002-07-15']")
    assert (result.exit_code, "s.toml" in result.stderr) == (2, True)
    assert len(files_with("excluded", out)) == 7


def test_a_night_whose_lines_are_all_refused_has_a_row(table, tmp_path):
    lost = "".join(f"\nx{at},HD123139,52475.{at},65.9,#N/A,0.0005" for at in (1, 2))
    table.write_text(table.read_text() + lost)
    results = vinci_jax.calibrate(table, tmp_path / "out", progress=False)
    for each in (results, vinci_jax.calibrate(results, tmp_path / "copy", progress=False)):
        last = Table.read(each.folder / "nights.ecsv")[-1]
        assert (last["night"], last["grade"], last["n_failed_files"]) == ("2002-07-19", "poor", 2)


def test_reduce_and_reselect_grade_nights_whose_files_all_failed(cli, tmp_path, in_process):
    raw, out = tmp_path / "raw", tmp_path / "out"
    simulate_nights(raw, 3, n_observations=2, n_scans=40)
    counts = [0]
    for night, size in zip(NIGHTS[1:], (20_000, 100), strict=True):
        paths = list((raw / night).glob("*.fits"))
        counts.append(len(paths))
        for path in paths:
            path.write_bytes(path.read_bytes()[:size])
    cli("reduce", raw, "-o", out, "--backend", "numpy")
    cli("reselect", out, "-o", tmp_path / "again")
    for folder in (out, tmp_path / "again"):
        nights = Table.read(folder / "nights.ecsv")
        assert (list(nights["night"]), grades(folder)) == (NIGHTS, ["fair", "poor", "poor"])
        assert list(nights["n_failed_files"]) == counts


def test_nights_stored_without_grades_are_graded_from_their_rows(out):
    expected = Store(out).grades()
    for path in out.glob("nights/*/provenance.json"):
        provenance = json.loads(path.read_text())
        del provenance["calibration"]["grade"]
        path.write_bytes(sealed(provenance))
    (out / "nights.ecsv").unlink()
    assert Store(out).grades() == expected


def test_a_store_of_format_1_is_graded(tmp_path):
    out = shutil.copytree(Path(__file__).parents[1] / "data/format-1/out", tmp_path / "out")
    results = vinci_jax.open_results(out)
    assert set(results.nights["grade"]) == {"fair"}
    assert results.nights["n_observations"].sum() == len(results.observations)
    before = list(results.nights["reasons"])
    vinci_jax.calibrate(out, progress=False)
    assert list(Table.read(out / "nights.ecsv")["reasons"]) == before
