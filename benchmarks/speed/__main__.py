"""Run every contender in one go; write ``speed.json`` and ``speed.png``."""

import argparse
import json
import os
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
from matplotlib.figure import Figure

from benchmarks.speed import decoder, files, nights, packed, reduction, shapes, transforms
from vinci_jax.base.machine import allowed_cores

PACKAGES = (
    "vinci-jax",
    "jax",
    "numpy",
    "scipy",
    "astropy",
    "ncompress",
    "ssqueezepy",
    "fcwt",
    "pywavelets",
)


def hardware() -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(": ")[2] for line in lines if line.startswith("model name"))
    return {
        "processor": next(names, platform.processor()),
        "cores": allowed_cores(),
        "device": jax.devices()[0].device_kind,
        "versions": {"python": platform.python_version()}
        | {each: version(each) for each in PACKAGES},
    }


def ratios(results: dict[str, Any]) -> dict[str, float]:
    """Of medians from this one run, so that they carry over to another machine."""

    def ratio(timings: dict[str, Any], first: str, second: str) -> float:
        return timings[first]["median"] / timings[second]["median"]

    whole = {name: each[max(each)] for name, each in results["whole_us"].items()}
    in_memory, memory = whole | results["transform_us"], results["memory_mb"]
    further = results["further_night_ms"]
    others = {"ncompress alone": "ncompress alone", "other checkout": "reduce, {}, other checkout"}
    of_further_nights = {
        f"further .Z night, {estimator} / {label}": ratio(further, f"reduce, {estimator}", name)
        for estimator in files.ESTIMATORS
        for label, pattern in others.items()
        if (name := pattern.format(estimator)) in further
    }
    return {
        **shapes.ratios(results["shapes"]),
        **of_further_nights,
        **{
            f"further packed night, {each} / ncompress alone": ratio(
                further, f"reduce a pack, {each}", "ncompress alone"
            )
            for each in files.ESTIMATORS
        },
        "packing / reducing with paper": ratio(further, "pack", "reduce, paper"),
        "our decoder / ncompress, in speed": ratio(results["decoder"], "ours", "ncompress"),
        "one night, two cores / one": ratio(results["one_night_ms"], "2 cores", "1 cores"),
        "memory, 240 observations / 24": memory["240 observations"] / memory["24 observations"],
        "reduction / blocked scipy.fft": ratio(
            in_memory, "jax paper", "scipy.fft, blocked by hand"
        ),
        "NumPy reference / reduction": ratio(in_memory, "numpy paper", "jax paper"),
        "optimal / paper": ratio(in_memory, "jax optimal", "jax paper"),
        "paper night / imports": ratio(results["start_up_s"], "paper night", "imports"),
    }


def plot(results: dict[str, Any]) -> Figure:
    whole = {name: each[max(each)] for name, each in results["whole_us"].items()}
    panels = {
        "A further night of 24 observations (ms)": results["further_night_ms"],
        "Whole reduction (µs a scan)": whole,
        "One transform (µs a scan)": results["transform_us"],
    }
    figure = Figure(figsize=(7, 6), dpi=110, layout="constrained")
    heights = [len(each) for each in panels.values()]
    for axes, (label, timings) in zip(
        figure.subplots(3, height_ratios=heights), panels.items(), strict=True
    ):
        medians = [each["median"] for each in timings.values()]
        errors = [
            [abs(each[end] - each["median"]) for each in timings.values()]
            for end in ("least", "most")
        ]
        mine = [any(word in name for word in ("jax", "reduce", "pack")) for name in timings]
        bars = axes.barh(
            list(timings),
            medians,
            xerr=errors,
            color=["#0072B2" if each else "0.7" for each in mine],
        )
        axes.bar_label(bars, [f"{float(f'{each:.3g}'):g}" for each in medians], padding=4)
        axes.set(xlabel=label, xlim=(0, 1.12 * max(each["most"] for each in timings.values())))
        axes.invert_yaxis()
        axes.spines[["top", "right"]].set_visible(False)
    machine = results["hardware"]
    figure.suptitle(f"{machine['processor']}, {machine['cores']} cores; JAX on {machine['device']}")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder",
        type=Path,
        help="for the results and for 1.4 GB of raw and packed files a core, and 2 GB more",
    )
    parser.add_argument(
        "--against", type=Path, metavar="CHECKOUT", help="also time the commands of this one"
    )
    arguments = parser.parse_args()
    folder, against = arguments.folder.resolve(), arguments.against
    folder.mkdir(parents=True, exist_ok=True)
    # This process shares a GPU with the runs that it starts.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    results = {
        "hardware": hardware(),
        "whole_us": reduction.whole(),
        "stages_us": reduction.stages(),
    }
    results |= {"transform_us": transforms.run(), **files.run(folder, against)}
    from_packs = packed.run(folder)
    results["further_night_ms"] |= from_packs.pop("further_night_ms")
    results |= from_packs
    results["shapes"] = shapes.run(folder, against)
    night = files.compressed_nights(folder)[0]
    results |= nights.run(night, folder)
    results |= {"decoder": decoder.run(sorted(night.iterdir())[:8])}
    results["ratios"] = ratios(results)
    (folder / "speed.json").write_text(json.dumps(results, indent=1))
    plot(results).savefig(folder / "speed.png")
    for name, value in results["ratios"].items():
        print(f"{name}: {value:.3f}")
    for name, each in results["host_ms"].items():
        print(f"host time with a simulated device, {name}: {each['median']:.1f} ms an observation")


if __name__ == "__main__":
    main()
