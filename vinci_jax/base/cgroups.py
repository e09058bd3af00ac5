"""The limits that Linux's control groups, of either version, put on this process."""

import math
import re
from functools import cache
from pathlib import Path, PurePosixPath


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
