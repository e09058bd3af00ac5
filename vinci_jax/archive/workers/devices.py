"""Which devices there are, and which worker gets which. Nothing here imports JAX."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from vinci_jax.archive.workers.process import Role
from vinci_jax.base.devices import cannot_start
from vinci_jax.base.machine import WORKER_BYTES
from vinci_jax.base.progress import Progress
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
