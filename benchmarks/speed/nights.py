"""One night: how it uses the cores, and how its memory grows with its length."""

import os
import shutil
import time
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.commands import measured
from benchmarks.speed.timing import Timing, spread
from vinci_jax.archive.reducing import Job, run_job
from vinci_jax.archive.workers import local
from vinci_jax.base.progress import Progress
from vinci_jax.simulate import THETA_CEN, simulate_observation
from vinci_jax.simulate.files import RawFormat, write_observation
from vinci_jax.store.recipe import Recipe

REPEATS = 5
ALWAYS_UP = replace(THETA_CEN, target="simulated", dec_deg=-85.0)


class Quiet(Progress):
    """A night that is only timed needs no advice on its calibration."""

    def warn(self, message: str) -> None:
        pass


def warm_night(night: Path, out: Path, cores: int) -> Timing:
    """Milliseconds from files to stored results on these cores, once the workers have started."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    specs, times = local.plan_workers(local.Devices(), cores, None, cores), []
    with ExitStack() as ends:
        ends.callback(os.sched_setaffinity, 0, allowed)
        slots = [local.start_slot(spec, "jax", None, ends) for spec in specs]
        execute = partial(local.run_on_slots, slots=slots)
        for _ in range(REPEATS + 1):
            shutil.rmtree(out, ignore_errors=True)
            start = time.perf_counter()
            run_job(Job(paths=[night], out=out, recipe=Recipe()), execute, Quiet())
            times.append(1e3 * (time.perf_counter() - start))
    return spread(times[1:])


def long_night(folder: Path, count: int) -> list[Path]:
    """The files of full-size observations, 4.5 minutes apart."""
    if not folder.exists():
        kind = RawFormat(rows="scan", counts="uint16")
        for rank in range(count):
            scene = replace(ALWAYS_UP, mjd=ALWAYS_UP.mjd + (4.5 * rank - 480) / 1440)
            write_observation(folder, simulate_observation(scene, rank), kind)
    return sorted(folder.iterdir())


def peak_megabytes(paths: list[Path], out: Path) -> float:
    """Of all the processes of a run together."""
    shutil.rmtree(out, ignore_errors=True)
    return measured("reduce", *paths, "-o", out)["peak_mb"]


def run(night: Path, folder: Path) -> dict[str, dict]:
    paths, out = long_night(folder / "long-night", 240), folder / "out"
    return {
        "one_night_ms": {f"{cores} cores": warm_night(night, out, cores) for cores in (1, 2)},
        "memory_mb": {f"{n} observations": peak_megabytes(paths[: 4 * n], out) for n in (24, 240)},
    }
