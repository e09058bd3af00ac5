"""What this process may use of the machine."""

import ctypes
import hashlib
import math
import os
import platform
from functools import cache
from pathlib import Path

from vinci_jax.base import cgroups

WORKER_BYTES = 850_000_000
"""What a worker takes on the longest scans. Usual ones take 550 MB."""

_PROC = Path("/proc")
_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8
_share: int | None = None


def limit_cores(cores: int) -> None:
    """Tell a worker its share of the machine."""
    global _share
    _share = cores


def allowed_cores() -> int:
    """Those in this process's affinity mask, or fewer under a CPU quota or in a SLURM job."""
    if _share:
        return _share
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.ceil(min(cores or 1, cgroups.cpu_quota(_PROC), _slurm_cores())))


def allowed_memory() -> float:
    """The bytes that the machine has available, or fewer under a limit or in a SLURM job."""
    available_kb = cgroups.named_numbers(_PROC / "meminfo").get("MemAvailable")
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    available = installed if available_kb is None else available_kb * 1024
    job_mb = min(_slurm("MEM_PER_NODE"), _slurm("MEM_PER_CPU") * _slurm_cores())
    return min(available, cgroups.memory_left(_PROC), job_mb * 2**20)


def allowed_workers() -> int:
    """One for each core, as far as the memory goes, and always one."""
    return max(1, min(allowed_cores(), int(allowed_memory() // WORKER_BYTES)))


@cache
def processor_name() -> str:
    """Name the processor by its instructions, in which the nodes of a cluster may differ."""
    try:
        with (_PROC / "cpuinfo").open() as lines:
            features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    except OSError:
        features = platform.processor()
    return f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:12]}"


def _slurm_cores() -> float:
    return min(_slurm("CPUS_PER_TASK"), _slurm("CPUS_ON_NODE"))


def _slurm(name: str) -> float:
    """Not every cluster enforces what it allocates. Zero, as from ``--mem=0``, is no limit."""
    value = os.environ.get(f"SLURM_{name}", "")
    return (int(value) if value.isdecimal() else 0) or math.inf


def keep_freed_memory() -> None:
    """For a worker: glibc would give each large array back, and fault in new pages for the next."""
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_MAX, 0)
        # Only the main arena can be told to keep what is freed, so all threads must use it.
        library.mallopt(_M_ARENA_MAX, 1)
        library.mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)
