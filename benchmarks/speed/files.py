"""From files to results, against the cost of only getting at the same bytes."""

import compileall
import multiprocessing
import shutil
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import ncompress

import vinci_jax
from benchmarks.commands import HERE, from_checkout
from benchmarks.speed.timing import Timing, spread
from vinci_jax.base.machine import allowed_cores
from vinci_jax.simulate.files import RawFormat
from vinci_jax.simulate.nights import simulate_nights, simulate_paper_night

OBSERVATIONS = 24
FURTHER_NIGHTS_A_CORE = 3
REPEATS = 3
ESTIMATORS = ("optimal", "paper")


def seconds(*command: object, checkout: Path = HERE) -> float:
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *map(str, command)],
        check=True,
        capture_output=True,
        **from_checkout(checkout),
    )
    return time.perf_counter() - start


def reduce_seconds(
    paths: list[Path], out: Path, estimator: str = "paper", checkout: Path = HERE
) -> float:
    shutil.rmtree(out, ignore_errors=True)
    return seconds(
        "-m", "vinci_jax", "reduce", *paths, "-o", out, "--estimator", estimator, checkout=checkout
    )


def decompress(path: Path) -> int:
    return len(ncompress.decompress(path.read_bytes()))


def compressed_nights(folder: Path) -> list[Path]:
    """Full-size nights as ESO serves them: a row a frame, as ``.Z``."""
    cores = allowed_cores()
    raw = folder / f"nights-{cores}"
    if not (raw / "truth.ecsv").exists():
        shutil.rmtree(raw, ignore_errors=True)
        count, kind = (1 + FURTHER_NIGHTS_A_CORE) * cores, RawFormat(compression="Z")
        simulate_nights(raw, count, n_observations=OBSERVATIONS, raw_format=kind, workers=cores)
    return sorted(raw.glob("2*"))


def further_night(nights: list[Path], out: Path, against: Path | None = None) -> dict[str, Timing]:
    """Milliseconds for each night beyond the first few, so that start-up does not count."""
    cores = allowed_cores()
    paths = sorted(nights[-1].iterdir())
    checkouts = {"": HERE} | ({", other checkout": against} if against else {})
    runs = {
        f"reduce, {estimator}{suffix}": (out, estimator, checkout)
        for estimator in ESTIMATORS
        for suffix, checkout in checkouts.items()
    }
    found: dict[str, list[float]] = {name: [] for name in (*runs, "ncompress alone")}
    for run in runs.values():
        reduce_seconds(nights[:cores], *run)
    with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(decompress, paths[: 4 * cores]))
        for _ in range(REPEATS):
            for name, run in runs.items():
                short, long = (reduce_seconds(each, *run) for each in (nights[:cores], nights))
                found[name].append((long - short) / (len(nights) - cores))
            start = time.perf_counter()
            list(pool.map(decompress, paths))
            found["ncompress alone"].append(time.perf_counter() - start)
    return {name: spread([1e3 * each for each in values]) for name, values in found.items()}


def start_up(folder: Path) -> dict[str, Timing]:
    """Seconds, with the kernels in the cache and the package's bytecode on disk."""
    raw = folder / "paper"
    if not (raw / "truth.ecsv").exists():
        simulate_paper_night(raw, raw_format=RawFormat(compression="Z"))
    compileall.compile_dir(Path(vinci_jax.__file__).parent, quiet=1)
    runs = {
        "paper night": lambda: reduce_seconds([raw], folder / "out"),
        "imports": lambda: seconds("-c", "import jax, astropy.io.fits"),
        "help": lambda: seconds("-m", "vinci_jax", "--help"),
    }
    return {name: spread([run() for _ in range(REPEATS + 1)][1:]) for name, run in runs.items()}


def run(folder: Path, against: Path | None = None) -> dict[str, Any]:
    nights = further_night(compressed_nights(folder), folder / "out", against)
    return {"further_night_ms": nights, "start_up_s": start_up(folder)}
