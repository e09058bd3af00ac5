"""Merged parts are one run over all nights, and a folder that lacks a part says so."""

import errno
import json
import os
import shutil

import pytest
from astropy.table import Table

import vinci_jax
from tests.archive.test_packing import NIGHTS, assert_same, pack, reduce
from tests.archive.workers.test_runs import finish, nights, start, tables
from vinci_jax import Config, InputError, open_packed, open_results, research
from vinci_jax.simulate import simulate_nights
from vinci_jax.simulate.files import RawFormat

pytestmark = pytest.mark.usefixtures("in_process")
KINDS = pytest.mark.parametrize("kind", ["results", "packs"])
# Loaded by the command's process: kills it just before the n-th swap of a night or a record.
KILLER = """
import os, sys
left = int(os.environ["SWAPS"])
def hook(event, arguments):
    global left
    if event == "os.rename" and str(arguments[1]).endswith(os.environ["PLACE"]):
        left -= 1
        if not left:
            os.kill(os.getpid(), 9)
sys.addaudithook(hook)
"""


def merge(sources, out):
    return vinci_jax.merge_results(sources, out, progress=False)


def calibrate(source, out=None, **options):
    return vinci_jax.calibrate(source, out, progress=False, **options)


def in_parts(make, source, folder, total=3, **options):
    shares = range(1, total + 1)
    return [make(source, folder / f"p{i}", part=(i, total), **options).folder for i in shares]


def files(*folders):
    paths = (each for folder in folders for each in folder.rglob("*") if each.is_file())
    return {each: (each.read_bytes(), each.stat().st_mtime_ns) for each in paths}


def content(folder):
    """The tables of results, or the arrays of a pack."""
    arrays = {str(x.relative_to(folder)): x.read_bytes() for x in folder.glob("nights/*/*.arrow")}
    return tables(folder) | arrays


def told(folder):
    opened = open_packed(folder) if (folder / "pack.json").exists() else open_results(folder)
    return " ".join(opened.problems["problem"])


def kill_at(tmp_path, place, swaps, *command):
    (tmp_path / "sitecustomize.py").write_text(KILLER)
    path = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    finish(start("vinci_jax", *command, PYTHONPATH=path, PLACE=place, SWAPS=str(swaps)), -9)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Raw nights; and under each kind, one run over them all and three parts."""
    folder = tmp_path_factory.mktemp("made")
    compact = RawFormat(rows="scan", counts="uint16")
    simulate_nights(folder / "raw", len(NIGHTS), n_observations=3, n_scans=30, raw_format=compact)
    for kind, make in (("results", reduce), ("packs", pack)):
        make(folder / "raw", folder / kind / "whole", workers=1)
        in_parts(make, folder / "raw", folder / kind, workers=1)
    calibrate(folder / "results/whole", folder / "joint", joint=True)
    return folder


@pytest.fixture
def kind():
    return "results"


@pytest.fixture
def parts(made, kind, tmp_path):
    return [shutil.copytree(made / kind / f"p{i}", tmp_path / f"p{i}") for i in (1, 2, 3)]


@pytest.fixture
def whole(made, kind):
    return content(made / kind / "whole")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "all"


@pytest.mark.parametrize("estimator", ["paper", "optimal"])
@pytest.mark.parametrize("packed", [False, True])
def test_three_parts_are_one_run(made, tmp_path, out, estimator, packed):
    raw = shutil.copytree(made / "raw", tmp_path / "raw")
    (raw / "broken.fits").write_bytes(b"SIMPLE  =")
    one = reduce(raw, tmp_path / "one", estimator=estimator).folder
    source = merge(in_parts(pack, raw, tmp_path / "packs"), tmp_path / "packed") if packed else raw
    parts = in_parts(reduce, source, tmp_path, estimator=estimator)
    untouched = files(*parts)
    assert len(merge(parts, out).observations) == 9
    assert files(*parts) == untouched
    for each in parts:
        shutil.rmtree(each)
    assert tables(out) == tables(one)
    assert "broken.fits" in (out / "problems.ecsv").read_text()

    merged = files(out / "nights")
    reduce(source, out, estimator=estimator)
    assert files(out / "nights") == merged
    for each in (one, out):
        calibrate(each, joint=True)
    assert tables(out) == tables(one)


def test_stars_are_told_apart_over_all_parts(made, tmp_path, out):
    raw = shutil.copytree(made / "raw", tmp_path / "raw")
    name = open_results(made / "results/whole").observations["target"][0].encode()
    for path in (raw / NIGHTS[1]).iterdir():
        path.write_bytes(path.read_bytes().replace(name, b"Q" * len(name)))
    one, parts = reduce(raw, tmp_path / "one"), in_parts(reduce, raw, tmp_path)
    alone = sorted(x for each in parts for x in open_results(each).observations["star"])
    assert alone != sorted(one.observations["star"])
    assert tables(merge(parts, out).folder) == tables(one.folder)


def test_joint_parts_and_a_joint_folder_get_one_solution(made, parts, tmp_path, out):
    calibrate(merge(parts[:2], out), joint=True)
    assert "part 3/3 is missing" in told(out)
    assert tables(merge(parts[2], out).folder) == tables(made / "joint")
    for each in parts:
        calibrate(each, joint=True)
    assert tables(merge(parts, tmp_path / "other").folder) == tables(made / "joint")


@KINDS
def test_a_missing_part_is_named_until_it_comes(cli, parts, whole, tmp_path, out):
    late = parts[1].rename(tmp_path / "late")
    result = cli("merge", *parts, "-o", out)
    assert result.exit_code == 1
    for words in (f"{parts[1]}: does not exist", "part 2/3 is missing"):
        assert words in result.stderr
        assert words in told(out)
    assert len(nights(out)) == 2
    for each in parts[::2]:
        shutil.rmtree(each)
    late.rename(parts[1])
    assert cli("merge", *parts, "-o", out).exit_code == 0
    assert (told(out), content(out)) == ("", whole)


def test_what_is_made_from_an_incomplete_folder_says_so(cli, made, parts, whole, tmp_path, out):
    merge(parts[:2], out)
    assert cli("fit", out).exit_code == 1
    (out / "diameters.ecsv").unlink()
    calibrate(out, tmp_path / "calibrated")
    research.reselect_archive(out, tmp_path / "reselected", progress=False)
    reduce(made / "raw" / nights(out)[0].name, out)
    for each in (out, tmp_path / "calibrated", tmp_path / "reselected"):
        assert told(each).count("part 3/3 is missing") == 1
    assert tables(merge([tmp_path / "calibrated", parts[2]], tmp_path / "more").folder) == whole
    assert tables(reduce(made / "raw", out).folder) == whole


@KINDS
def test_empty_parts_are_fine_and_parts_of_different_n_are_not(made, kind, parts, whole, tmp_path):
    fifths = in_parts(reduce if kind == "results" else pack, made / "raw", tmp_path / "5", 5)
    out = merge([parts[0], *fifths[:2]], tmp_path / "all").folder
    assert "different N (3, 5)" in told(out)
    merge(fifths, out)
    assert (told(out), content(out)) == ("", whole)


@KINDS
def test_a_second_job_array_is_counted_by_itself(made, kind, tmp_path, out):
    make = reduce if kind == "results" else pack
    merge(in_parts(make, made / "raw" / NIGHTS[0], tmp_path / "a", 2), out)
    assert told(out) == ""
    second = in_parts(make, made / "raw" / NIGHTS[1], tmp_path / "b", 2)
    merge(list(filter(nights, second)), out)
    assert "/2 is missing" in told(out)
    merge(second, out)
    assert told(out) == ""


@KINDS
@pytest.mark.parametrize("damage", ["changed", "gone"])
def test_a_damaged_night_is_left_out_until_it_is_mended(made, kind, parts, whole, out, damage):
    (night,) = nights(parts[0])
    if damage == "gone":
        shutil.rmtree(night)
    else:
        path = night / ("scans.parquet" if kind == "results" else "001.arrow")
        status = path.stat()
        path.write_bytes(path.read_bytes()[::-1])
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    merge(parts, out)
    assert (damage in told(out), "part 1/3" in told(out), len(nights(out))) == (True, True, 2)
    merge(made / kind / "p1", out)
    assert (told(out), content(out)) == ("", whole)


@KINDS
def test_a_night_counts_once(made, kind, parts, whole, tmp_path, out):
    make, raw = reduce if kind == "results" else pack, sorted((made / "raw" / NIGHTS[0]).iterdir())
    early, late = make(raw[:8], tmp_path / "early"), make(raw[4:], tmp_path / "late")
    assert len(merge([early, late], out).observations) == 2
    assert "made from other raw files" in told(out)
    fetched = shutil.copytree(made / "raw", tmp_path / "raw", copy_function=shutil.copyfile)
    merge([early, *parts, late, parts[0], make(fetched, tmp_path / "again"), out], out)
    assert (told(out), content(out)) == ("", whole)

    compact = RawFormat(rows="scan", counts="uint16")
    simulate_nights(tmp_path / "other", 1, n_scans=30, raw_format=compact, seed=1)
    merge(make(tmp_path / "other", tmp_path / "unlike"), out)
    assert "made from other raw files" in told(out)


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("results", {"estimator": "optimal"}, "estimator: paper → optimal"),
        ("results", {"calibration": {"science": ["a"]}}, "calibration.science"),
        ("results", {"passband": {"k_wavelength_um": 2.2}}, "passband.k_wavelength_um"),
        ("results", {"calibrators": "stars"}, "calibrator lists: the built-in one →"),
        ("packs", {"grouping": {"borrow_minutes": 1}}, "grouping.borrow_minutes"),
    ],
)
def test_other_settings_are_refused(made, kind, parts, tmp_path, out, options, words):
    if "calibrators" in options:
        options = {"calibrators": Table({"name": ["a"], "diameter_mas": [1], "err_mas": [0.1]})}
    elif "estimator" not in options:
        options = {"config": Config().updated(**options)}
    make = reduce if kind == "results" else pack
    odd = make(made / "raw", tmp_path / "odd", part="3/3", **options)
    with pytest.raises(InputError, match=words):
        merge([*parts[:2], odd], out)
    assert not out.exists()
    before = files(merge(parts[:2], out).folder / "nights"), told(out)
    with pytest.raises(InputError, match=words):
        merge(odd, out)
    assert (files(out / "nights"), told(out)) == before


def test_a_mix_of_kinds_and_nothing_at_all_are_refused(cli, made, parts, tmp_path, out):
    for sources, words in (
        ([parts[0], made / "packs/p2"], "each kind by itself"),
        ([tmp_path / "none"], "does not exist"),
        ([made / "raw"], "is not a result folder"),
    ):
        result = cli("merge", *sources, "-o", out)
        assert (result.exit_code, words in result.stderr, out.exists()) == (2, True, False)


def test_lists_and_packs_are_found_after_the_parts_moved_and_went(made, tmp_path, out):
    stars = Table({"name": ["theta Cen"], "diameter_mas": [5.0], "err_mas": [0.1]})
    packed = shutil.copytree(made / "packs/whole", tmp_path / "node/packed")
    one = reduce(packed, tmp_path / "one", calibrators=stars).folder
    next(one.glob("list-*")).unlink()
    assert tables(one) != tables(made / "results/whole")
    in_parts(reduce, packed, tmp_path / "node/parts", calibrators=stars)
    home = (tmp_path / "node").rename(tmp_path / "home")
    merge(sorted(home.glob("parts/*")), out)
    shutil.rmtree(home / "parts")
    assert tables(calibrate(out).folder) == tables(one)
    places = json.loads((nights(out)[0] / "provenance.json").read_text())["packed"]
    assert {(out / each).resolve() for each in places} == {nights(home / "packed")[0]}


@KINDS
def test_copies_keep_their_times_and_a_full_disk_loses_nothing(cli, parts, whole, out, monkeypatch):
    def refuse(source, destination):
        raise OSError(errno.EXDEV, "Invalid cross-device link")

    def filling(source, destination, copy=shutil.copyfile):
        if NIGHTS[1] in str(source):
            raise OSError(errno.ENOSPC, "No space left on device")
        return copy(source, destination)

    monkeypatch.setattr(os, "link", refuse)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "copyfile", filling)
        result = cli("merge", *parts, "-o", out)
    assert (result.exit_code, "the disk is full" in result.stderr) == (2, True)
    assert NIGHTS[1] in told(out)
    assert "1 night is already merged" in cli("merge", *parts, "-o", out).stderr
    assert (told(out), content(out)) == ("", whole)
    for path in (each for part in parts for each in part.glob("nights/*/*")):
        copy = out.joinpath(*path.parts[-3:])
        assert (copy.stat().st_mtime_ns, copy.samefile(path)) == (path.stat().st_mtime_ns, False)


@KINDS
def test_a_killed_merge_is_finished_by_the_same_command(cli, parts, whole, tmp_path, out):
    command = ("merge", *parts, "-o", out)
    kill_at(tmp_path, f"nights/{NIGHTS[1]}", 1, *command)
    assert (len(nights(out)), "interrupted" in told(out)) == (1, True)
    assert "is unfinished" in told(merge(out, tmp_path / "early").folder)
    assert cli(*command).exit_code == 0
    assert (told(out), content(out)) == ("", whole)
    assert told(merge(out, tmp_path / "early").folder) == ""


def test_merged_packs_give_the_same_observations(made, out):
    merged = merge(sorted(made.glob("packs/p?")), out)
    for ours, theirs in zip(merged, vinci_jax.read_observations(made / "raw"), strict=True):
        assert_same(ours, theirs)


@pytest.mark.parametrize(
    ("command", "place", "swaps"),
    [
        ("reduce", f"nights/{NIGHTS[2]}", 1),
        ("reduce", f"nights/{NIGHTS[1]}", 2),
        ("reduce", "all/calibrators.ecsv", 1),
        ("merge", f"nights/{NIGHTS[1]}", 2),
    ],
)
def test_a_kill_in_a_joint_folder_is_mended(cli, made, parts, tmp_path, out, command, place, swaps):
    """Among the new nights, among those of the new solution, and among the top tables."""
    calibrate(reduce(made / "raw" / NIGHTS[0], out), joint=True)
    given = parts if command == "merge" else [made / "raw", "--backend", "numpy", "--workers", 1]
    kill_at(tmp_path, place, swaps, command, *given, "-o", out)
    with pytest.raises(InputError, match="was interrupted"):
        open_results(out)
    assert cli(command, *given, "-o", out).exit_code == 0
    assert tables(out) == tables(made / "joint")
