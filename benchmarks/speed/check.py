"""The share of a run's time that its check against the reference takes.

Whole runs vary by more than the check costs, so the check is timed inside the workers. Its share
is that of the worker which spends longest on it, as if the others had to wait for that one.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import vinci_jax
from benchmarks.speed.nights import long_night
from benchmarks.speed.shapes import simulated_nights
from vinci_jax.reduction.reduce import ESTIMATORS

REPEATS = 5
TIMER = """
import os, sys, time
if "--multiprocessing-fork" in sys.argv:
    from vinci_jax.reduction.checking import DeviceCheck
    check = DeviceCheck.__call__

    def timed(*arguments):
        start = time.perf_counter()
        check(*arguments)
        with open(f"{os.path.dirname(__file__)}/{os.getpid()}.seconds", "a") as file:
            print(time.perf_counter() - start, file=file)

    DeviceCheck.__call__ = timed
"""


def run_and_check_seconds(source: Path, estimator: str) -> tuple[float, float]:
    """Reduce once, and return the time of the run and that of the check."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "sitecustomize.py").write_text(TIMER)
        command = "reduce", source, "-o", Path(scratch, "out"), "--estimator", estimator
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "vinci_jax", *command],
            env=os.environ | {"PYTHONPATH": scratch},
            capture_output=True,
            check=True,
        )
        run_s, logs = time.perf_counter() - start, Path(scratch).glob("*.seconds")
        return run_s, max(sum(map(float, log.read_text().split())) for log in logs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for 3 GB of raw files and packs")
    folder = parser.parse_args().folder
    nights = simulated_nights(folder)
    long_night(folder / "long-night", 240)
    cases = {"uniform": nights["uniform"], "mixed": nights["mixed"], "long": folder / "long-night"}
    for name, raw in cases.items():
        shutil.rmtree(packed := folder / f"packed-{name}", ignore_errors=True)
        vinci_jax.pack_archive(raw, packed, progress=False)
        for estimator in ESTIMATORS:
            _, *runs = (run_and_check_seconds(packed, estimator) for _ in range(1 + REPEATS))
            run_s = statistics.median(run_s for run_s, _ in runs)
            share = statistics.median(check_s / run_s for run_s, check_s in runs)
            print(f"{name}, {estimator}: {share:.1%} of {run_s:.1f} s", flush=True)


if __name__ == "__main__":
    main()
