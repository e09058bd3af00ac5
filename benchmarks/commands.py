"""Running a command of ours, for its time and its memory."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

COMMAND = (sys.executable, "-m", "vinci_jax")
HERE = Path(__file__).parents[1]


def from_checkout(checkout: Path, cache: Path | None = None) -> dict[str, Any]:
    """Options for a subprocess that runs a checkout's code, and keeps its kernels in ``cache``."""
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    if cache:
        environment["XDG_CACHE_HOME"] = str(cache)
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    return {"cwd": checkout, "env": environment}


def measured(*arguments: object, **options: Any) -> dict[str, float]:
    """Seconds, and the peak resident memory of all the run's processes and of the largest.

    What the command says is shown only if it fails.
    """
    start, peak, largest = time.perf_counter(), 0, 0
    command = [*COMMAND, *map(str, arguments)]
    with (
        tempfile.TemporaryFile("w+") as said,
        psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=said, **options) as run,
    ):
        while run.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [run, *run.children(recursive=True)]
                sizes = [each.memory_info().rss for each in family]
                peak, largest = max(peak, sum(sizes)), max(largest, *sizes)
            time.sleep(0.05)
        if run.returncode:
            said.seek(0)
            sys.exit(f"{said.read()}{arguments[0]} ended with status {run.returncode}")
    return {
        "seconds": round(time.perf_counter() - start, 2),
        "peak_mb": round(peak / 1e6),
        "largest_mb": round(largest / 1e6),
    }
