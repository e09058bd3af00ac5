"""A jointly calibrated folder: keeping to it, stopping at any step, and its list of calibrators."""

import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import vinci_jax
from vinci_jax import InputError
from vinci_jax.calibration.catalogues.library import load_calibrators
from vinci_jax.calibration.joint import solution
from vinci_jax.config import Config
from vinci_jax.instrument.disk import disk_v2
from vinci_jax.instrument.passband import passband
from vinci_jax.research import reselect_archive
from vinci_jax.schema.columns import OBSERVATION_COLUMNS
from vinci_jax.simulate import simulate_nights
from vinci_jax.store import ecsv
from vinci_jax.store.solution import CALIBRATOR_COLUMNS

TRUE_MAS = {"one": 2.0, "two": 3.0, "star": 4.0}
LISTED = "name,diameter,error\none,2.0,0.01\ntwo,3.15,0.15\n"


def observed(nights=3):
    rng, rows = np.random.default_rng(1), []
    for night, (rank, name) in itertools.product(range(nights), enumerate([*TRUE_MAS] * 3)):
        baseline_m = 40.0 + 15 * night + rank
        mu2 = 0.5 * float(disk_v2(TRUE_MAS[name], baseline_m, passband("K")))
        mjd = 52470.05 + night + rank / 72
        rows.append((name, mjd, baseline_m, mu2 * (1 + 0.003 * rng.normal()), 0.003 * mu2))
    return Table(rows=rows, names=("target", "mjd", "baseline_m", "mu2", "mu2_err"))


def calibrate(source, out=None, **options):
    return vinci_jax.calibrate(source, out, progress=False, **options)


def v2_of(table):
    return table["v2"].filled(-1).tolist()


@pytest.fixture
def listed(tmp_path):
    (tmp_path / "mine.csv").write_text(LISTED)
    return tmp_path / "mine.csv"


@pytest.fixture
def out(tmp_path, listed):
    return calibrate(observed(), tmp_path / "out", calibrators=listed, joint=True).folder


@pytest.fixture
def solves(monkeypatch):
    """The number of rows in each solution asked for."""
    counts, real = [], solution.calibrate_jointly

    def counting(rows, *rest):
        counts.append(len(rows))
        return real(rows, *rest)

    monkeypatch.setattr(solution, "calibrate_jointly", counting)
    return counts


def test_a_folder_stays_joint_and_is_solved_again_only_after_a_change(out, listed, solves):
    (out / "calibrators.ecsv").unlink()
    calibrate(out)
    results = calibrate(observed(), out)
    assert solves == []
    written = Table.read(out / "calibrators.ecsv")
    assert list(written["target"]) == list(results.calibrators["target"]) == ["one", "two"]
    assert written["diameter_mas"][1] == pytest.approx(3.0, abs=0.03)
    listed.write_text(LISTED.replace("3.15", "3.1"))
    calibrate(out)
    calibrate(out, config=Config().updated(passband={"k_wavelength_um": 2.2}))
    changed = vinci_jax.open_results(out).config.updated(calibration={"disk_floor": 0.01})
    calibrate(out, config=changed)
    calibrate(observed(4), out)
    assert solves == [27, 27, 27, 36]
    results = calibrate(out, joint=False)
    assert v2_of(results.observations) == v2_of(
        calibrate(observed(4), calibrators=listed, config=changed).observations
    )
    assert len(results.calibrators) == 0
    assert not list(out.glob("calibrators.*")) + list(out.glob("solution.*"))


def test_reduce_and_reselect_keep_to_it(tmp_path, solves):
    raw, out, options = tmp_path / "raw", tmp_path / "out", {"workers": 1, "progress": False}
    simulate_nights(raw, 2, n_scans=30)
    first = min(path for path in raw.iterdir() if path.is_dir())
    vinci_jax.reduce_archive(first, out, backend="numpy", **options)
    calibrate(out, joint=True)
    for _ in range(2):
        vinci_jax.reduce_archive(raw, out, backend="numpy", **options)
        again = reselect_archive(out, tmp_path / "again", **options)
    assert solves == [3, 6, 6]
    assert list(again.calibrators["n_observations"]) == [4]


class Killed(BaseException):
    """Nothing is renamed or removed after it."""


def killed_at(step, monkeypatch, run):
    """Whether ``run`` came to that change of the disk."""
    steps = itertools.count()

    def guard(real):
        def guarded(*arguments, **options):
            if next(steps) >= step:
                raise Killed
            return real(*arguments, **options)

        return guarded

    with monkeypatch.context() as patch:
        for name in ("rename", "replace", "unlink"):
            patch.setattr(Path, name, guard(getattr(Path, name)))
        try:
            run()
        except Killed:
            return True
    return False


@pytest.mark.parametrize(("was", "joint"), [(False, True), (True, True), (True, False)])
def test_no_kill_leaves_two_solutions_in_silence(tmp_path, listed, monkeypatch, was, joint):
    def tops(folder):
        paths = (folder / "observations.ecsv", folder / "calibrators.ecsv")
        return tuple(path.read_text() if path.exists() else None for path in paths)

    start = calibrate(observed(2), tmp_path / "start", calibrators=listed, joint=was).folder
    other = tmp_path / "other.csv"
    other.write_text(LISTED.replace("2.0,", "2.1,"))
    end = calibrate(start, tmp_path / "end", calibrators=other, joint=joint).folder
    whole = [tops(start), tops(end)]
    assert whole[0][0] != whole[1][0]
    if joint:
        # Solving once is enough: what is tested is the writing.
        rows = vinci_jax.open_results(start)._store.rows()
        stars = load_calibrators([other], Config()).for_stars(rows)
        solved = solution.calibrate_jointly(rows, stars, Config())
        monkeypatch.setattr(solution, "calibrate_jointly", lambda *_: solved)
    refused = 0
    for step in itertools.count():
        out = shutil.copytree(start, tmp_path / f"step-{step}")

        def run(out=out):
            calibrate(out, calibrators=other, joint=joint)

        if not killed_at(step, monkeypatch, run):
            break
        assert tops(out) in [*whole, *((each[0], None) for each in whole)]
        try:
            rows = vinci_jax.open_results(out)._store.rows()
        except InputError:
            refused += 1
            readers = (vinci_jax.fit_diameters, vinci_jax.export_results, vinci_jax.write_report)
            for reader in readers:
                with pytest.raises(InputError, match="two solutions"):
                    reader(out)
            with pytest.raises(InputError, match="two solutions"):
                vinci_jax.fit_diameters(sorted(out.glob("nights/2*/night.oifits")))
        else:
            assert tops(out) in whole
            assert len(rows) == 18
            assert tops(out)[0].endswith(ecsv.rows_text(rows, OBSERVATION_COLUMNS))
        run()
        assert tops(out) == whole[1]
    assert refused > 6


def test_results_opened_earlier_notice_an_unfinished_change(out, monkeypatch):
    results = vinci_jax.open_results(out)
    assert killed_at(6, monkeypatch, lambda: calibrate(out, joint=False))
    with pytest.raises(InputError, match="two solutions"):
        _ = results.observations


def test_its_own_list_does_not_feed_back(out, solves, capsys):
    own = out / "calibrators.ecsv"
    before = own.read_text()
    calibrate(out, calibrators=own)
    assert "count twice" in capsys.readouterr().err
    assert solves == []
    assert own.read_text() == before
    calibrate(out, calibrators=own, joint=False)
    fit = vinci_jax.fit_diameters(calibrate(out), progress=False)
    assert fit["diameter_mas"][0] == pytest.approx(4.0, abs=0.015)


def test_a_users_list_of_that_name_is_never_replaced(tmp_path):
    mine = tmp_path / "calibrators.ecsv"
    mine.write_text(LISTED)
    calibrate(observed(1), tmp_path, calibrators=mine)
    with pytest.raises(InputError, match="move or rename"):
        calibrate(tmp_path, joint=True)
    assert mine.read_text() == LISTED


def test_the_list_keeps_bands_apart_and_bad_stars_out(tmp_path):
    stars = [
        ("good", "K", 2.0, "ok"),
        ("good", "H", 1.9, "ok"),
        ("HD123139", "K", 5.0, "variable,discrepant"),
        ("HD123139", "H", 5.0, "ok"),
    ]
    names = ("target", "band", "diameter_mas", "status")
    common = {"err_mas": 0.01, "listed_mas": 7.0, "listed_err_mas": 0.5}
    rows = [dict(zip(names, each, strict=True)) | common for each in stars]
    path = tmp_path / "calibrators.ecsv"
    path.write_text(ecsv.table_text(rows, CALIBRATOR_COLUMNS))
    found = load_calibrators([path], Config()).for_stars(rows)
    assert [found.find(row).diameter_mas(row["band"]) for row in rows[:2]] == [
        (2.0, 0.01),
        (1.9, 0.01),
    ]
    assert [found.find(row).role for row in rows] == ["calibrator"] * 2 + ["science"] * 2


def test_a_star_matched_by_position_is_listed_under_both_names(tmp_path):
    table = observed(1)
    table["ra_deg"], table["dec_deg"] = [10.0, 20.0, 30.0] * 3, -30.0
    (tmp_path / "far.csv").write_text("name,diameter,error,ra,dec\nHD 5,2.0,0.01,10,-30\n")
    first = calibrate(table, calibrators=tmp_path / "far.csv", joint=True)
    second = calibrate(observed(1), calibrators=first.folder / "calibrators.ecsv")
    assert second.observations["role"][0] == "calibrator"


@pytest.mark.parametrize("joint", [False, True])
def test_a_calibrator_is_fitted_from_the_others_alone(tmp_path, listed, joint):
    listed.write_text(LISTED.replace("3.15,0.15", "3.3,0.001"))
    results = calibrate(observed(), calibrators=listed, joint=joint)
    (fit,) = vinci_jax.fit_diameters(results, "two", progress=False)
    assert fit["diameter_mas"] == pytest.approx(3.0, abs=0.03)
    assert fit["err_syst_mas"] > 0.001
    listed.write_text("name,diameter,error\ntwo,3,0.1\n")
    with pytest.raises(InputError, match="no other calibrator"):
        vinci_jax.fit_diameters(calibrate(results), "two", progress=False)


def test_the_correlations_reach_oi_corr_and_the_fit(out):
    (path,) = vinci_jax.export_results(out, "star", progress=False)
    table = vinci_jax.open_results(out).observations
    table = table[table["target"] == "star"]
    terms = [json.loads(each) for each in table["v2_shared"]]
    scale = table["v2"] / np.hypot(table["v2_err_stat"], table["v2_err_syst"])
    pairs = fits.getdata(path, "OI_CORR")
    assert len(pairs) == 9 * 8 / 2
    for first, second, value in pairs:
        one, other = terms[first - 1], terms[second - 1]
        shared = sum(one[key] * other[key] for key in one.keys() & other.keys())
        assert value == pytest.approx(shared * scale[first - 1] * scale[second - 1])
    stored, exported = (vinci_jax.fit_diameters(each, "star")[0] for each in (out, path))
    assert stored["err_syst_mas"] > 0
    for name in ("diameter_mas", "err_stat_mas", "err_syst_mas"):
        assert exported[name] == pytest.approx(stored[name])


def test_the_report_lists_the_calibrators(out, monkeypatch):
    monkeypatch.setattr("vinci_jax.report.build.MAX_NIGHTS_FITTED_BY_DEFAULT", 0)
    page = vinci_jax.write_report(out, progress=False).read_text(encoding="utf-8")
    assert ">3.15 ± 0.15<" in page.partition('id="calibrators"')[2]


def test_an_earlier_method_is_warned_of_until_it_is_solved_again(
    cli, tmp_path, listed, monkeypatch
):
    with monkeypatch.context() as earlier:
        for module in ("joint", "night"):
            earlier.setattr(f"vinci_jax.archive.updating.{module}.JOINT_VERSION", 1)
        out = calibrate(observed(), tmp_path / "out", calibrators=listed, joint=True).folder
    for command in ("fit", "export"):
        assert "joint solution of an earlier release" in cli(command, out).stderr
    assert "earlier release" not in cli("calibrate", out).stderr + cli("fit", out).stderr
