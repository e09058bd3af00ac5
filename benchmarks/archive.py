"""Time and peak memory of ``reduce`` on a simulated archive, against a tenth of it."""

import argparse
import contextlib
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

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
        sys.exit(f"reduce ended with status {run.returncode}")
    return {"seconds": round(time.perf_counter() - start, 2), "peak_mb": round(peak / 1e6)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="needs 20 MB a night; the raw files are kept")
    parser.add_argument("--nights", type=int, default=800)
    arguments = parser.parse_args()
    raw, out = arguments.folder / "raw", arguments.folder / "out"
    if not (raw / "truth.ecsv").exists():
        size = ("--nights", str(arguments.nights), "--observations", "2", "--compact")
        subprocess.run([*COMMAND, "simulate", str(raw), *size], check=True)
    nights = sorted(path for path in raw.iterdir() if path.is_dir())
    figures = {}
    runs = {"warm-up": nights[:2], "a tenth": nights[: len(nights) // 10], "all": [raw]}
    for name, paths in runs.items():
        shutil.rmtree(out, ignore_errors=True)
        figures[name] = measured("reduce", *paths, "-o", out)
    figures["nothing to do"] = measured("reduce", raw, "-o", out)
    print(json.dumps({"nights": len(nights), **figures}, indent=1))


if __name__ == "__main__":
    main()
