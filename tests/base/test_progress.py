"""The console says once that kernels compile, and leaves that time out of its figures."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from vinci_jax.base import progress as module
from vinci_jax.base.progress import compiling, on_compiling, reporting


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(module, "_LOG_INTERVAL_S", -1)
    return clock


def test_compiling_in_any_thread_is_told_once_and_left_out(clock, capsys):
    def compile_kernels():
        with compiling():
            with compiling():
                clock.now += 10
            clock.now += 20

    with reporting(True) as progress, ThreadPoolExecutor(1) as pool:
        progress.start("Reducing", 3)
        for _ in range(3):
            pool.submit(compile_kernels).result()
            clock.now += 5
            progress.advance(1000)
    assert capsys.readouterr().err.splitlines() == [
        "Compiling the kernels, which takes a while; later runs will reuse them",
        "Reducing: 1/3 nights, 200 scans/s, 0:00:10 left",
        "Reducing: 2/3 nights, 200 scans/s, 0:00:05 left",
        "Reducing: 3/3 nights, 200 scans/s, done in 105.0 s",
    ]


def test_the_time_left_allows_for_workers_side_by_side(clock, capsys):
    """A night takes 10 s. Both workers take 4 s to start, and later one compiles for 40 s."""
    with reporting(True) as progress:
        progress.start("Reducing", 20)
        progress.note_workers(2, starting=2)
        clock.now = 4
        progress.note_workers(2)
        for clock.now in (14, 14, 24, 24):
            progress.advance()
        progress.note_workers(2, compiling=1)
        for clock.now in (34, 44, 54, 64):
            progress.advance()
        progress.note_workers(2)
        clock.now = 74
        progress.advance()
    lines = capsys.readouterr().err.splitlines()
    assert [line.partition("nights")[2] for line in lines if "nights" in line] == [
        "",
        ", 0:01:30 left",
        *[", 0:01:20 left"] * 2,
        *[", compiling"] * 4,
        ", 0:00:50 left",
    ]


def test_a_failed_compilation_ends_and_a_finished_run_hears_no_more():
    heard = []
    with on_compiling(heard.append), pytest.raises(MemoryError), compiling():
        raise MemoryError
    with compiling():
        assert heard == [True, False]
