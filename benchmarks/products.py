"""Time ``calibrate``, ``fit`` and ``report`` on a table the size of the real archive.

With ``--against``, another checkout runs the same commands, and its results are held against ours.
"""

import argparse
import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from vinci_jax.instrument.disk import disk_v2
from vinci_jax.instrument.passband import passband
from vinci_jax.schema.columns import DIAMETER_COLUMNS, OBSERVATION_COLUMNS
from vinci_jax.store.ecsv import parse_rows

CALIBRATORS, TARGETS, ROWS_A_NIGHT = 190, 100, 24
BASELINES_M = (16.0, 24.0, 66.0, 140.0)
RELATIVE_ERROR = 0.015


def write_inputs(folder: Path, nights: int, seed: int) -> None:
    """A table of μ² in which calibrators and targets alternate, and two lists of calibrators."""
    rng = np.random.default_rng(seed)
    calibrators_mas, targets_mas = rng.uniform(0.8, 2.2, CALIBRATORS), rng.uniform(1, 6, TARGETS)
    popularity = 1 / (np.arange(TARGETS) + 5)
    lines = ["target,category,mjd,baseline_m,mu2,mu2_err"]
    for night in range(nights):
        length_m, t2 = rng.choice(BASELINES_M), rng.uniform(0.3, 0.6)
        calibrators = rng.choice(CALIBRATORS, 4, replace=False)
        targets = rng.choice(TARGETS, 4, replace=False, p=popularity / popularity.sum())
        for rank in range(ROWS_A_NIGHT):
            if rank % 2:
                star = targets[rank // 6]
                name, size_mas = f"HD {200_000 + star},SCIENCE", targets_mas[star]
            else:
                star = rng.choice(calibrators)
                name, size_mas = f"HD {100_000 + star},CALIB", calibrators_mas[star]
            baseline_m = length_m * rng.uniform(0.7, 1)
            mu2 = t2 * float(disk_v2(size_mas, baseline_m, passband("K")))
            error = RELATIVE_ERROR * mu2 + 1e-4
            mjd = 52_000.02 + night + rank / 72
            lines.append(
                f"{name},{mjd:.6f},{baseline_m:.4f},{rng.normal(mu2, error):.6g},{error:.4g}"
            )
    (folder / "mu2.csv").write_text("\n".join(lines) + "\n")
    for name in ("first.csv", "second.csv"):
        sizes_mas = rng.normal(calibrators_mas, 0.02)
        entries = [f"HD {100_000 + star},{size:.4f},0.02" for star, size in enumerate(sizes_mas)]
        (folder / name).write_text("\n".join(["name,diameter_mas,diameter_err_mas", *entries]))


def timed(checkout: Path, *arguments: object) -> tuple[float, float]:
    """Seconds on the clock, and of processor time in all of the command's processes."""

    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start, before = time.perf_counter(), used()
    command = [sys.executable, "-m", "vinci_jax", *map(str, arguments)]
    run = subprocess.run(command, cwd=checkout, capture_output=True, text=True, check=False)
    if run.returncode:
        sys.exit(f"{arguments[0]} ended with status {run.returncode}:\n{run.stderr}")
    return time.perf_counter() - start, used() - before


def commands(inputs: Path, out: Path) -> dict[str, tuple[object, ...]]:
    first, second = (("--calibrators", inputs / name) for name in ("first.csv", "second.csv"))
    return {
        "calibrate a table": ("calibrate", inputs / "mu2.csv", "-o", out, *first),
        "calibrate a store": ("calibrate", out, *second),
        "fit": ("fit", out),
        "report": ("report", out),
    }


def largest_difference(ours: Path, theirs: Path) -> float:
    """Relative, over the numbers of both tables. Any other difference ends the run."""
    largest = 0.0
    for name, columns in (("observations", OBSERVATION_COLUMNS), ("diameters", DIAMETER_COLUMNS)):
        tables = [parse_rows((out / f"{name}.ecsv").read_text(), columns) for out in (ours, theirs)]
        # A column that the other version lacks is empty there.
        shared = [x.name for x in columns if any(row[x.name] is not None for row in tables[1])]
        for one, other in zip(*tables, strict=True):
            for column in (column for column in shared if one[column] != other[column]):
                pairs = [(one[column], other[column])]
                if column == "v2_shared":
                    here, there = (json.loads(each or "{}") for each in pairs[0])
                    pairs = [(here.get(key), there.get(key)) for key in here | there]
                for a, b in (pair for pair in pairs if pair[0] != pair[1]):
                    if not (isinstance(a, float) and isinstance(b, float) and math.isfinite(a - b)):
                        sys.exit(f"{name}: {column} of {one['target']} is {a} here, {b} there")
                    largest = max(largest, abs(a - b) / max(abs(a), abs(b)))
    return largest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, default=800)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_inputs(folder, arguments.nights, arguments.seed)
        theirs = commands(folder, folder / "theirs")
        print(f"{arguments.nights * ROWS_A_NIGHT} rows; seconds on the clock (and of processor)")
        for name, command in commands(folder, folder / "ours").items():
            wall, cpu = timed(Path(__file__).parents[1], *command)
            line = f"{name:18} {wall:5.1f} ({cpu:.1f})"
            if arguments.against:
                other_wall, other_cpu = timed(arguments.against, *theirs[name])
                line += f"  against {other_wall:5.1f} ({other_cpu:.1f})"
                line += f"  ratio {other_wall / wall:.1f} ({other_cpu / cpu:.1f})"
            print(line, flush=True)
        if arguments.against:
            difference = largest_difference(folder / "ours", folder / "theirs")
            print(f"largest relative difference in the results: {difference:.1e}")


if __name__ == "__main__":
    main()
