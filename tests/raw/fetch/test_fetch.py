import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import ncompress
import pytest
from astropy.table import Table

from tests.raw.fetch.outcome import contents, listed
from tests.raw.fetch.server import VOTABLE


def test_a_second_run_changes_nothing(fetch, archive, raw, originals):
    assert fetch().exit_code == 0
    assert contents(raw) == contents(originals)
    first, second, *_ = sorted(raw.glob("*/*.Z"))
    first.write_bytes(b"mine")
    second.rename(second.with_name("renamed.fits.Z"))
    before, archive.requests = contents(raw), []
    assert fetch().exit_code == 0
    assert (contents(raw), archive.requests) == (before, [])


def test_dry_run_pages_past_a_silent_limit_and_equal_times(fetch, archive, raw):
    archive.limit = 3
    for row in archive.rows:
        row["exp_start"] = "2002-07-15T03:00:00.000Z"
    result = fetch("--dry-run")
    assert listed(result) == set(archive.files)
    assert "16 files in 1 night:" in result.stdout
    assert not raw.exists()


def test_nights_turn_at_noon(fetch, archive):
    times = ["14T16:40", "14T16:43", "16T16:40", "16T16:43"]
    del archive.rows[4:]
    for row, start in zip(archive.rows, times, strict=True):
        row["exp_start"] = f"2002-07-{start}:00.000Z"
    assert listed(fetch("--dry-run")) == {row["dp_id"] for row in archive.rows[1:3]}


@pytest.mark.parametrize("templates", [True, False])
def test_a_target_brings_its_sequence_and_its_nights_calibrators(fetch, archive, templates):
    stars = [("HD 1", "CALIB"), ("alf Cen A", "SCIENCE"), ("HD 2", "CALIB"), ("Mira", "SCIENCE")]
    for row, (name, category) in zip(archive.rows[3::4], stars, strict=True):
        row.update(target=name, dp_cat=category)
    for index, row in enumerate(archive.rows):
        if index >= 12:
            row["exp_start"] = f"2002-07-15T12:{index}:00Z"
        if not templates:
            row["tpl_start"] = ""
    assert listed(fetch("--dry-run", "--target", "α_cen a")) == set(list(archive.files)[:8])
    unknown = fetch("--target", "alf Cen B'")
    assert unknown.exit_code == 2
    assert "nearest names: alf Cen A" in unknown.stderr
    assert "cen" not in " ".join(archive.queries).lower()


@pytest.mark.parametrize(
    ("refusal", "more", "words"),
    [
        ((400, VOTABLE.format("ERROR", "No a &lt; b", "").encode()), [], "400: No a < b)"),
        ((200, b"<html>Hello</html>"), [], "not a TAP result"),
        ((503,), [], "HTTP 503 (9 attempts)"),
        ((200, b"abc", None, 1), [], "connection failed"),
        (None, ["--from", "2002-08-01"], "swap them"),
        (None, ["--from", "July"], "is not a date"),
        (None, ["--from", "2003-01-01", "--to", "2003-01-02"], "no usable VINCI files"),
    ],
)
def test_nothing_usable(fetch, archive, raw, refusal, more, words):
    archive.refusal = refusal
    result = fetch(*more)
    assert (result.exit_code, raw.exists()) == (2, False)
    assert words in result.stderr


@pytest.mark.parametrize("ranges", [True, False])
def test_passing_faults_are_retried(fetch, archive, raw, originals, ranges):
    ids, archive.ranges = list(archive.files), ranges
    archive.faults = {ids[0]: [503, 429], ids[1]: ["drop"], ids[2]: ["drop", 416]}
    archive.faults[ids[3]] = [(archive.files[ids[3]], False)] * 2
    assert fetch().exit_code == 0
    assert contents(raw) == contents(originals)
    assert any(dp_id == ids[1] and span for dp_id, span in archive.requests)


def test_bad_files_are_named_and_the_rest_arrive(fetch, archive, raw):
    ids = list(archive.files)
    whole = archive.files[ids[0]]
    plain = ncompress.decompress(whole)
    cases = [
        (401, "no access"),
        (500, "HTTP 500"),
        ((b"<html>Log in</html>", True), "web page"),
        ((whole[: len(whole) // 2], False), "cut off"),
        ((ncompress.compress(plain[: plain.rindex(b"XTENSION")]), True), "no IMAGING_DATA"),
    ]
    archive.faults = {dp_id: [fault] * 9 for dp_id, (fault, _) in zip(ids, cases, strict=False)}
    result = fetch()
    assert result.exit_code == 1
    for dp_id, (_, words) in zip(ids, cases, strict=False):
        assert any(dp_id in line and words in line for line in result.stderr.splitlines())
    assert sorted(contents(raw).values()) == sorted(archive.files[each] for each in ids[5:])


def test_offered_names_stay_in_the_folder_and_replace_nothing(fetch, archive, raw):
    names = ["../../a:b.Z", "..\\a:b.Z", "..", ".hidden", "x.part"]
    archive.names = dict(zip(archive.files, names, strict=False))
    assert fetch().exit_code == 0
    assert sorted(contents(raw).values()) == sorted(archive.files.values())
    assert (raw / "2002-07-14" / "a_b.Z").is_file()
    assert not list(raw.rglob("*.part"))


def test_a_full_disk_stops_the_run(fetch, raw, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    result = fetch("--parallel", "1")
    assert (result.exit_code, contents(raw)) == (2, {})
    assert "the disk is full" in result.stderr


def interrupt(command, archive, raw, how):
    """Signal a real process once it holds half of the sixth file, and return its status."""
    archive.faults[list(archive.files)[5]] = ["stall"]
    arguments = [sys.executable, "-m", "vinci_jax", *command, "--parallel", "1"]
    with subprocess.Popen(arguments, cwd=Path(__file__).parents[3]) as process:
        try:
            deadline = time.monotonic() + 40
            while len(archive.requests) < 6 or not any(
                part.stat().st_size for part in raw.glob("*/.*.part")
            ):
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.02)
            process.send_signal(how)
            return process.wait(5)
        finally:
            process.kill()


def test_ctrl_c_does_not_wait_for_a_silent_server(command, archive, raw):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # Not inherited as ignored.
    try:
        assert interrupt(command, archive, raw, signal.SIGINT) == 130
    finally:
        signal.signal(signal.SIGINT, previous)


def test_a_killed_fetch_resumes_and_reduces_alike(cli, command, archive, raw, originals, tmp_path):
    assert interrupt(command, archive, raw, signal.SIGKILL) == -signal.SIGKILL
    assert len(contents(raw)) == 5
    archive.requests.clear()
    assert cli(*command).exit_code == 0
    assert (len(archive.requests), sum(bool(span) for _, span in archive.requests)) == (11, 1)
    tables = []
    for source, out in ((originals, tmp_path / "expected"), (raw, tmp_path / "fetched")):
        assert cli("reduce", source, "-o", out, "--backend", "numpy").exit_code == 0
        tables.append(out / "observations.ecsv")
    assert tables[0].read_text() == tables[1].read_text()
    assert sum(Table.read(tables[1])["mu2"] > 0) == 4


def test_with_no_length_a_cut_after_the_scans_is_noticed(fetch, archive, raw):
    del archive.rows[1:]
    dp_id = archive.rows[0]["dp_id"]
    cut = archive.files[dp_id]
    plain = ncompress.decompress(cut)
    whole = ncompress.compress(plain + plain[plain.index(b"XTENSION") : plain.rindex(b"XTENSION")])
    archive.faults[dp_id] = [(body, False) for body in (cut, whole, cut, whole)]
    assert fetch().exit_code == 0
    assert list(contents(raw).values()) == [whole]
