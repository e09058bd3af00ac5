"""How many observations a device takes at once."""

import re
from collections import Counter

import jax

CPU_ESTIMATE_STACK = 4
"""The bootstrap is bound by reading its counts, which a stack shares."""
GPU_STACK = 8
"""Observations of 512 × 512 samples. A stack holds those of one night, which has about 24."""
GPU_BYTES_PER_SAMPLE = 240
"""Device memory for each on-source sample; ``benchmarks/a100.py`` checks that this is enough."""
FULL_SAMPLES = 512 * 512

# XLA gives the status RESOURCE_EXHAUSTED only when its own allocator fails. When cuFFT, cuBLAS or
# the driver runs out, the status is INTERNAL or UNKNOWN, and only the words tell.
_OUT_OF_MEMORY = re.compile(
    r"RESOURCE_EXHAUSTED|out[ _]of[ _]memory|_ALLOC(ATION)?_FAILED|failed to allocate"
    r"|failed to \w+ cuFFT.* (scratch allocator|work area)",
    re.IGNORECASE,
)

_halvings: Counter[jax.Device] = Counter()


def current_device() -> jax.Device:
    """The device that this thread computes on."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return (
        jax.local_devices(backend=chosen)[0]
        if chosen is None or isinstance(chosen, str)
        else chosen
    )


def on_cpu() -> bool:
    """Whether stacks should be sized for a cache rather than for thousands of threads."""
    return current_device().platform == "cpu"


def stack_size(samples: int, cpu_size: int = 1) -> int:
    """For observations of this many on-source samples. On a CPU, one already fills the cache."""
    device = current_device()
    size = cpu_size
    if not on_cpu():
        size = GPU_STACK * FULL_SAMPLES // samples
        # An eighth of the memory: four stacks are in flight, and the allocator needs slack.
        if limit := (device.memory_stats() or {}).get("bytes_limit"):
            size = min(size, limit // 8 // (GPU_BYTES_PER_SAMPLE * samples))
    return max(1, size >> _halvings[device])


def is_out_of_memory(error: BaseException) -> bool:
    """Whether a device, or one of its libraries, could not get the memory that it asked for."""
    return _OUT_OF_MEMORY.search(str(error)) is not None


def shrink(error: Exception, size: int) -> None:
    """Halve this device's stacks after it ran out of memory. Any other error is raised again."""
    if not is_out_of_memory(error):
        raise error
    if size == 1:
        raise MemoryError(f"one observation does not fit on {current_device()}") from error
    _halvings[current_device()] += 1
