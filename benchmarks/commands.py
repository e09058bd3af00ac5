"""Running a command of ours, for its time and its memory."""

import contextlib
import subprocess
import sys
import time

import psutil

COMMAND = (sys.executable, "-m", "vinci_jax")


def measured(*arguments: object) -> dict[str, float]:
    """Seconds, and the peak of the resident memory summed over all the run's processes."""
    start, peak = time.perf_counter(), 0
    with psutil.Popen([*COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL) as run:
        while run.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [run, *run.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.05)
    if run.returncode:
        sys.exit(f"{arguments[0]} ended with status {run.returncode}")
    return {"seconds": round(time.perf_counter() - start, 2), "peak_mb": round(peak / 1e6)}
