"""What a second run does, and what it refuses to do."""

import errno
import json
import shutil

import numpy as np
import pytest
from astropy.table import Table

import vinci_jax
from vinci_jax.archive.nights import inputs
from vinci_jax.archive.workers import local, process
from vinci_jax.base import files
from vinci_jax.raw.scans import batches
from vinci_jax.simulate.nights import simulate_nights

NIGHTS = ["2002-07-14", "2002-07-15", "2002-07-16"]


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """``saved`` is what each test finds in ``work``: raw files and, once made, their results."""
    folder = tmp_path_factory.mktemp("resuming")
    simulate_nights(folder / "saved/raw", len(NIGHTS), n_observations=2, n_scans=40)
    return folder


@pytest.fixture
def archive(cli, simulated, tmp_path, monkeypatch, in_process):
    """A reduced archive, and a `reduce` that runs in this process and notes the files it opens."""
    saved, work = simulated / "saved", simulated / "work"

    class Archive:
        raw, out, opened = work / "raw", work / "out", set()

        def reduce(self, *options, paths=None, status=0):
            self.opened.clear()
            result = cli(
                "reduce", *paths or [self.raw], "-o", self.out, "--backend", "numpy", *options
            )
            assert result.exit_code == status, result.stderr
            return result.stderr

        def table(self):
            return Table.read(self.out / "observations.ecsv")

        def settings(self, text):
            (tmp_path / "settings.toml").write_text(text)
            return "--config", tmp_path / "settings.toml"

    def noting(function):
        def noted(path, *rest, **keywords):
            if path.suffix == ".fits":
                Archive.opened.add(path.parent.name)
            return function(path, *rest, **keywords)

        return noted

    shutil.rmtree(work, ignore_errors=True)
    shutil.copytree(saved, work)
    monkeypatch.setattr(batches, "read_whole", noting(batches.read_whole))
    monkeypatch.setattr(inputs, "examine", noting(inputs.examine))
    if not Archive.out.exists():
        Archive().reduce()
        assert Archive.opened == set(NIGHTS)
        shutil.copytree(Archive.out, saved / "out")
    return Archive()


def test_only_a_changed_night_is_opened_again(archive):
    before = archive.table()
    archive.reduce()
    assert archive.opened == set()
    sorted((archive.raw / NIGHTS[1]).iterdir())[-1].unlink()
    archive.reduce()
    assert archive.opened == {NIGHTS[1]}
    assert list(archive.table()["mu2"]) == list(np.delete(before["mu2"], 3))


def test_a_moved_archive_is_not_reduced_again(archive):
    stamps = [
        path.stat().st_mtime_ns for path in sorted(archive.out.glob("nights/*/scans.parquet"))
    ]
    archive.reduce(paths=[archive.raw.rename(archive.raw.with_name("moved"))])
    assert stamps == [
        path.stat().st_mtime_ns for path in sorted(archive.out.glob("nights/*/scans.parquet"))
    ]


def test_giving_part_of_a_night_drops_nothing(archive):
    before = archive.table()
    archive.reduce(paths=sorted((archive.raw / NIGHTS[0]).iterdir())[:4])
    assert list(archive.table()["mu2"]) == list(before["mu2"])


def test_new_calibrators_recalibrate_without_reducing(archive, tmp_path):
    before = archive.table()
    (tmp_path / "stars.csv").write_text("name,diameter_mas,err_mas\nHD 123139,5.0,0.02\n")
    archive.reduce("--calibrators", tmp_path / "stars.csv")
    after = archive.table()
    assert archive.opened == set()
    assert list(after["mu2"]) == list(before["mu2"])
    assert np.all(after["v2"][1::2] > before["v2"][1::2])


def test_other_settings_are_never_mixed_in_or_written_over_unasked(archive):
    before = archive.table()
    strict = archive.settings("[selection]\nmax_jump_um = 10")
    assert "selection.max_jump_um: 20.0 → 10.0" in archive.reduce(*strict, status=2)
    assert list(archive.table()["mu2"]) == list(before["mu2"])
    messages = archive.reduce(*strict, "--overwrite", paths=[archive.raw / NIGHTS[0]], status=1)
    assert set(archive.table()["night"]) == {NIGHTS[0]}
    assert messages.count("reduced with other settings") == 2
    archive.reduce(*strict)
    assert archive.opened == set(NIGHTS[1:])
    assert archive.table()["n_opd_jump"].sum() > before["n_opd_jump"].sum()


def test_a_full_disk_loses_nothing(archive, monkeypatch):
    before = {
        path: path.read_bytes()
        for path in archive.out.rglob("*")
        if path.suffix in (".ecsv", ".parquet")
    }
    next((archive.raw / NIGHTS[0]).iterdir()).touch()
    sync = files.os.fsync
    for spare in range(1, 5):
        writes = iter(range(spare))

        def filling(descriptor, writes=writes):
            if next(writes, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(files.os, "fsync", filling)
        assert "the disk is full" in archive.reduce(status=2)
        assert all(path.read_bytes() == content for path, content in before.items())
    monkeypatch.setattr(files.os, "fsync", sync)
    archive.reduce()
    assert (archive.out / "observations.ecsv").read_bytes() == before[
        archive.out / "observations.ecsv"
    ]


def test_a_night_caught_between_its_two_renames_is_restored_and_a_damaged_one_redone(archive):
    (archive.out / "nights" / NIGHTS[0]).rename(archive.out / "nights" / f".retired-{NIGHTS[0]}")
    (archive.out / "nights" / NIGHTS[2] / "scans.parquet").write_bytes(b"PAR1")
    archive.reduce()
    assert archive.opened == {NIGHTS[2]}
    assert len(archive.table()) == 6


def test_an_internal_error_costs_one_night_only(archive, monkeypatch):
    finish = process.finish_night
    monkeypatch.setattr(
        process, "finish_night", lambda x: 1 / 0 if x.night == NIGHTS[1] else finish(x)
    )
    shutil.rmtree(archive.out)
    assert "internal error (ZeroDivisionError" in archive.reduce(status=1)
    assert set(archive.table()["night"]) == {NIGHTS[0], NIGHTS[2]}


def test_a_later_format_and_a_foreign_folder_are_left_alone(archive):
    mark = archive.out / "store.json"
    mark.write_text(json.dumps(json.loads(mark.read_text()) | {"format_version": 99}))
    assert "upgrade vinci-jax" in archive.reduce(status=2)
    mark.unlink()
    assert "is not a result folder" in archive.reduce(status=2)


def test_results_open_with_their_provenance_and_scans(archive):
    results = vinci_jax.open_results(archive.out)
    row = results.observations[3]
    scans = results.scans(file=row["file"], columns=["mu2", "weight", "rejection"])
    kept = scans[scans["rejection"] == 0]
    assert (len(scans), len(kept)) == (row["n_scans"], row["n_used"])
    assert np.average(kept["mu2"], weights=kept["weight"]) == pytest.approx(row["mu2"], rel=1e-6)
    for name in ("hd 123139", "θ Cen"):
        assert results.scans(target=name)["spectrum"].shape == (3 * 40, 32)
    provenance = json.loads((archive.out / "nights" / NIGHTS[0] / "provenance.json").read_text())
    assert (provenance["format_version"], provenance["seed"], len(provenance["inputs"])) == (
        4,
        0,
        8,
    )
    assert provenance["versions"]["numpy"] == np.__version__
    assert "NumPy" in provenance["device"]


def test_reduce_keeps_what_calibrate_was_told(archive, cli):
    file = archive.table()["file"][1]
    cli("calibrate", archive.out, *archive.settings(f"[calibration]\nexclude = ['{file}']"))
    archive.reduce()
    assert "excluded" in archive.table()["status"][1]


@pytest.mark.parametrize("command", ["fit", "export", "calibrate"])
def test_no_command_drops_a_damaged_night_in_silence(archive, cli, tmp_path, command):
    (archive.out / "nights" / NIGHTS[2] / "scans.parquet").write_bytes(b"")
    result = cli(
        command, archive.out, *(("-o", tmp_path / "copy") if command == "calibrate" else ())
    )
    assert (result.exit_code, f"{NIGHTS[2]}: is damaged" in result.stderr) == (1, True)


def test_a_reselection_mirrors_its_source_and_replaces_nothing_else(archive, cli, tmp_path):
    assert cli("reselect", archive.out, "-o", tmp_path / "second").exit_code == 0
    assert cli("reselect", tmp_path / "second", "-o", archive.out, "--overwrite").exit_code == 2
    shutil.rmtree(archive.out / "nights" / NIGHTS[2])
    cli("reselect", archive.out, "-o", tmp_path / "second")
    assert set(Table.read(tmp_path / "second/observations.ecsv")["night"]) == set(NIGHTS[:2])


def test_a_night_is_repaired_with_its_files_from_elsewhere_even_after_a_move(archive, tmp_path):
    (tmp_path / "extra").mkdir()
    for path in sorted((archive.raw / NIGHTS[0]).iterdir())[4:]:
        path.rename(tmp_path / "extra" / path.name)
    archive.reduce(paths=[archive.raw, tmp_path / "extra"])
    (archive.out / "nights" / NIGHTS[0] / "night.oifits").unlink()
    archive.reduce()
    assert len(archive.table()) == 6


def test_an_overwrite_that_gets_nothing_done_changes_nothing(archive, monkeypatch):
    def refuse(*_, **__):
        raise vinci_jax.InputError("no workers")

    monkeypatch.setattr(local, "run_locally", refuse)
    archive.reduce("--estimator", "optimal", "--overwrite", status=2)
    assert list(archive.table()["estimator"]) == ["paper"] * 6
    archive.reduce()


def test_a_run_on_fewer_paths_remembers_the_failures_of_the_others(archive):
    (archive.raw / NIGHTS[1] / "broken.fits").write_text("")
    archive.reduce(status=1)
    assert "broken.fits" in archive.reduce(paths=[archive.raw / NIGHTS[0]], status=1)
