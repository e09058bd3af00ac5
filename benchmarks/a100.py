"""Compile the kernels for an A100 on a machine without one. Nothing is run.

Needs the ``cuda13`` extra: ``make a100``. Gives each program's device memory, kernel count, loops,
and XLA's count of its operations and bytes.
"""

import json
import os
import re
import sys
from typing import Any

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
import numpy as np
from jax.experimental import topologies

from benchmarks.programs import Call, jitted, programs
from vinci_jax.reduction.kernels import sizing

REDUCTION = ("calibrate", "locate_block", "trim_block", "measure_block", "join_blocks")
REDUCTION += ("rescale", "estimate_stack")
OTHERS = ("deal", "train", "cwt", "joint: likelihood", "joint: score")
"""The programs that never run beside those of a default stack."""
MEMORY_LIMIT = 8e9
ARCHIVE_SCANS = 1e7
FLOAT32_PER_S = 19.5e12
LAUNCH_S = 5e-6
PCIE_BYTES_PER_S = 12e9
"""Half of PCIe 4 × 16, as is usual from memory that is not pinned."""
A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 85_100_068_864,
    "memory_bandwidth": 2_039_040_000_000,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "thread_dim_limit_x": 1024,
    "thread_dim_limit_y": 1024,
    "thread_dim_limit_z": 64,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
}


def placement() -> jax.sharding.Sharding:
    """On a device that is only described."""
    figures = " ".join(f"{name}: {value}" for name, value in A100.items())
    description = (
        'platform_name: "CUDA" device_description_str: "A100" '
        f"gpu_device_info {{ cuda_compute_capability {{ major: 8 }} {figures} }}"
    )
    jax.devices()
    topology = topologies.get_topology_desc(
        "a100", "cuda", target_config=description, topology="1x1x1"
    )
    mesh = jax.sharding.Mesh(np.array(topology.devices), "gpu")
    return jax.NamedSharding(mesh, jax.P())


def compile_figures(program: Call, where: jax.sharding.Sharding) -> dict[str, Any]:
    function, arguments = jitted(program), program[1]
    placed = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=where), arguments
    )
    compiled = function.lower(*placed).compile()
    memory, text = compiled.memory_analysis(), compiled.as_text()
    entry = text[text.index("\nENTRY ") :]
    # Counted before fusion, so every intermediate is taken to go through the device's memory.
    cost = function.lower(*arguments).cost_analysis()
    return {
        "operations": cost.get("flops", 0),
        "bytes_moved": cost["bytes accessed"],
        "input_bytes": memory.argument_size_in_bytes,
        "output_bytes": memory.output_size_in_bytes,
        "memory_bytes": memory.argument_size_in_bytes
        + memory.output_size_in_bytes
        + memory.temp_size_in_bytes,
        "kernels": len(re.findall(r" (?:fusion|custom-call|fft|sort)\(", entry)),
        "loops": text.count(" while("),
    }


def estimate(stack: dict[str, dict[str, Any]], size: int) -> dict[str, float]:
    """Seconds for ten million scans, from data-sheet speeds. An estimate, not a measurement."""
    stacks = ARCHIVE_SCANS / (500 * size)

    def total(figure: str) -> float:
        return stacks * sum(stack[name][figure] for name in REDUCTION)

    raw_bytes = stacks * (stack["calibrate"]["input_bytes"] + stack["locate_block"]["input_bytes"])
    # The rescaled counts stay on the device.
    result_bytes = total("output_bytes") - stacks * stack["rescale"]["output_bytes"]
    return {
        "arithmetic": total("operations") / FLOAT32_PER_S,
        "device memory": total("bytes_moved") / A100["memory_bandwidth"],
        "launches": total("kernels") * LAUNCH_S,
        "PCIe": (raw_bytes + result_bytes) / PCIE_BYTES_PER_S,
    }


def main() -> None:
    where = placement()
    size = sizing.GPU_STACK
    default = {name: compile_figures(program, where) for name, program in programs(size).items()}
    seconds = estimate(default, size)
    print(
        json.dumps({"jax": jax.__version__, "programs": default, "estimate_s": seconds}, indent=1)
    )
    limits = ", ".join(f"{name} {value:.2g} s" for name, value in seconds.items())
    print(f"estimated, for ten million scans: {limits}", file=sys.stderr)
    for name, each in default.items():
        cells = f"{each['memory_bytes'] / 1e6:.0f} MB, {each['kernels']} kernels"
        print(f"{name}, for a stack of {size}: {cells}", file=sys.stderr)
    # Every program's results are taken to stay, and the largest one's temporaries to be in use.
    members = [each for name, each in default.items() if name not in OTHERS]
    needed = sum(each["output_bytes"] for each in members)
    # The three calibration batches are rescaled too.
    needed += default["calibrate"]["input_bytes"]
    needed += max(each["memory_bytes"] - each["output_bytes"] for each in members)
    allowed = sizing.GPU_BYTES_PER_SAMPLE * sizing.GPU_STACK * sizing.FULL_SAMPLES
    print(
        f"the default stack needs {needed / 1e6:.0f} MB of {allowed / 1e6:.0f} MB", file=sys.stderr
    )
    if needed > min(allowed, MEMORY_LIMIT):
        sys.exit("the default stack needs more memory than kernels/sizing.py allows for")
    if looping := [name for name, each in default.items() if each["loops"]]:
        sys.exit(f"sequential loops in: {', '.join(looping)}")


if __name__ == "__main__":
    main()
