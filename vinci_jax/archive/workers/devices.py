"""Which devices there are, and which worker gets which. Nothing here imports JAX."""

import json
import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

_NVIDIA_NODES = ("/dev/nvidia0", "/dev/nvidiactl")
_WSL_NODE = "/dev/dxg"
_PROBE = (
    "import json, jax; "
    "print(json.dumps([jax.default_backend(), [each.device_kind for each in jax.local_devices()]]))"
)
_PROBE_TIMEOUT_S = 120
_MOST_READERS = 24


class Devices(NamedTuple):
    """What JAX would compute on."""

    platform: str = "cpu"
    kinds: tuple[str, ...] = ("cpu",)
    warning: str = ""

    @property
    def are_separate(self) -> bool:
        """Whether each device gets a worker of its own, rather than each core."""
        return self.platform != "cpu" or len(self.kinds) > 1


class Slot(NamedTuple):
    """A worker process to be."""

    environment: Mapping[str, str]
    device_index: int
    """Among the devices that the environment leaves visible."""
    cores: int
    readers: int
    """Processes that read and decompress for it. With none, it reads by itself."""

    @property
    def depth(self) -> int:
        """Nights that it holds at once: one for each reader, and one on the device."""
        return max(self.readers, 1) + 1


def find_devices() -> Devices:
    """Ask a short-lived process, and only if there may be more than a plain CPU.

    Starting JAX here would take memory on every GPU for as long as the run lasts.
    """
    environment = os.environ
    hidden = environment.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    hidden |= environment.get("JAX_PLATFORMS") == "cpu"
    has_gpu = not hidden and any(Path(node).exists() for node in _NVIDIA_NODES)
    hinted = not hidden and (Path(_WSL_NODE).exists() or "JAX_PLATFORMS" in environment)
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
    except (subprocess.SubprocessError, ValueError, IndexError):
        return Devices(warning="JAX cannot start its device, so the CPU is used; run `selftest`")
    warning = (
        "this machine has an NVIDIA GPU that JAX cannot use, so the CPU is used; install the "
        'extra for your driver, as `pip install ".[cuda13]"` or `".[cuda12]"`'
    )
    return Devices(platform, tuple(kinds), warning if has_gpu and platform == "cpu" else "")


def plan_slots(devices: Devices, cores: int, workers: int | None, n_nights: int) -> list[Slot]:
    """One worker a device, with the other processes as its readers; or one worker a core."""
    processes = workers or cores
    if not devices.are_separate:
        count = min(processes, n_nights)
        share = max(1, cores // count) if workers is None else 1
        environment = {"JAX_PLATFORMS": "cpu", "PJRT_NPROC": str(share)}
        return [Slot(environment, 0, share, 0)] * count
    count = min(len(devices.kinds), processes, n_nights)
    readers = min(processes // count, -(-n_nights // count), _MOST_READERS)
    if devices.platform != "gpu":
        return [Slot({}, index, 1, readers) for index in range(count)]
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = [name.strip() for name in listed.split(",")] if listed else list(map(str, range(count)))
    return [Slot({"CUDA_VISIBLE_DEVICES": name}, 0, 1, readers) for name in names[:count]]


def describe(devices: Devices, slots: list[Slot]) -> str:
    """The line that tells the user what will do the work."""
    if not devices.are_separate:
        return f"Using the CPU: {len(slots)} process" + ("es" if len(slots) > 1 else "")
    kinds = ", ".join(devices.kinds[: len(slots)])
    return f"Using {len(slots)} devices ({kinds}), each with {slots[0].readers} reader processes"
