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
import numpy as np
from astropy.io import fits

import vinci_jax
from benchmarks.speed.timing import Timing, spread
from vinci_jax.base.machine import allowed_cores
from vinci_jax.simulate.files import RawFormat
from vinci_jax.simulate.nights import simulate_nights, simulate_paper_night

NIGHTS_A_CORE = {"none": 24, "Z": 12}
REPEATS = 3


def seconds(*command: object) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *map(str, command)], check=True, capture_output=True)
    return time.perf_counter() - start


def reduce_seconds(paths: list[Path], out: Path) -> float:
    shutil.rmtree(out, ignore_errors=True)
    return seconds("-m", "vinci_jax", "reduce", *paths, "-o", out)


def read_only(path: Path) -> int:
    content = path.read_bytes()
    return len(ncompress.decompress(content) if path.suffix == ".Z" else content)


def astropy_load(path: Path) -> list[np.ndarray]:
    with fits.open(path, memmap=False) as hdus:
        data = hdus["IMAGING_DATA"].data
        return [data[name].astype(data[name].dtype.newbyteorder("=")) for name in data.names]


def further_night(folder: Path, compression: str) -> dict[str, Timing]:
    """Milliseconds for each night beyond the first few, so that start-up does not count."""
    cores, raw = allowed_cores(), folder / f"{compression}-{allowed_cores()}"
    few, more = 2 * cores, NIGHTS_A_CORE[compression] * cores
    if not (raw / "truth.ecsv").exists():
        shutil.rmtree(raw, ignore_errors=True)
        raw_format = RawFormat(compression=compression)
        simulate_nights(raw, few + more, n_observations=2, raw_format=raw_format, workers=cores)
    nights = sorted(raw.glob("2*"))
    paths = [path for night in nights[few:] for path in night.iterdir()]
    found: dict[str, list[float]] = {"reduce": [], "floor": []}
    reduce_seconds(nights[:few], folder / "out")
    with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(read_only, paths[: 8 * cores]))
        for _ in range(REPEATS):
            short, long = (reduce_seconds(each, folder / "out") for each in (nights[:few], nights))
            found["reduce"].append(long - short)
            start = time.perf_counter()
            list(pool.map(read_only, paths))
            found["floor"].append(time.perf_counter() - start)
            if compression == "none":
                start = time.perf_counter()
                for path in paths:
                    astropy_load(path)
                found.setdefault("astropy", []).append(time.perf_counter() - start)
    return {name: spread([1e3 * each / more for each in values]) for name, values in found.items()}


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


def run(folder: Path) -> dict[str, Any]:
    nights = {"plain": further_night(folder, "none"), ".Z": further_night(folder, "Z")}
    return {"further_night_ms": nights, "start_up_s": start_up(folder)}
