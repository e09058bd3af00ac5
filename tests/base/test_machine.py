"""The default number of workers, on made-up machines of 128 cores."""

import os

import pytest

from vinci_jax.archive.workers.local import Devices, plan_workers
from vinci_jax.base import machine
from vinci_jax.simulate import simulate_nights

GB = 10**9
V1_UNLIMITED = 9223372036854771712


@pytest.fixture
def make(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(machine, "_share", None)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(128), raising=False)
    for name in [each for each in os.environ if each.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def make(groups="", mounts=(), files=(), available=500 * GB):
        lines = [
            f"30 20 0:30 {root} {tmp_path}/{top} rw shared:9 - {kind} cgroup rw,{options}"
            for root, top, kind, options in mounts
        ]
        for name, text in {
            "proc/self/cgroup": groups,
            "proc/self/mountinfo": "\n".join(["20 1 8:1 / / rw - ext4 /dev/sda1 rw", *lines]),
            "proc/meminfo": f"MemFree:  1 kB\nMemAvailable:   {available // 1024} kB",
            **dict(files),
        }.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return make


def allowed():
    return machine.allowed_cores(), machine.allowed_workers()


def test_the_tightest_of_nested_groups_counts_less_what_it_already_holds(make):
    files = {
        "c g/jobs/cpu.max": "1150000 100000",
        "c g/jobs/memory.max": 10 * GB,
        "c g/jobs/memory.stat": f"anon {4 * GB}\nfile {5 * GB}\nshmem {GB}",
        "c g/jobs/7/cpu.max": "2000000 100000",
        "c g/jobs/7/memory.max": 8 * GB,
        "c g/jobs/7/step/cpu.max": "max 100000",
        "c g/jobs/7/step/memory.max": "max",
        "c g/other/cpu.max": "100000 100000",
    }
    make("0::/jobs/7/step", [("/", r"c\040g", "cgroup2", "nsdelegate")], files)
    assert (*allowed(), machine.allowed_memory()) == (12, 5, 5 * GB)


def test_version_1_has_a_tree_for_each_controller(make):
    mounts = [("/", x, "cgroup", x) for x in ("cpuset", "cpu,cpuacct", "memory")]
    files = {
        "cpu,cpuacct/a/cpu.cfs_quota_us": 300000,
        "cpu,cpuacct/a/cpu.cfs_period_us": 50000,
        "cpu,cpuacct/a/b/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/a/b/cpu.cfs_period_us": 100000,
        "memory/m/memory.limit_in_bytes": 4 * GB,
        "memory/m/memory.stat": f"rss 0\nshmem 0\ntotal_rss {GB}\ntotal_shmem 0",
        "memory/m/n/memory.limit_in_bytes": V1_UNLIMITED,
    }
    groups = "4:memory:/m/n\n3:cpu,cpuacct:/a/b\n2:cpuset:/c\n0::/"
    make(groups, [*mounts, ("/", "unified", "cgroup2", "")], files)
    assert allowed() == (6, 3)


@pytest.mark.parametrize(
    ("group", "root", "file", "text"),
    [
        ("0::/", "/", "memory.max", 2 * GB),
        ("0::/docker/1", "/", "memory.high", 2 * GB),
        ("4:memory:/docker/1/in", "/docker/1", "in/memory.limit_in_bytes", 2 * GB),
        ("4:memory:/", "/docker/1", "memory.stat", f"hierarchical_memory_limit {2 * GB}"),
    ],
)
def test_a_container_sees_only_its_own_group(make, group, root, file, text):
    kind = "cgroup" if "memory" in group else "cgroup2"
    make(group, [(root, "cg", kind, "memory")], {f"cg/{file}": text})
    assert allowed() == (128, 2)


@pytest.mark.parametrize(("available", "workers"), [(500 * GB, 128), (9 * GB, 10), (0, 1)])
def test_files_that_make_no_sense_leave_the_machines_own_limits(make, available, workers):
    files = {"cg/cpu.max": "1 0", "cg/memory.max": "", "cg/memory.stat": "anon"}
    make("?\n0::/", [("/", "cg", "cgroup2", "")], files, available)
    assert allowed() == (128, workers)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"CPUS_ON_NODE": "16"}, (16, 16)),
        ({"CPUS_ON_NODE": "16", "CPUS_PER_TASK": "4", "MEM_PER_NODE": "0"}, (4, 4)),
        ({"CPUS_ON_NODE": "16", "MEM_PER_NODE": "4096"}, (16, 5)),
        ({"CPUS_PER_TASK": "8", "MEM_PER_CPU": "512"}, (8, 5)),
        ({"CPUS_PER_TASK": "", "MEM_PER_NODE": "much"}, (128, 128)),
    ],
)
def test_a_slurm_job_keeps_to_its_allocation(make, monkeypatch, variables, expected):
    make()
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert allowed() == expected


def test_a_machine_that_does_not_tell_its_memory_gets_a_worker_for_each_core(make, monkeypatch):
    make(files={"proc/meminfo": ""})
    monkeypatch.delattr(os, "sysconf")
    assert allowed() == (128, 128)
    assert len(plan_workers(Devices(), 128, None, 800, machine.allowed_memory())) == 128


def test_workers_fit_in_memory_unless_their_number_is_given():
    assert [x.cores for x in plan_workers(Devices(), 128, None, 800, 3 * GB)] == [1] * 3
    assert len(plan_workers(Devices(), 128, 9, 800, 3 * GB)) == 9
    gpu = Devices("gpu", ("A100",))
    assert [len(plan_workers(gpu, 128, None, 800, x * GB)) for x in (0, 6)] == [1 + 1, 1 + 5]


def test_a_run_says_when_memory_is_what_limits(make, cli, tmp_path):
    simulate_nights(tmp_path / "raw", 2, n_observations=1, n_scans=10)
    make(available=GB)
    said = cli("pack", tmp_path / "raw", "-o", tmp_path / "few").stderr
    assert "Using the CPU: 1 process, as only 1.0 GB of memory is free" in said
    said = cli("pack", tmp_path / "raw", "-o", tmp_path / "asked", "--workers", 2).stderr
    assert "Using the CPU: 2 processes\n" in said
