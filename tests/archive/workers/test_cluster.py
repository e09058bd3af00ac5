"""On Dask, a run gives the tables of a local one, or says what stops it. All is on loopback."""

import asyncio
import contextlib
import errno
import gc
import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import dask
import numpy as np
import psutil
import pytest
from click.testing import CliRunner
from distributed import Scheduler, Security, Worker
from distributed.cli import dask_worker
from distributed.comm.core import CommClosedError
from distributed.core import Status
from distributed.utils import LoopRunner
from distributed.versions import get_versions

from vinci_jax import open_results
from vinci_jax.archive.nights.storing import REDUCE
from vinci_jax.archive.nights.work import NightTask, Outcome
from vinci_jax.archive.workers import cluster as link
from vinci_jax.archive.workers import cluster_node, local, process
from vinci_jax.archive.workers.cluster import run_on_cluster
from vinci_jax.base import machine
from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import Progress, compiling
from vinci_jax.simulate.files import RawFormat
from vinci_jax.simulate.nights import simulate_nights
from vinci_jax.store.recipe import Recipe

PATIENCE_S = 180
LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
# Dask leaves sockets to the collector when a connection fails.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


@pytest.fixture(scope="module", autouse=True)
def collected():
    """Those sockets are collected here, and not in the middle of another file's test."""
    yield
    gc.collect()


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Cluster:
    """A scheduler and its workers in this process."""

    def __init__(self, folder, **options):
        self.folder, self.workers = folder, []
        self.runner = LoopRunner()
        self.runner.start()
        self.scheduler = self.do(
            lambda: Scheduler(port=0, local_directory=folder, **LOOPBACK, **options)
        )
        self.address = self.scheduler.address

    def do(self, action):
        async def act():
            result = action()
            return await result if hasattr(result, "__await__") else result

        loop = self.runner.loop.asyncio_loop
        return asyncio.run_coroutine_threadsafe(act(), loop).result(PATIENCE_S)

    def add_worker(self, **handlers):
        def make():
            options = {"nthreads": 1, "memory_limit": 0, "local_directory": self.folder}
            worker = Worker(self.address, **options, **LOOPBACK)
            worker.handlers.update(handlers)
            return worker

        self.workers.append(self.do(make))
        return self.workers[-1]

    def set_status(self, worker, status):
        self.do(lambda: setattr(worker, "status", status))
        wait_for(lambda: self.scheduler.workers[worker.address].status == status)

    def close(self):
        for member in (*self.workers, self.scheduler):
            self.do(member.close)
        self.runner.stop()


class Listener(Progress):
    """Keeps the warnings, and acts on the first."""

    def __init__(self, act=lambda: None):
        super().__init__()
        self.warnings, self.act = [], act

    def warn(self, message):
        self.warnings.append(message)
        if len(self.warnings) == 1:
            self.act()


@pytest.fixture
def quick(monkeypatch):
    """Frequent polls, and a stand-in for a night's work."""
    monkeypatch.setattr(link, "_POLL_S", 0.02)
    monkeypatch.setattr(link, "_SILENT_WORKER_S", PATIENCE_S)
    monkeypatch.setattr(machine, "_share", None)
    monkeypatch.setattr(process, "run_night", lambda task: Outcome(task.night, task.staging))


@pytest.fixture
def cluster(quick, tmp_path):
    with contextlib.closing(Cluster(tmp_path)) as running:
        yield running


def run(address, progress=None, backend="numpy", staging=Path()):
    recipe = Recipe(backend=backend)
    tasks = [
        NightTask(night=night, work=REDUCE, inputs=[], staging=staging, recipe=recipe)
        for night in "ab"
    ]
    return sorted(each.night for each in run_on_cluster(tasks, progress or Listener(), address))


def test_the_documented_command_starts_a_worker_of_one_thread_on_every_core(monkeypatch):
    page = (Path(__file__).parents[3] / "docs/guide/cluster.md").read_text(encoding="utf-8")
    options = shlex.split(re.search(r"^dask worker \S+ (.*)", page, re.M)[1], comments=True)
    seen = {}

    def stop_before_starting(*_):
        seen.update(sys._getframe(1).f_locals)
        raise SystemExit

    monkeypatch.setattr(dask_worker, "CPU_COUNT", 64)
    monkeypatch.setattr(dask_worker, "nprocesses_nthreads", lambda: (8, 8))
    monkeypatch.setattr(dask_worker, "_apportion_ports", stop_before_starting)
    for name in ("gc", "enable_proctitle_on_current", "enable_proctitle_on_children"):
        stub = SimpleNamespace(get_threshold=lambda: (0, 0, 0), set_threshold=lambda *_: None)
        monkeypatch.setattr(dask_worker, name, stub if name == "gc" else lambda: None)
    CliRunner().invoke(dask_worker.main, ["tcp://127.0.0.1:1", *options], catch_exceptions=False)
    assert (seen["n_workers"], seen["nthreads"]) == (64, 1)


def test_the_run_hears_that_a_worker_compiles(cluster, monkeypatch):
    heard, progress = threading.Event(), Listener()
    progress.note_workers = lambda busy, compiling: (busy, compiling) == (1, 1) and heard.set()

    def night(task):
        with compiling():
            heard.wait(PATIENCE_S / 4)
        return Outcome(task.night, task.staging)

    monkeypatch.setattr(process, "run_night", night)
    cluster.add_worker()
    assert run(cluster.address, progress) == ["a", "b"]
    assert heard.is_set()


def test_when_the_last_worker_goes_it_says_so_and_goes_on_with_the_next(cluster, monkeypatch):
    worker, replaced = cluster.add_worker(), threading.Event()

    def night(task):
        if not replaced.is_set():
            worker.loop.add_callback(worker.close, executor_wait=False)
            replaced.wait(PATIENCE_S)
        return Outcome(task.night, task.staging)

    monkeypatch.setattr(process, "run_night", night)
    progress = Listener(lambda: (replaced.set(), cluster.add_worker()))
    assert run(cluster.address, progress) == ["a", "b"]
    (warning,) = progress.warnings
    assert warning.startswith(f"{cluster.address}: waiting for a worker")


@pytest.mark.parametrize(("count", "words"), [(1, "every worker"), (2, "some workers")])
def test_it_says_that_workers_are_paused(cluster, count, words):
    worker, *_ = [cluster.add_worker() for _ in range(count)]
    cluster.set_status(worker, Status.paused)
    progress = Listener(lambda: cluster.set_status(worker, Status.running))
    assert run(cluster.address, progress) == ["a", "b"]
    (warning,) = progress.warnings
    assert f"paused {words}" in warning
    assert "--memory-limit" in warning


def test_it_names_a_worker_that_has_stopped_answering(cluster, monkeypatch):
    worker, told = cluster.add_worker(), threading.Event()
    cluster.do(worker.periodic_callbacks["heartbeat"].stop)
    monkeypatch.setattr(link, "_SILENT_WORKER_S", 0.1)
    monkeypatch.setattr(
        process, "run_night", lambda task: told.wait(PATIENCE_S) and Outcome(task.night, None)
    )
    progress = Listener()
    progress.warn = lambda message: f"the worker {worker.address}" in message and told.set()
    assert run(cluster.address, progress) == ["a", "b"]
    assert told.is_set()


def test_a_result_that_cannot_be_fetched_ends_the_run(cluster, monkeypatch):
    async def lose(*_, **__):
        raise CommClosedError

    cluster.add_worker()
    monkeypatch.setattr(process, "run_night", lambda task: Outcome(task.night, None))
    monkeypatch.setattr(link._Client, "_gather", lose)
    with pytest.raises(InputError, match="run the same command"):
        run(cluster.address)


def test_a_scheduler_that_is_shut_down(cluster, monkeypatch):
    monkeypatch.setattr(link, "_TIMEOUT_S", 2.0)
    with pytest.raises(InputError, match=r"the scheduler went away; .* run the same command"):
        run(cluster.address, Listener(lambda: cluster.do(cluster.scheduler.close)))


def test_a_scheduler_that_stops_answering_is_waited_for_then_given_up(cluster, monkeypatch):
    def freeze():
        monkeypatch.setattr(link, "_TIMEOUT_S", 0.1)
        cluster.runner.loop.add_callback(thaw.wait, PATIENCE_S)

    monkeypatch.setattr(link, "_TIMEOUTS_TO_GIVE_UP", 3)
    thaw, progress = threading.Event(), Listener(freeze)
    try:
        with pytest.raises(InputError, match="the scheduler went away"):
            run(cluster.address, progress)
    finally:
        thaw.set()
    assert "waiting for the cluster" in progress.warnings[-1]


def versions_with(**packages):
    return lambda **_: {"packages": get_versions()["packages"] | packages}


def test_a_scheduler_with_another_dask_is_refused(cluster):
    identity = cluster.scheduler.identity
    cluster.add_worker()
    cluster.scheduler.handlers.update(versions=versions_with(distributed="2023.1.0"))
    with pytest.raises(InputError, match=r"the scheduler has .* distributed 2023\.1\.0, but this"):
        run(cluster.address)
    cluster.scheduler.handlers.update(identity=lambda: identity())
    with pytest.raises(InputError, match="from the same environment"):
        run(cluster.address)


@pytest.mark.parametrize("late", [False, True])
def test_a_worker_with_another_python_is_refused(cluster, monkeypatch, late):
    def add():
        cluster.add_worker(versions=versions_with(python="3.9.1.final.0"))

    monkeypatch.setattr(process, "run_night", lambda task: 1 / 0)
    if not late:
        add()
    with pytest.raises(InputError, match=r"tcp://\S+ has Python 3\.9, .* but this"):
        run(cluster.address, Listener(add))


def test_another_patch_of_python_or_another_numpy_will_do(cluster):
    python = "{}.{}.99.final.0".format(*sys.version_info)
    cluster.add_worker(versions=versions_with(python=python, numpy="1.0"))
    assert run(cluster.address) == ["a", "b"]


def test_what_fails_on_a_worker_is_not_blamed_on_the_scheduler(cluster, monkeypatch, tmp_path):
    def night(task):
        raise failure

    cluster.add_worker()
    monkeypatch.setattr(process, "run_night", night)
    with pytest.raises(InputError, match="absent: a worker cannot see it"):
        run(cluster.address, staging=tmp_path / "absent")
    failure = OSError(errno.ENOSPC, "No space left")
    with pytest.raises(OSError, match="No space left"):
        run(cluster.address)
    failure = ModuleNotFoundError("vinci_jax")
    with pytest.raises(InputError, match=r"install vinci-jax \S+ for the scheduler and every"):
        run(cluster.address)


def test_addresses_where_there_is_no_scheduler(cluster, monkeypatch):
    monkeypatch.setattr(link, "_TIMEOUT_S", 0.2)
    with pytest.raises(InputError, match="no Dask scheduler answers"):
        run(cluster.add_worker().address)
    with socket.socket() as closed, socket.create_server(("127.0.0.1", 0)) as mute:
        closed.bind(("127.0.0.1", 0))
        ports = [each.getsockname()[1] for each in (closed, mute)]
        for address in (*(f"tcp://127.0.0.1:{port}" for port in ports), "odd://127.0.0.1"):
            with pytest.raises(InputError, match="no Dask scheduler answers"):
                run(address)


def certificates(security):
    return dask.config.set(
        {
            "distributed.comm.tls.ca-file": security.tls_ca_file,
            **{
                f"distributed.comm.tls.{role}.{part}": getattr(security, f"tls_{role}_{part}")
                for role in ("client", "worker")
                for part in ("cert", "key")
            },
        }
    )


def test_tls(quick, tmp_path, monkeypatch):
    pytest.importorskip("cryptography")
    security = Security.temporary()
    with contextlib.closing(Cluster(tmp_path, security=security, protocol="tls")) as cluster:
        absent = Security(tls_ca_file=str(tmp_path / "ca"), tls_client_cert=str(tmp_path / "cert"))
        monkeypatch.setattr(link, "_TIMEOUT_S", 1.0)
        for wrong, address in (
            (Security(), cluster.address),
            (Security(), cluster.address.replace("tls", "tcp")),
            (Security.temporary(), cluster.address),
            (absent, cluster.address),
        ):
            with certificates(wrong), pytest.raises(InputError, match=r"tls://HOST:8786.*CA_FILE"):
                run(address)
        monkeypatch.setattr(link, "_TIMEOUT_S", PATIENCE_S)
        with certificates(security):
            cluster.add_worker()
            assert run(cluster.address) == ["a", "b"]


@pytest.fixture
def new_worker(monkeypatch, tmp_path):
    """On a node with two stand-in GPUs, gives the environment that one more worker chooses."""

    def choose(files=("nvidia0", "nvidia1"), **environment):
        folder = tmp_path / "-".join(("dev", *files))
        folder.mkdir(exist_ok=True)
        for name in (*files, "nvidiactl"):
            (folder / name).touch()
        monkeypatch.setattr(cluster_node, "_DEVICE_FOLDER", folder)
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", environment)
            patch.setitem(sys.modules, "jax", None)
            warning = cluster_node.choose_device.__wrapped__(3)
        assert environment.pop("PJRT_NPROC") == "3"
        return environment | ({"warning": warning} if warning else {})

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(local, "find_devices", lambda: SimpleNamespace(platform="gpu"))
    return choose


def on_gpu(name):
    return {"CUDA_VISIBLE_DEVICES": name}


ON_CPU = on_gpu("") | {"JAX_PLATFORMS": "cpu"}


def test_each_gpu_gets_one_worker_and_the_rest_use_the_cpu(new_worker, tmp_path):
    assert [new_worker() for _ in range(3)] == [on_gpu("0"), on_gpu("1"), ON_CPU]
    # As the death of its worker does.
    held = [each for each in psutil.Process().open_files() if f"{tmp_path}/vinci" in each.path]
    os.close(held[0].fd)
    assert new_worker() in (on_gpu("0"), on_gpu("1"))
    assert new_worker() == ON_CPU


def test_workers_keep_to_the_gpus_that_they_are_given(new_worker):
    assert [new_worker(**on_gpu("1")) for _ in range(2)] == [on_gpu("1"), ON_CPU]
    assert new_worker(**on_gpu("-1")) == on_gpu("-1")
    assert new_worker(JAX_PLATFORMS="cpu") == {"JAX_PLATFORMS": "cpu"}
    assert new_worker(files=()) == {}
    jobs = [new_worker(files=(name,), **on_gpu("0")) for name in ("nvidia0", "nvidia1")]
    assert jobs == [on_gpu("0"), on_gpu("0")]


def test_a_gpu_that_jax_cannot_use_leaves_its_worker_on_the_cpu(new_worker, monkeypatch):
    found = SimpleNamespace(platform="cpu", warning="no driver")
    monkeypatch.setattr(local, "find_devices", lambda: found)
    chosen = new_worker()
    assert chosen.pop("warning").endswith(": no driver")
    assert chosen == ON_CPU


def test_a_night_has_one_core_and_its_nodes_warning_is_given_once(cluster, monkeypatch):
    cores = []
    monkeypatch.setattr(machine, "limit_cores", cores.append)
    monkeypatch.setattr(cluster_node, "choose_device", lambda threads: f"{threads} thread")
    cluster.add_worker()
    progress = Listener()
    run(cluster.address, progress, backend="jax")
    assert (progress.warnings, cores) == (["1 thread"], [1, 1])


# Loaded by every Python process of a cluster: kills whichever process opens one night's staging.
KILLER = """
import os, sys
def hook(event, arguments):
    if event == "os.mkdir" and os.path.basename(str(arguments[0])).startswith("2002-07-16-"):
        os.kill(os.getpid(), 9)
sys.addaudithook(hook)
"""


@pytest.fixture
def start():
    """Runs a module in a process group of its own, which ends with the test."""
    started = []

    def launch(*arguments, **environment):
        started.append(
            psutil.Popen(
                [sys.executable, "-m", *map(str, arguments)],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
                env=os.environ | {"JAX_PLATFORMS": "cpu"} | environment,
                start_new_session=True,
            )
        )
        return started[-1]

    yield launch
    for each in started:
        if each.returncode is None:
            os.killpg(each.pid, signal.SIGKILL)
            each.communicate()


def read_until(member, words):
    lines = []
    for line in member.stderr:
        lines.append(line)
        if words in line:
            return "".join(lines)
    pytest.fail("".join(lines))


def tables(out):
    paths = [*out.glob("nights/*/*.ecsv"), *out.glob("nights/*/*.parquet")]
    return {str(path.relative_to(out)): path.read_bytes() for path in paths}


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    compact = RawFormat(rows="scan", counts="uint16", compression="Z")
    simulate_nights(folder, 3, n_observations=1, n_scans=30, raw_format=compact)
    return folder


def test_a_killed_scheduler_gives_one_message_and_status_2(raw, tmp_path, start):
    options = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    file = tmp_path / "scheduler.json"
    scheduler = start("dask", "scheduler", "--port", 0, "--scheduler-file", file, *options)
    wait_for(lambda: file.exists() and file.read_text().endswith("}"))
    address = json.loads(file.read_text())["address"]
    driver = start("vinci_jax", "reduce", raw, "-o", tmp_path / "out", "--scheduler", address)
    read_until(driver, "waiting for a worker")
    assert not [each for each in driver.net_connections() if each.status == psutil.CONN_LISTEN]
    scheduler.kill()
    _, messages = driver.communicate(timeout=PATIENCE_S)
    assert driver.returncode == 2
    (message,) = messages.splitlines()
    assert message.startswith(f"error: {address}: the scheduler went away")


def test_killed_workers_cost_only_the_night_that_kills_them(cli, raw, tmp_path, start):
    """The other nights also show that a user's metric reaches the workers."""
    own = tmp_path / "own"
    own.mkdir()
    (own / "on_cluster.py").write_text("def brightest(scan):\n    return scan.p_a.max()\n")
    (own / "s.toml").write_text("[metrics.top]\nfunction = 'on_cluster:brightest'\n")
    (tmp_path / "sitecustomize.py").write_text(KILLER)
    reduce = ("reduce", raw, "--config", own / "s.toml", "-o")
    with contextlib.closing(Cluster(tmp_path, allowed_failures=0)) as cluster:
        options = ("--nthreads", 1, "--local-directory", tmp_path, "--host", "127.0.0.1")
        options += ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        start("dask", "worker", cluster.address, *options, PYTHONPATH=str(tmp_path))
        result = cli(*reduce, tmp_path / "out", "--scheduler", cluster.address)
    assert result.exit_code == 1, result.stderr
    assert "night 2002-07-16 was not reduced: it keeps killing" in result.stderr
    here = start("vinci_jax", *reduce, tmp_path / "local", "--workers", 1)
    _, messages = here.communicate(timeout=PATIENCE_S)
    assert here.returncode == 0, messages
    expected = {k: v for k, v in tables(tmp_path / "local").items() if "2002-07-16" not in k}
    assert len(expected) == 4
    assert tables(tmp_path / "out") == expected
    scans = open_results(tmp_path / "out").scans(columns=["top", "p_a"])
    assert 1 < np.median(scans["top"] / scans["p_a"]) < 2
