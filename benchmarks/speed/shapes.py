"""Time ``reduce`` on nights whose scans have many shapes, against a night of one shape."""

import argparse
import json
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.commands import HERE, from_checkout, measured
from benchmarks.speed.timing import spread
from vinci_jax.simulate.files import RawFormat
from vinci_jax.simulate.nights import simulate_plan
from vinci_jax.simulate.schedule import Ranges, ScanShape, opd_step_um, plan_night

OBSERVATIONS = 24
REPEATS = 3
ESTIMATOR = "optimal"
OTHER = "uniform, other checkout"


def night_shapes() -> dict[str, list[ScanShape]]:
    """Each quantity that varies covers its range evenly, in an order of its own."""
    rng, ranges = np.random.default_rng(0), Ranges()

    def shuffled(least: float, most: float) -> list[float]:
        return rng.permutation(np.linspace(least, most, OBSERVATIONS)).tolist()

    return {
        "uniform": [ScanShape()] * OBSERVATIONS,
        "lengths": [ScanShape(n_samples=round(each)) for each in shuffled(480, 512)],
        "mixed": [
            ScanShape(*map(round, counts), opd_step_um("K", sampling))
            for *counts, sampling in zip(*(shuffled(*each) for each in ranges), strict=True)
        ],
    }


def simulated_nights(folder: Path) -> dict[str, Path]:
    """As ESO serves them: a row a frame, as ``.Z``. Those of an earlier run are kept."""
    nights = {}
    for name, shapes in night_shapes().items():
        nights[name] = raw = folder / f"shapes-{name}"
        if not (raw / "truth.ecsv").exists():
            shutil.rmtree(raw, ignore_errors=True)
            simulate_plan(raw, plan_night(0, 0, shapes, band="K"), RawFormat(compression="Z"))
    return nights


def run(folder: Path, against: Path | None = None, repeats: int = REPEATS) -> dict[str, Any]:
    """The nights take turns. Each has a cache of its own, which is empty on its first run."""
    runs = {name: (raw, HERE) for name, raw in simulated_nights(folder.resolve()).items()}
    if against:
        runs[OTHER] = (runs["uniform"][0], against)
    found: dict[str, list[dict[str, float]]] = {name: [] for name in runs}
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        for _ in range(1 + repeats):
            for name, (raw, checkout) in runs.items():
                command = ("reduce", raw, "-o", out, "--estimator", ESTIMATOR)
                options = from_checkout(checkout, cache=Path(scratch, name))
                found[name].append(measured(*command, **options))
                shutil.rmtree(out)
    return {
        name: {
            "first_s": first["seconds"],
            "later_s": spread([each["seconds"] for each in later]),
            "worker_mb": max(each["largest_mb"] for each in later),
        }
        for name, (first, *later) in found.items()
    }


def ratios(results: dict[str, Any]) -> dict[str, float]:
    found = {}
    for pair in (("lengths", "uniform"), ("mixed", "uniform"), ("uniform", OTHER)):
        if pair[1] in results:
            top, bottom, label = results[pair[0]], results[pair[1]], " / ".join(pair)
            found[f"first run, {label}"] = top["first_s"] / bottom["first_s"]
            found[f"later run, {label}"] = top["later_s"]["median"] / bottom["later_s"]["median"]
            found[f"worker's memory, {label}"] = top["worker_mb"] / bottom["worker_mb"]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for 0.6 GB of raw files, and shapes.json")
    parser.add_argument(
        "--against", type=Path, metavar="CHECKOUT", help="also time its uniform night"
    )
    parser.add_argument("--repeats", type=int, default=REPEATS, metavar="N", help="later runs")
    arguments = parser.parse_args()
    if arguments.repeats < 1:
        parser.error("--repeats must be 1 or more")
    results = run(arguments.folder, arguments.against, arguments.repeats)
    (arguments.folder / "shapes.json").write_text(json.dumps(results, indent=1))
    for name, each in results.items():
        print(
            f"{name}: first run {each['first_s']:.1f} s, later {each['later_s']['median']:.1f} s, "
            f"largest worker {each['worker_mb']} MB"
        )
    for name, value in ratios(results).items():
        print(f"{name}: {value:.3f}")


if __name__ == "__main__":
    main()
