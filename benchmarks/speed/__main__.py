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

from benchmarks.speed import files, reduction, transforms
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


def targets(results: dict[str, Any]) -> list[dict[str, Any]]:
    """Ratios of medians, each with the most that it should be."""
    cwt = {name: each["median"] for name, each in results["transform_us"].items()}
    ours, peer = cwt.pop(transforms.OURS), min(cwt.values())
    whole = {name: each[max(each)]["median"] for name, each in results["whole_us"].items()}

    def ratio(timings: dict[str, Any], first: str, second: str) -> float:
        return timings[first]["median"] / timings[second]["median"]

    nights = results["further_night_ms"]
    listed = [
        ("whole reduction / fastest peer's one transform", whole["jax paper"] / peer, 1 / 3),
        ("whole reduction / NumPy reference", whole["jax paper"] / whole["numpy paper"], 1 / 25),
        ("cwt / fastest peer", ours / peer, 0.5),
        ("further .Z night / decompression", ratio(nights[".Z"], "reduce", "floor"), 1.4),
        ("further plain night / astropy", ratio(nights["plain"], "reduce", "astropy"), 1.5),
        ("paper night / imports", ratio(results["start_up_s"], "paper night", "imports"), 4),
    ]
    return [
        {"ratio": name, "value": value, "goal": goal, "met": value <= goal}
        for name, value, goal in listed
    ]


def plot(results: dict[str, Any]) -> Figure:
    whole = {name: each[max(each)] for name, each in results["whole_us"].items()}
    nights = {
        f"{kind}: {name}": each
        for kind, timings in results["further_night_ms"].items()
        for name, each in timings.items()
    }
    panels = {
        "One transform (µs a scan)": results["transform_us"],
        "Whole reduction (µs a scan)": whole,
        "A further night of two observations (ms)": nights,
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
        mine = [any(word in name for word in ("jax", "reduce")) for name in timings]
        bars = axes.barh(
            list(timings),
            medians,
            xerr=errors,
            color=["#0072B2" if each else "0.7" for each in mine],
        )
        axes.bar_label(bars, [f"{each:.3g}" for each in medians], padding=4)
        axes.set(xlabel=label, xlim=(0, 1.12 * max(each["most"] for each in timings.values())))
        axes.invert_yaxis()
        axes.spines[["top", "right"]].set_visible(False)
    machine = results["hardware"]
    figure.suptitle(f"{machine['processor']}, {machine['cores']} cores; JAX on {machine['device']}")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="for the results and for 1.2 GB of raw files a core"
    )
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    # This process shares a GPU with the runs that it starts.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    results = {
        "hardware": hardware(),
        "whole_us": reduction.whole(),
        "stages_us": reduction.stages(),
    }
    results |= {"transform_us": transforms.run(), **files.run(folder)}
    results["targets"] = targets(results)
    (folder / "speed.json").write_text(json.dumps(results, indent=1))
    plot(results).savefig(folder / "speed.png")
    for each in results["targets"]:
        verdict = "met" if each["met"] else "NOT met"
        print(f"{each['ratio']}: {each['value']:.3f}, goal {each['goal']:.3g}: {verdict}")


if __name__ == "__main__":
    main()
