"""However a run is spread or disturbed, it gives the tables of an undisturbed one."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from vinci_jax.simulate.files import RawFormat
from vinci_jax.simulate.nights import simulate_nights

N_NIGHTS = 12
PATIENCE_S = 180
# Loaded by every Python process of a run: kills whichever process opens one night's staging.
KILLER = """
import os, sys
def hook(event, arguments):
    if event == "os.mkdir" and os.path.basename(str(arguments[0])).startswith("2002-07-16-"):
        os.kill(os.getpid(), 9)
sys.addaudithook(hook)
"""


def start(*arguments, **environment):
    return psutil.Popen(
        [sys.executable, "-m", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
        start_new_session=True,
    )


def reduce(raw, out, *options, **environment):
    return start("vinci_jax", "reduce", raw, "-o", out, *options, **environment)


def finish(run, status=0):
    _, messages = run.communicate(timeout=PATIENCE_S)
    assert run.returncode == status, messages
    assert "Traceback" not in messages
    return messages


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def nights(out):
    return sorted(out.glob("nights/2*"))


def tables(out):
    paths = [*out.glob("*.ecsv"), *out.glob("nights/*/*.ecsv"), *out.glob("nights/*/*.parquet")]
    return {str(path.relative_to(out)): path.read_bytes() for path in paths}


def workers_of(run):
    """The devices' start first."""
    return [each for each in run.children() if "spawn_main" in " ".join(each.cmdline())]


def gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    compact = RawFormat(rows="scan", counts="uint16", compression="Z")
    simulate_nights(folder, N_NIGHTS, n_observations=2, n_scans=60, raw_format=compact)
    return folder


@pytest.fixture(scope="module")
def expected(raw, tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    assert "Using the CPU: 1 process" in finish(
        reduce(raw, out, "--workers", 1, JAX_PLATFORMS="cpu")
    )
    assert len(tables(out)) == 3 + 2 * N_NIGHTS
    return tables(out)


@pytest.fixture(autouse=True)
def on_the_cpu(monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")


@pytest.fixture
def killer(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(KILLER)
    return {"PYTHONPATH": str(tmp_path)}


def test_two_workers_one_of_them_killed(raw, expected, tmp_path):
    run = reduce(raw, tmp_path, "--workers", 2)
    wait_for(lambda: nights(tmp_path))
    run.suspend()
    workers_of(run)[0].kill()
    run.resume()
    assert f"{N_NIGHTS}/{N_NIGHTS} nights" in finish(run)
    assert tables(tmp_path) == expected


def test_killed_at_random_moments(raw, expected, tmp_path):
    rng = np.random.default_rng(0)
    for attempt in range(4):
        done = len(nights(tmp_path))
        run = reduce(raw, tmp_path, "--workers", 2)
        if attempt and done < N_NIGHTS:
            wait_for(lambda done=done: len(nights(tmp_path)) > done)
        time.sleep(rng.uniform(0, 0.03 if attempt else 1.0))
        children = run.children(recursive=True)
        # The whole group, as a batch system does it, or the driver alone.
        os.killpg(run.pid, signal.SIGKILL) if attempt % 2 else run.kill()
        run.communicate()
        wait_for(lambda children=children: all(map(gone, children)))
        for name, content in tables(tmp_path).items():
            assert not name.startswith("nights/") or content == expected[name]
    finish(reduce(raw, tmp_path))
    assert tables(tmp_path) == expected
    assert not (tmp_path / ".staging").exists()


def test_ctrl_c_says_how_to_go_on_and_a_second_run_is_kept_out(cli, raw, expected, tmp_path):
    run = reduce(raw, tmp_path, "--workers", 1)
    wait_for(lambda: nights(tmp_path))
    run.suspend()
    second = cli("reduce", raw, "-o", tmp_path)
    assert (second.exit_code, "another run is writing" in second.stderr) == (2, True)
    os.killpg(run.pid, signal.SIGINT)
    run.resume()
    assert "run the same command again" in finish(run, 130)
    assert 0 < len(nights(tmp_path)) < N_NIGHTS
    assert "already reduced" in finish(reduce(raw, tmp_path))
    assert tables(tmp_path) == expected


def test_ctrl_c_while_the_workers_start_gives_no_traceback(raw, tmp_path):
    run = reduce(raw, tmp_path, "--workers", 2)
    wait_for(lambda: len(run.children()) == 3)
    time.sleep(0.1)
    os.killpg(run.pid, signal.SIGINT)
    assert "Interrupted" in finish(run, 130)


def test_a_night_that_kills_its_workers_is_reported(raw, expected, tmp_path, killer):
    messages = finish(reduce(raw, tmp_path / "out", "--workers", 2, **killer), 1)
    assert "night 2002-07-16 was not reduced: it keeps killing its worker" in messages
    assert len(nights(tmp_path / "out")) == N_NIGHTS - 1


def test_each_of_several_devices_is_fed_and_one_that_dies_is_replaced(raw, expected, tmp_path):
    run = reduce(raw, tmp_path, "--workers", 2, JAX_NUM_CPU_DEVICES="2")
    wait_for(lambda: nights(tmp_path))
    run.suspend()
    min(workers_of(run), key=lambda each: each.pid).kill()
    run.resume()
    assert "Using 2 devices" in finish(run)
    records = (json.loads((each / "provenance.json").read_text()) for each in nights(tmp_path))
    used = {each["device"] for each in records}
    assert used == {f"CPU (JAX cpu:{index})" for index in range(2)}
    assert tables(tmp_path) == expected


def test_one_night_is_shared_among_the_workers(tmp_path):
    simulate_nights(tmp_path / "raw", 1, n_observations=6, n_scans=30)
    for count in (1, 2):
        run = reduce(tmp_path / "raw", tmp_path / str(count), "--workers", count)
        assert f"Using the CPU: {count} process" in finish(run)
    assert tables(tmp_path / "1") == tables(tmp_path / "2")


def test_compilations_do_not_grow_with_nights_or_scan_counts(raw, tmp_path):
    shutil.copytree(raw / "2002-07-14", tmp_path / "raw/first")
    simulate_nights(tmp_path / "more", 4, n_observations=1, n_scans=15)
    for count, night in zip((20, 130, 300), sorted(tmp_path.glob("more/2*"))[1:], strict=True):
        simulate_nights(tmp_path / str(count), 4, n_observations=1, n_scans=count)
        shutil.copytree(tmp_path / str(count) / night.name, tmp_path / "raw" / night.name)
    empty = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    messages = finish(reduce(tmp_path / "raw", tmp_path / "out", "--workers", 2, **empty))
    assert len(nights(tmp_path / "out")) == 4
    assert messages.count("Compiling the kernels") == 1
    programs = [each.name.partition("-")[0] for each in tmp_path.glob("cache/*/*/*.program")]
    # These take the calibration files and the on-source blocks.
    assert programs.count("tapered_moments") == programs.count("rescale") == 2
    assert len(programs) - 2 == len(set(programs)) == 8
