"""A store that lacks nights, or whose files have changed, says so."""

import errno
import os
import shutil
from dataclasses import fields

import pytest

import vinci_jax
from vinci_jax.archive.reselecting import reselect_archive
from vinci_jax.archive.workers import local, process
from vinci_jax.config.reduction import OptimalSettings
from vinci_jax.simulate.nights import simulate_nights
from vinci_jax.store import night as stored_night
from vinci_jax.store.writer import Writer

NIGHTS = ["2002-07-14", "2002-07-15", "2002-07-16"]
pytestmark = pytest.mark.usefixtures("in_process")


def stopping_after(count, error=None):
    def run(tasks, *_, **__):
        yield from map(process.run_night, tasks[:count])
        if error:
            raise error

    return run


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("incomplete")
    simulate_nights(folder / "raw", len(NIGHTS), n_observations=2, n_scans=40)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local, "run_locally", stopping_after(None))
        vinci_jax.reduce_archive(folder / "raw", folder / "out", backend="numpy", progress=False)
    return folder


@pytest.fixture
def out(made, tmp_path):
    """A copy, with new modification times."""
    return shutil.copytree(made / "out", tmp_path / "out", copy_function=shutil.copyfile)


@pytest.fixture
def reduce(cli, made):
    return lambda out, raw=made / "raw": cli("reduce", raw, "-o", out, "--backend", "numpy")


def alter(path):
    """Another digit in the second half, with the same length and modification time."""
    status, content = path.stat(), bytearray(path.read_bytes())
    place = next(i for i in range(len(content) // 2, len(content)) if content[i] in b"2468")
    content[place] += 1
    path.write_bytes(content)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize("killed", [False, True])
def test_pending_nights_are_counted_until_they_are_done(
    cli, reduce, made, tmp_path, monkeypatch, capsys, killed
):
    out, copy, again = (tmp_path / name for name in ("out", "copy", "again"))
    with monkeypatch.context() as patch:
        patch.setattr(local, "run_locally", stopping_after(1, KeyboardInterrupt))
        if killed:
            patch.setattr(Writer, "merge", lambda *_: None)
        assert reduce(out).exit_code == 130
    vinci_jax.open_results(out)
    assert "2 nights are pending (2002-07-15, 2002-07-16)" in capsys.readouterr().err
    commands = [("fit", out), ("export", out), ("calibrate", out, "-o", copy), ("fit", copy)]
    commands += [] if killed else [("reselect", out, "-o", again), ("fit", again)]
    for command in [*commands, ("calibrate", out), ("fit", out)]:
        result = cli(*command)
        assert (result.exit_code, result.stderr.count("2 nights are pending")) == (1, 1), command
    assert "1 night is pending (2002-07-16)" in reduce(out, made / "raw" / NIGHTS[1]).stderr
    assert reduce(out).exit_code == cli("fit", out).exit_code == 0
    assert len(vinci_jax.open_results(out).problems) == 0


def test_a_night_whose_files_changed_is_pending_though_it_is_stored(
    cli, reduce, made, out, tmp_path, monkeypatch
):
    raw = shutil.copytree(made / "raw", tmp_path / "raw")
    next((raw / NIGHTS[1]).iterdir()).touch()
    monkeypatch.setattr(local, "run_locally", stopping_after(0, KeyboardInterrupt))
    reduce(out, raw)
    assert "1 night is pending (2002-07-15)" in cli("fit", out).stderr
    shutil.rmtree(raw / NIGHTS[1])
    assert "2002-07-15 is no longer awaited" in reduce(out, raw).stderr
    assert cli("fit", out).exit_code == 0


def test_an_interrupted_calibration_is_told_too(cli, out, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Writer, "merge", lambda *_: None)
        cli("calibrate", out)
    assert "a run was interrupted" in cli("fit", out).stderr
    assert cli("calibrate", out).exit_code == cli("fit", out).exit_code == 0


def test_a_store_that_a_full_disk_left_empty_gives_that_cause(
    cli, reduce, out, tmp_path, monkeypatch
):
    monkeypatch.setattr(local, "run_locally", stopping_after(0, OSError(errno.ENOSPC, "full")))
    reduce(tmp_path / "no-nights")
    assert "3 nights are pending" in cli("report", tmp_path / "no-nights").stderr
    for path in out.glob("nights/*/*"):
        path.write_bytes(b"")
    (shutil.copytree(out, tmp_path / "no-mark") / "store.json").write_bytes(b"")
    (tmp_path / "nothing").mkdir()
    (tmp_path / "nothing/.lock").touch()
    for name in ("no-nights", "out", "no-mark", "nothing"):
        for command in ("fit", "export"):
            result = cli(command, tmp_path / name)
            assert (result.exit_code, "full disk" in result.stderr) == (2, True), name
            assert "target column" not in result.stderr


@pytest.mark.parametrize(
    "name", ["observations.ecsv", "night.oifits", "scans.parquet", "provenance.json"]
)
def test_a_night_edited_to_the_same_length_is_left_out_and_made_again(cli, reduce, made, out, name):
    alter(out / "nights" / NIGHTS[1] / name)
    result = cli("fit", out)
    assert result.exit_code == 1
    assert f"{NIGHTS[1]}: is damaged ({name} has changed" in result.stderr
    assert reduce(out).exit_code == 0
    assert (out / "observations.ecsv").read_text() == (made / "out/observations.ecsv").read_text()


def test_large_scans_are_read_only_when_touched_or_used(cli, made, out, monkeypatch):
    monkeypatch.setattr(stored_night, "ALWAYS_READ_BYTES", 0)
    read, read_bytes = [], type(out).read_bytes
    monkeypatch.setattr(type(out), "read_bytes", lambda x: read.append(x.name) or read_bytes(x))
    for folder, count in ((made / "out", 0), (out, len(NIGHTS)), (out, 0)):
        read.clear()
        assert len(vinci_jax.open_results(folder).observations) == 6
        assert read.count("scans.parquet") == count
    alter(scans := out / "nights" / NIGHTS[0] / "scans.parquet")
    assert cli("calibrate", out, "--joint").exit_code == 0
    with pytest.raises(vinci_jax.InputError, match="has changed"):
        list(vinci_jax.open_results(out).reductions())
    scans.touch()
    assert "scans.parquet has changed" in cli("fit", out).stderr


def test_a_change_outside_the_nights_is_told(cli, out):
    assert cli("calibrate", out, "--joint").exit_code == 0
    tables = {name: (out / name).read_bytes() for name in ("observations.ecsv", "solution.json")}
    for name in tables:
        alter(out / name)
    assert "observations.ecsv: has changed" in cli("fit", out).stderr
    with pytest.raises(vinci_jax.InputError, match=r"solution\.json: has changed"):
        _ = vinci_jax.open_results(out).calibrators
    cli("calibrate", out)
    assert tables == {name: (out / name).read_bytes() for name in tables}
    assert "has changed" not in cli("fit", out).stderr
    mark = out / "store.json"
    mark.write_text(mark.read_text().replace('"bracket_hours": 3.0', '"bracket_hours": 4.0'))
    shutil.rmtree(out / "nights" / NIGHTS[0])
    said = cli("fit", out).stderr
    assert "store.json: has changed" in said
    assert f"nights are gone: {NIGHTS[0]}" in said


def test_reselect_follows_each_optimal_setting_that_needs_no_raw_file(made, tmp_path):
    def reduced(name, **settings):
        config = vinci_jax.Config().updated(optimal=settings)
        options = {"estimator": "optimal", "config": config}
        return vinci_jax.reduce_archive(made / "raw" / NIGHTS[0], tmp_path / name, **options)

    later = {"faint_snr": 1e6, "max_flux_variation": 0, "clip_sigma": 2, "detection_sigma": 4}
    first, fresh = reduced("first"), reduced("fresh", **later)
    reselect_archive(first, tmp_path / "again", config=fresh.config)
    tables = [(tmp_path / name / "observations.ecsv").read_text() for name in ("fresh", "again")]
    assert tables[0] == tables[1]
    for code in ("faint_fringes", "deep_fades"):
        assert all(code in status for status in fresh.observations["status"])
        assert not any(code in status for status in first.observations["status"])
    for spec in fields(OptimalSettings):
        if spec.name not in (*later, "shape_cuts"):
            config = first.config.updated(optimal={spec.name: spec.default * 1.1})
            with pytest.raises(vinci_jax.InputError, match="needs the raw files"):
                reselect_archive(first, tmp_path / "refused", config=config)
