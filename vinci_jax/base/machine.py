"""What this process may use of the machine."""

import ctypes
import math
import os
import platform
from pathlib import Path

_CGROUP_QUOTA = Path("/sys/fs/cgroup/cpu.max")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_share: int | None = None


def limit_cores(cores: int) -> None:
    """Tell a worker its share of the machine."""
    global _share
    _share = cores


def allowed_cores() -> int:
    """Cores in this process's affinity mask, or fewer under a container's CPU quota."""
    if _share:
        return _share
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = _CGROUP_QUOTA.read_text().split()
        return max(1, min(cores or 1, math.ceil(int(quota) / int(period))))
    except (OSError, ValueError):
        return cores or 1


def keep_freed_memory() -> None:
    """For a worker: glibc would give each large array back, and fault in new pages for the next."""
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        library.mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)
