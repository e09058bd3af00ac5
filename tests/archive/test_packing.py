"""A packed folder serves wherever its raw files do."""

import errno
import json
import mmap
import multiprocessing
import os
import shutil
import sys
from collections import deque
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import vinci_jax
from tests.archive.workers.test_runs import finish, nights, start, tables, wait_for
from vinci_jax import Config, InputError, Observation, open_packed, read_observations, research
from vinci_jax.base import machine
from vinci_jax.base.arguments import as_part
from vinci_jax.packed import arrays
from vinci_jax.raw.compression import buffers
from vinci_jax.simulate import THETA_CEN, simulate_nights, simulate_observation
from vinci_jax.simulate.files import RawFormat

NIGHTS = ["2002-07-14", "2002-07-15", "2002-07-16"]
FROZEN = Path(__file__).parents[1] / "data/pack-1"
pytestmark = pytest.mark.usefixtures("in_process")


def pack(raw, out, **options):
    return vinci_jax.pack_archive(raw, out, progress=False, **options)


def reduce(paths, out, **options):
    return vinci_jax.reduce_archive(paths, out, progress=False, **{"backend": "numpy"} | options)


def assert_same(ours, theirs):
    for each in fields(Observation):
        assert_array_equal(getattr(ours, each.name), getattr(theirs, each.name), each.name)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Whole counts, a night that borrows its dark, and a file that belongs to no night."""
    folder = tmp_path_factory.mktemp("raw")
    compact = RawFormat(rows="scan", counts="uint16")
    simulate_nights(folder, len(NIGHTS), n_observations=3, n_scans=30, raw_format=compact)
    sorted((folder / NIGHTS[1]).iterdir())[4].unlink()
    return folder


@pytest.fixture
def raw(made, tmp_path):
    return shutil.copytree(made, tmp_path / "raw")


@pytest.mark.parametrize("estimator", ["paper", "optimal"])
@pytest.mark.parametrize("name", ["nights/paper-night", "nights/rough-night", "mixed-night"])
def test_a_sample_night_gives_the_same_from_its_pack(shared_data, tmp_path, name, estimator):
    packed = pack(shared_data / name, tmp_path / "packed")
    assert len(packed) >= 2
    for source, out in ((shared_data / name, "raw"), (packed, "out")):
        reduce(source, tmp_path / out, estimator=estimator)
    assert tables(tmp_path / "out") == tables(tmp_path / "raw")


def test_a_moved_pack_replaces_its_raw_files(cli, raw, tmp_path):
    (raw / "broken.fits").write_bytes(b"SIMPLE  =")
    with pytest.warns(UserWarning, match="broken.fits"):
        expected = read_observations(raw)
    reduce(raw, tmp_path / "expected")
    inspected = json.loads(cli("inspect", raw, "--json").stdout)
    assert cli("pack", raw, "-o", tmp_path / "first").exit_code == 1
    shutil.rmtree(raw)
    moved = (tmp_path / "first").rename(tmp_path / "moved")

    results = reduce(moved, tmp_path / "out")
    assert tables(results.folder) == tables(tmp_path / "expected")
    assert any("borrowed_dark" in each for each in results.observations["status"])
    with pytest.warns(UserWarning, match="broken.fits"):
        for ours, theirs in zip(read_observations(moved), expected, strict=True):
            assert_same(ours, theirs)
    again = json.loads(cli("inspect", moved, "--json").stdout)
    for key in ("observations", "conflicts", "problems"):
        assert again[key] == inspected[key]
    tried = research.inject(moved / "nights" / NIGHTS[0], progress=False)
    assert list(tried["file"]) == [each.meta.file for each in expected[:3]]


def test_the_report_draws_scans_from_a_pack_that_moved_with_the_results(cli, raw, tmp_path):
    packed = pack(raw / NIGHTS[0], tmp_path / "work/packed")
    file = reduce(packed, tmp_path / "work/out").observations["file"][0]
    shutil.rmtree(raw)
    out = (tmp_path / "work").rename(tmp_path / "elsewhere") / "out"
    assert cli("report", out, "--observation", file).exit_code == 0
    assert len(list(out.glob("report/nights/*/*/*.png"))) > 3


@pytest.mark.parametrize("seed", range(6))
def test_any_observation_comes_back_exactly_and_whole_counts_stay_whole(tmp_path, seed):
    rng = np.random.default_rng(seed)
    scene = replace(
        THETA_CEN, n_scans=7, n_calibration_scans=3, n_samples=int(rng.integers(64, 99))
    )
    scene = replace(scene, triangular=seed % 2 == 1, speed_ripple=0.1 * (seed % 2))
    observation = simulate_observation(scene, seed).observation
    level, kind = [(None, "float"), (0, "int16"), (40_000, "uint16"), (2**20, "int32")][seed % 4]
    for batch in (getattr(observation, name) for name in arrays.BATCHES):
        batch[...] = batch if level is None else np.rint(batch) + level
        batch[seed % 3] = np.nan
    if seed == 5:
        observation.on[6, 1, 9], kind = np.nan, "float"
    checksum = arrays.write_observation(tmp_path / "one.arrow", observation)
    assert_same(arrays.read_observation(tmp_path / "one.arrow", checksum, True), observation)

    table = pa.ipc.open_file(tmp_path / "one.arrow").read_all()
    assert str(table["counts"].type.value_type) == kind
    is_used = (table["batch"].to_numpy() == "off") & table["valid"].to_numpy()
    counts = table["counts"].combine_chunks().to_numpy_ndarray()
    assert_array_equal(counts[is_used], np.delete(observation.off, seed % 3, axis=0))


def test_one_observation_is_read_without_the_rest(raw, tmp_path):
    expected, packed = read_observations(raw), pack(raw, tmp_path / "packed")
    listed = packed.observations
    assert (len(packed), list(listed["night"][::3])) == (9, NIGHTS)
    assert list(listed["shape"][4]) == [30, 4, 512]
    for path in sorted(packed.folder.rglob("*.arrow"))[:-1]:
        path.unlink()
    packed = open_packed(packed)
    for which in (8, -1, listed["file"][8], np.int64(8)):
        assert_same(packed[which], expected[8])
    with pytest.raises(InputError, match=r"000\.arrow: cannot be read"):
        packed[0]
    with pytest.raises(KeyError, match="no observation"):
        packed["another.fits"]


@pytest.mark.parametrize("damage", ["flip", "cut", "empty"])
def test_a_damaged_observation_is_named_and_comes_back_when_mended(cli, raw, tmp_path, damage):
    packed, options = tmp_path / "packed", ("-o", tmp_path / "out", "--backend", "numpy")
    pack(raw, packed)
    path = packed / "nights" / NIGHTS[1] / "001.arrow"
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes({"flip": content, "cut": content[:9000], "empty": b""}[damage])
    for command in (("inspect", packed), ("reduce", packed, *options)):
        result = cli(*command)
        said = result.stdout + result.stderr
        assert (result.exit_code, str(path) in said, "delete" in said) == (1, True, False)
    assert "8 observations" in result.stderr
    shutil.rmtree(path.parent)
    assert "are gone: 2002-07-15" in cli("reduce", packed, *options).stderr
    assert len(pack(raw, packed)) == 9
    result = cli("reduce", packed, *options)
    assert (result.exit_code, "9 observations" in result.stderr) == (0, True)


@pytest.mark.parametrize("name", ["pack.json", f"nights/{NIGHTS[0]}/packed-night.json"])
def test_an_edited_or_later_record_is_named_and_the_rest_goes_on(cli, raw, tmp_path, name):
    path = pack(raw, tmp_path / "packed").folder / name
    whole = path.read_text()
    for text, words in (
        (whole.replace("2002-07-14", "2002-07-19"), "has changed"),
        (whole.replace('"pack_version": 1', '"pack_version": 2'), "reads up to 1; upgrade"),
    ):
        path.write_text(text)
        result = cli("reduce", tmp_path / "packed", "-o", tmp_path / "out", "--backend", "numpy")
        assert (result.exit_code, f"{path}: " in result.stderr) == (1, True)
        assert words in result.stderr


def refuse_maps(monkeypatch):
    def refused(*arguments, **options):
        raise OSError(errno.ENODEV, "No such device")

    monkeypatch.setattr(mmap, "mmap", refused)
    monkeypatch.setattr(buffers, "_idle", deque(maxlen=4))


def lack_what_windows_lacks(monkeypatch):
    for name in ("sysconf", "sched_getaffinity", "posix_fadvise", "getuid"):
        monkeypatch.delattr(os, name, raising=False)
    for name in ("MAP_SHARED", "MAP_POPULATE", "PROT_READ", "MADV_HUGEPAGE"):
        monkeypatch.delattr(mmap, name, raising=False)
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setattr(machine, "_PROC", Path("no such folder"))


@pytest.mark.parametrize("restrict", [refuse_maps, lack_what_windows_lacks])
def test_a_system_without_shared_maps_gives_the_same(tmp_path, monkeypatch, restrict):
    raw = tmp_path / "raw"
    simulate_nights(raw, 1, n_observations=2, n_scans=60)
    reduce(raw, tmp_path / "expected")
    restrict(monkeypatch)
    results = reduce(pack(raw, tmp_path / "packed"), tmp_path / "out")
    assert len(results.observations) == 2
    assert tables(results.folder) == tables(tmp_path / "expected")


@pytest.mark.parametrize("name", ["001.arrow", "packed-night.json"])
def test_a_file_that_the_disk_withholds_is_not_taken_for_damaged(
    cli, raw, tmp_path, monkeypatch, name
):
    withheld = pack(raw, tmp_path / "packed").folder / "nights" / NIGHTS[1] / name
    real_open = Path.open

    def failing_open(path, *arguments, **options):
        if path == withheld:
            raise OSError(errno.EIO, "Input/output error")
        return real_open(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", failing_open)
    said = cli("reduce", tmp_path / "packed", "-o", tmp_path / "out", "--backend", "numpy").stderr
    (line,) = (line for line in said.splitlines() if str(withheld) in line)
    assert "(Input/output error)" in line
    assert line.endswith("; the file may be sound, so check its rights and its disk")


def test_packing_resumes_and_never_drops_what_was_deleted(cli, raw, tmp_path):
    packed = pack(raw / NIGHTS[0], tmp_path / "packed").folder
    stamps = {each: each.stat().st_mtime_ns for each in packed.rglob("*.arrow")}
    for path in sorted((raw / NIGHTS[0]).iterdir())[:4]:
        path.unlink()
    result = cli("pack", raw, "-o", packed)
    assert (result.exit_code, "1 night is already packed" in result.stderr) == (0, True)
    assert len(open_packed(packed)) == 9
    assert stamps == {each: each.stat().st_mtime_ns for each in stamps}
    assert len(reduce([raw, packed], tmp_path / "out").observations) == 9


def test_a_pack_keeps_its_settings_for_reading(raw, tmp_path):
    lending = Config().updated(grouping={"borrow_minutes": 0})
    packed = pack(raw, tmp_path / "packed", config=lending)
    assert reduce(packed, tmp_path / "out").config.grouping == lending.grouping
    other = Config().updated(grouping={"borrow_minutes": 5})
    for run in (reduce, pack):
        with pytest.raises(InputError, match=r"read with other settings \(grouping.borrow"):
            run(
                packed if run is reduce else raw,
                packed if run is pack else tmp_path / "b",
                config=other,
            )


def test_a_full_disk_keeps_the_finished_nights(cli, raw, tmp_path, monkeypatch):
    write, room = arrays.write_observation, iter(range(4))

    def filling(path, observation):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, observation)

    with monkeypatch.context() as patch:
        patch.setattr(arrays, "write_observation", filling)
        result = cli("pack", raw, "-o", tmp_path / "packed")
    assert (result.exit_code, "the disk is full" in result.stderr) == (2, True)
    (problem,) = open_packed(tmp_path / "packed").problems["problem"]
    assert "unfinished without 2002-07-15" in problem
    assert len(pack(raw, tmp_path / "packed").problems) == 0


def test_a_killed_pack_is_finished_by_the_same_command(tmp_path):
    raw, compact = tmp_path / "raw", RawFormat(counts="uint16", compression="Z")
    simulate_nights(raw, 8, n_observations=2, n_scans=60, raw_format=compact)
    command = ("vinci_jax", "pack", raw, "-o", tmp_path / "packed", "--workers", 1)
    run = start(*command)
    wait_for(lambda: nights(tmp_path / "packed"))
    os.killpg(run.pid, 9)
    run.communicate()
    assert 0 < len(nights(tmp_path / "packed")) < 8
    assert "already packed" in finish(start(*command))
    for ours, theirs in zip(open_packed(tmp_path / "packed"), read_observations(raw), strict=True):
        assert_same(ours, theirs)


def test_parts_share_out_every_night_once(raw, tmp_path):
    shares = [pack(raw, tmp_path / str(each), part=f"{each}/4") for each in (1, 2, 3, 4)]
    assert sorted(x for each in shares for x in each.observations["night"][::3]) == NIGHTS
    with pytest.raises(InputError, match="holds part 1/4, not 2/4"):
        pack(raw, tmp_path / "1", part=(2, 4))
    for wrong in ("0/4", "5/4", "2", 2, (1, 2, 3), "1/0"):
        with pytest.raises(InputError, match="give I/N"):
            as_part(wrong)


def count_in_a_pool(raw, out):
    return len(reduce(raw, out).observations)


def test_a_pools_worker_does_the_work_itself(made, tmp_path):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(count_in_a_pool, (made, tmp_path)) == 9


def test_the_frozen_pack_opens_and_reduces():
    (observation,) = open_packed(FROZEN)
    (result,) = vinci_jax.reduce_observations([observation], backend="numpy")
    truth = json.loads((FROZEN.parent / "pack-1.json").read_text())
    assert observation.on.shape == (12, 4, 256)
    assert result.mu2 == pytest.approx(truth["mu2"], abs=3 * result.mu2_err)


def test_a_raw_file_that_was_damaged_since_never_costs_a_packed_observation(cli, raw, tmp_path):
    expected, packed = read_observations(raw), pack(raw, tmp_path / "packed").folder
    path = sorted((raw / NIGHTS[0]).iterdir())[3]
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    result = cli("pack", raw, "-o", packed)
    assert (result.exit_code, "is kept as it was" in result.stderr) == (1, True)
    for ours, theirs in zip(open_packed(packed), expected, strict=True):
        assert_same(ours, theirs)
    assert cli("inspect", packed).exit_code == 0
    path.write_bytes(whole)
    assert cli("pack", raw, "-o", packed).exit_code == 0


def test_a_mistyped_path_or_a_mended_file_leaves_no_problem_in_the_pack(cli, raw, tmp_path):
    (raw / "broken.fits").write_bytes(b"SIMPLE  =")
    command = ("pack", raw / ".." / raw.name, "-o", tmp_path / "packed")
    assert "rwa: is neither" in cli(*command, tmp_path / "rwa").stderr
    shutil.copy(sorted((raw / NIGHTS[0]).iterdir())[0], raw / "broken.fits")
    assert cli(*command).exit_code == 0


def test_a_small_disk_takes_a_night_at_a_time_and_a_lost_one_is_named(cli, made, tmp_path):
    raw, packed = tmp_path / "raw", tmp_path / "packed"
    for night in NIGHTS:
        shutil.copytree(made / night, raw / night)
        assert cli("pack", raw, "-o", packed).exit_code == cli("inspect", packed).exit_code == 0
        reduce(raw, tmp_path / "out")
        shutil.rmtree(raw)
    assert len(reduce(packed, tmp_path / "again").observations) == 9
    assert tables(tmp_path / "again") == tables(tmp_path / "out")
    shutil.rmtree(packed / "nights" / NIGHTS[0])
    result = cli("pack", made / NIGHTS[2], "-o", packed)
    assert (result.exit_code, f"no longer listed: {NIGHTS[0]}" in result.stderr) == (1, True)


def test_a_night_that_fails_is_said_not_to_be_packed(raw, tmp_path, monkeypatch):
    def exhausted(path, observation):
        raise MemoryError

    monkeypatch.setattr(arrays, "write_observation", exhausted)
    problems = pack(raw / NIGHTS[0], tmp_path / "packed").problems["problem"]
    assert any("was not packed: out of memory" in each for each in problems)
