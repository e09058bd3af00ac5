"""Night tasks on this machine's cores and GPUs: which there are, and who gets which."""

import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import NamedTuple, cast

from vinci_jax.archive.nights.work import FILES_OF_AN_OBSERVATION, NightTask, Outcome
from vinci_jax.archive.workers.process import Role, prepare, run_night, run_step
from vinci_jax.archive.workers.steps import Slot, run_steps
from vinci_jax.base.devices import cannot_start
from vinci_jax.base.machine import WORKER_BYTES, allowed_cores, allowed_memory, allowed_workers
from vinci_jax.base.processes import NotStartedError, Worker, can_start_workers
from vinci_jax.base.progress import Progress
from vinci_jax.raw.night.reading import FILES_IN_A_PIECE
from vinci_jax.store.recipe import Recipe

_NVIDIA_NODES = ("/dev/nvidia0", "/dev/nvidiactl")
_WSL_NODE = "/dev/dxg"
_PROBE = (
    "import json, jax; from vinci_jax.base.devices import try_device; try_device(); "
    "print(json.dumps([jax.default_backend(), [each.device_kind for each in jax.local_devices()]]))"
)
_PROBE_TIMEOUT_S = 120
_MOST_HOSTS = 16
"""More would wait for the device, so further cores run the kernels themselves."""
_DEVICE_BYTES = 2 * WORKER_BYTES
"""Of the host's memory, by estimate: a device's process holds two nights."""
_START_S = 5.0
_KERNELS_S = {"paper": 0.015, "optimal": 0.045}
"""What a GPU takes to start, by estimate; and what it saves a core for each observation."""


class Devices(NamedTuple):
    """What JAX would compute on."""

    platform: str = "cpu"
    kinds: tuple[str, ...] = ("cpu",)
    warning: str = ""
    is_avoided: bool = False
    """There may be a GPU, and the run must keep off it."""

    @property
    def are_separate(self) -> bool:
        """Whether each device gets a process of its own."""
        return self.platform != "cpu" or len(self.kinds) > 1


class WorkerSpec(NamedTuple):
    """A worker process to be."""

    role: Role
    cores: int
    environment: dict[str, str]
    device_index: int | None = None
    """Among the devices that the environment leaves visible."""


def worth_using(recipe: Recipe, n_files: int, processes: int, progress: Progress) -> Devices:
    """The devices, unless a GPU would take longer to start than it saves, and is not asked for."""
    if recipe.backend != "jax":
        return Devices()
    if not n_files:
        return Devices(is_avoided=_has_gpu())
    saved_s = n_files / 4 * _KERNELS_S[recipe.estimator] / processes
    insisted = "JAX_PLATFORMS" in os.environ or any(x.target for x in recipe.config.metrics)
    if _has_gpu() and saved_s < _START_S and not insisted:
        progress.say("This run is too short for a GPU to pay; JAX_PLATFORMS=cuda uses it anyway")
        return Devices(is_avoided=True)
    found = find_devices()
    if found.warning:
        progress.warn(found.warning)
    return found._replace(is_avoided=bool(found.warning))


def find_devices() -> Devices:
    """Ask a short-lived process, and only if there may be more than a plain CPU.

    Starting JAX here would take memory on every GPU for as long as the run lasts.
    """
    environment = os.environ
    has_gpu = _has_gpu()
    hinted = not _is_hidden() and (Path(_WSL_NODE).exists() or "JAX_PLATFORMS" in environment)
    split = "JAX_NUM_CPU_DEVICES" in environment or "device_count" in environment.get(
        "XLA_FLAGS", ""
    )
    if not (has_gpu or hinted or split):
        return Devices()
    try:
        probe = subprocess.run(
            [sys.executable, "-c", _PROBE],
            env={**environment, "XLA_PYTHON_CLIENT_PREALLOCATE": "false"},
            capture_output=True,
            text=True,
            timeout=_PROBE_TIMEOUT_S,
            check=True,
        )
        platform, kinds = json.loads(probe.stdout.splitlines()[-1])
    except subprocess.CalledProcessError as error:
        last_line = error.stderr.strip().rpartition("\n")[2]
        return Devices(warning=cannot_start(last_line.removesuffix("AssertionError")))
    except (subprocess.SubprocessError, ValueError, IndexError):
        return Devices(warning=cannot_start(f"it gave no answer within {_PROBE_TIMEOUT_S} s"))
    warning = (
        "this machine has an NVIDIA GPU that JAX cannot use, so the CPU is used; install the "
        'extra for your driver, as `pip install ".[cuda13]"` or `".[cuda12]"`'
    )
    return Devices(platform, tuple(kinds), warning if has_gpu and platform == "cpu" else "")


def plan_workers(
    devices: Devices, cores: int, workers: int | None, most: int, memory: float = math.inf
) -> list[WorkerSpec]:
    """A worker for each core, up to ``most``; and one for each device, which the first serve.

    Unless their number is given, they fit in ``memory``, with no more threads for being fewer.
    """
    count = min(workers or cores, most)
    share = max(1, cores // count) if workers is None else 1
    if workers is None:
        memory -= _DEVICE_BYTES * min(len(devices.kinds), count) * devices.are_separate
        count = max(1, int(min(count, memory / WORKER_BYTES)))
    n_devices = min(len(devices.kinds), count) if devices.are_separate else 0
    n_hosts = min(count, n_devices * _MOST_HOSTS)
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = [name.strip() for name in listed.split(",")] if listed else list(map(str, range(count)))
    specs = [
        WorkerSpec(Role.DEVICE, 1, {"CUDA_VISIBLE_DEVICES": names[index]}, 0)
        if devices.platform == "gpu"
        else WorkerSpec(Role.DEVICE, 1, {}, index)
        for index in range(n_devices)
    ]
    on_cpu = {"JAX_PLATFORMS": "cpu", "PJRT_NPROC": str(share)}
    roles = [Role.HOST] * n_hosts + [Role.CPU] * (count - n_hosts)
    return specs + [WorkerSpec(role, share, on_cpu) for role in roles]


def describe(devices: Devices, specs: list[WorkerSpec]) -> str:
    """The line that tells the user what will do the work."""
    n_alone, n_hosts, n_devices = (sum(x.role is role for x in specs) for role in Role)
    on_cpu = f"the CPU: {n_alone} process" + ("es" if n_alone > 1 else "")
    if not n_devices:
        return f"Using {on_cpu}"
    kinds, rest = ", ".join(devices.kinds[:n_devices]), f"; and {on_cpu}" if n_alone else ""
    return f"Using {n_devices} devices ({kinds}), fed by {n_hosts} processes{rest}"


def _is_hidden() -> bool:
    visible, platforms = map(os.environ.get, ("CUDA_VISIBLE_DEVICES", "JAX_PLATFORMS"))
    return visible in ("", "-1") or platforms == "cpu"


def _has_gpu() -> bool:
    return not _is_hidden() and any(Path(node).exists() for node in _NVIDIA_NODES)


def run_locally(
    tasks: Sequence[NightTask], progress: Progress, workers: int | None = None
) -> Generator[Outcome, None, None]:
    """Run nights on this machine. If a device cannot start, go on with the CPU."""
    if not can_start_workers():
        progress.say("Using this process alone, since a pool's worker may start no others")
        yield from map(run_night, tasks)
        return
    cost = sum(task.n_files * task.work.cost for task in tasks)
    found = worth_using(tasks[0].recipe, cost, workers or allowed_workers(), progress)
    left = {task.night: task for task in tasks}
    try:
        with closing(_run_on(found, tasks, progress, workers)) as outcomes:
            for outcome in outcomes:
                del left[outcome.night]
                yield outcome
    except NotStartedError as error:
        progress.warn(cannot_start(str(error)))
        yield from _run_on(Devices(is_avoided=True), list(left.values()), progress, workers)


def _run_on(
    found: Devices, tasks: Sequence[NightTask], progress: Progress, workers: int | None
) -> Generator[Outcome, None, None]:
    first, n_files, cores = tasks[0], sum(task.n_files for task in tasks), allowed_cores()
    # Starting a worker takes longer than a few observations do.
    n_observations = 0 if n_files <= FILES_IN_A_PIECE else n_files // FILES_OF_AN_OBSERVATION
    plan = partial(plan_workers, found, cores, workers, max(len(tasks), n_observations))
    specs = plan(memory := allowed_memory())
    why = f", as only {memory / 1e9:.1f} GB of memory is free; --workers sets another number"
    progress.say(describe(found, specs) + (why if len(specs) < len(plan()) else ""))
    if len(tasks) == len(specs) == 1 and not found.is_avoided:
        yield run_night(first)
        return
    with ExitStack() as stack:
        scratch = None
        if found.are_separate:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=first.staging)))
        backend = first.recipe.backend if first.work.cost else None
        slots = [start_slot(spec, backend, scratch, stack) for spec in specs]
        yield from run_on_slots(tasks, progress, slots)


def start_slot(
    spec: WorkerSpec, backend: str | None, scratch: Path | None, ends: ExitStack
) -> Slot:
    """Start a worker that lasts until ``ends``. If it runs kernels, it imports the ``backend``."""
    first = partial(
        prepare, spec.cores, None if spec.role is Role.HOST else backend, spec.device_index
    )
    # A device holds two nights, so that one is read and sent while the other is computed.
    threads = 2 if spec.role is Role.DEVICE else 1
    worker = ends.enter_context(Worker(spec.environment, first, threads))
    step = partial(run_step, role=spec.role, scratch=scratch)
    return Slot(worker, spec.role, threads, step, BrokenExecutor)


def run_on_slots(
    tasks: Sequence[NightTask], progress: Progress, slots: Sequence[Slot]
) -> Generator[Outcome, None, None]:
    """Run nights on started workers, and tell how many steps wait for a start or for kernels."""
    workers = [(cast(Worker, slot.executor), slot.held) for slot in slots]

    def note() -> None:
        starting = sum(len(held) for worker, held in workers if not worker.process.has_started)
        compiling = sum(len(held) for worker, held in workers if worker.process.is_compiling)
        progress.note_workers(sum(len(held) for _, held in workers), starting, compiling)

    for worker, _ in workers:
        worker.on_change = note
    return run_steps(tasks, slots, note)
