"""Packing, and reducing from a pack: on the CPU, and with a stand-in for a GPU."""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.commands import HERE, from_checkout
from benchmarks.speed import files
from benchmarks.speed.timing import Timing, spread
from vinci_jax.base.machine import allowed_cores

# Every process of a run loads this. A program runs once, and after that gives the same results at
# no cost. Its arrays from the host are still copied, as a GPU's driver would copy them.
STAND_IN = """
from vinci_jax.archive.workers import process

prepare = process.prepare


def prepare_device(cores, backend, index):
    prepare(cores, backend, index)
    if index is not None:
        stand_in()


process.prepare = prepare_device


def stand_in():
    import threading, jax, numpy as np
    from vinci_jax.reduction.kernels import compiling, sizing

    sizing.on_cpu, call, results = lambda: False, compiling.Program.__call__, {}
    pinned, last = np.empty(2**28, np.uint8), threading.local()

    def once(program, *arguments, **static):
        if compiling._ahead.get():
            return call(program, *arguments, **static)
        # The two single-beam files go through one program in turn, and must not share a result.
        key = program, compiling._signature(arguments, static)
        is_second, last.key = key == getattr(last, "key", None), key
        key += (is_second,)
        if key not in results:
            results[key] = jax.block_until_ready(call(program, *arguments, **static))
        for each in jax.tree.leaves(arguments):
            if isinstance(each, np.ndarray):
                pinned[: each.nbytes] = each.reshape(-1).view(np.uint8)
        return results[key]

    compiling.Program.__call__ = once
"""


def each_further_night(nights: list[Path], measure: Callable[[list[Path]], float]) -> Timing:
    """In milliseconds, as the difference between a long run and a short one."""
    few = nights[: allowed_cores()]
    measure(few)
    pairs = [(measure(few), measure(nights)) for _ in range(files.REPEATS)]
    return spread([1e3 * (long - short) / (len(nights) - len(few)) for short, long in pairs])


def pack_seconds(nights: list[Path], out: Path) -> float:
    shutil.rmtree(out, ignore_errors=True)
    return files.seconds("-m", "vinci_jax", "pack", *nights, "-o", out)


def host_seconds(nights: list[Path], out: Path, estimator: str) -> float:
    """Processor time of all a run's processes, with one stand-in for a device."""
    shutil.rmtree(out, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "sitecustomize.py").write_text(STAND_IN)
        options = from_checkout(HERE)
        options["env"] |= {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"}
        options["env"]["PYTHONPATH"] += f":{scratch}"
        command = ["reduce", *nights, "-o", out, "--estimator", estimator, "--workers", "1"]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        done = subprocess.run(
            [sys.executable, "-m", "vinci_jax", *command], capture_output=True, text=True, **options
        )
    # The stand-in may join the results of different stacks, and then some rows get no μ².
    problems = [
        x for x in done.stderr.splitlines() if x.startswith("problem:") and "No μ²" not in x
    ]
    if done.returncode > 1 or any("more in" not in each for each in problems):
        sys.exit(done.stderr)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def megabytes(folder: Path) -> float:
    return sum(each.stat().st_size for each in folder.iterdir()) / 1e6


def run(folder: Path) -> dict[str, Any]:
    raw, packed, out = files.compressed_nights(folder), folder / "packed", folder / "out"
    further = {"pack": each_further_night(raw, lambda some: pack_seconds(some, packed))}
    nights, host_ms = sorted(packed.glob("nights/2*")), {}
    for name in files.ESTIMATORS:
        further[f"reduce a pack, {name}"] = each_further_night(
            nights, lambda some, name=name: files.reduce_seconds(some, out, name)
        )
        night_ms = each_further_night(nights, lambda some, name=name: host_seconds(some, out, name))
        host_ms[name] = {key: each / files.OBSERVATIONS for key, each in night_ms.items()}
    sizes = {"raw": raw[0], "packed": nights[0], "results": out / "nights" / nights[0].name}
    return {
        "further_night_ms": further,
        "host_ms": host_ms,
        "night_mb": {name: megabytes(each) for name, each in sizes.items()},
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for 1.4 GB of raw and packed files a core")
    print(json.dumps(run(parser.parse_args().folder.resolve()), indent=1))
