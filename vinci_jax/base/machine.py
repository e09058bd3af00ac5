"""What this process may use of the machine, within the limits of Linux's control groups."""

import ctypes
import hashlib
import math
import os
import platform
import re
from functools import cache
from pathlib import Path, PurePosixPath

WORKER_BYTES = 850_000_000
"""What a worker takes on the longest scans. Usual ones take 550 MB."""

_PROC = Path("/proc")
_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8
_share: int | None = None


def cpu_quota(proc: Path) -> float:
    """In cores: the tightest of any group that holds this process. ``proc`` is ``/proc``."""
    quotas = [math.inf]
    for folder in _folders(proc, "cpu"):
        first_version = _text(folder / "cpu.cfs_quota_us"), _text(folder / "cpu.cfs_period_us")
        match (_text(folder / "cpu.max") or " ".join(first_version)).split():
            case [quota, period] if quota.isdecimal() and period.isdecimal() and int(period):
                quotas.append(int(quota) / int(period))
    return min(quotas)


def memory_left(proc: Path) -> float:
    """In bytes, under the tightest limit. Cached files count as free, since they give way."""
    left = [math.inf]
    for folder in _folders(proc, "memory"):
        stat = named_numbers(folder / "memory.stat")
        texts = (_text(folder / f"memory.{x}").strip() for x in ("max", "high", "limit_in_bytes"))
        limits = [int(each) for each in texts if each.isdecimal()]
        # Version 1 also tells of the ancestors that a container cannot see.
        limit = min([stat.get("hierarchical_memory_limit", math.inf), *limits])
        shared = stat.get("total_shmem", stat.get("shmem", 0))
        left.append(limit - stat.get("total_rss", stat.get("anon", 0)) - shared)
    return max(0, min(left))


def named_numbers(path: Path) -> dict[str, int]:
    """From one of the kernel's files that have a name and a number on each line."""
    return {name: int(x) for name, x in re.findall(r"^(\w+):? +(\d+)", _text(path), re.MULTILINE)}


@cache
def _folders(proc: Path, controller: str) -> list[Path]:
    """This process's groups and their ancestors, as far up as they are mounted."""
    groups = {}
    for names, path in re.findall(r"^\d+:([^:]*):(.*)", _text(proc / "self/cgroup"), re.MULTILINE):
        if not names or controller in names.split(","):
            groups["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    folders = []
    mount = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)"
    for root, top, kind, options in re.findall(mount, _text(proc / "self/mountinfo"), re.MULTILINE):
        if kind in groups and (kind == "cgroup2" or controller in options.split(",")):
            # A container may have only its own group mounted, under whatever name.
            group, above = groups[kind], _unescaped(root)
            below = group.relative_to(above) if group.is_relative_to(above) else PurePosixPath()
            folders += [Path(_unescaped(top), each) for each in (below, *below.parents)]
    return folders


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda found: chr(int(found[1], 8)), path)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""


def limit_cores(cores: int) -> None:
    """Tell a worker its share of the machine."""
    global _share
    _share = cores


def allowed_cores() -> int:
    """Those in this process's affinity mask, or fewer under a CPU quota or in a SLURM job."""
    if _share:
        return _share
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.ceil(min(cores or 1, cpu_quota(_PROC), _slurm_cores())))


def allowed_memory() -> float:
    """The bytes that the machine has available, or fewer under a limit or in a SLURM job."""
    available_kb = named_numbers(_PROC / "meminfo").get("MemAvailable")
    available = _installed_memory() if available_kb is None else available_kb * 1024
    job_mb = min(_slurm("MEM_PER_NODE"), _slurm("MEM_PER_CPU") * _slurm_cores())
    return min(available, memory_left(_PROC), job_mb * 2**20)


def _installed_memory() -> float:
    """Return the machine's memory in bytes, or infinity if it does not tell, as on Windows."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return math.inf


def allowed_workers() -> int:
    """One for each core, as far as the memory goes, and always one."""
    return max(1, int(min(allowed_cores(), allowed_memory() / WORKER_BYTES)))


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
