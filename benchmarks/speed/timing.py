"""How everything in the suite is timed."""

import statistics
import time
from collections.abc import Callable, Mapping

import jax

Timing = dict[str, float]
# BLAS and OpenMP threads spin for a while after a call, and would slow the next contender.
_SETTLE_S = 0.2


def timed(function: Callable[[], object], count: float, repeats: int = 5) -> Timing:
    """Microseconds for each of ``count`` items: the median and range of warm calls.

    ``compile_s`` is what the first call took beyond a warm one.
    """
    time.sleep(_SETTLE_S)
    seconds = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        jax.block_until_ready(function())
        seconds.append(time.perf_counter() - start)
    first, *warm = seconds
    return spread([each / count * 1e6 for each in warm]) | {
        "compile_s": max(first - statistics.median(warm), 0)
    }


def in_turns(
    functions: Mapping[str, Callable[[], object]], count: float, rounds: int
) -> dict[str, Timing]:
    """Time each in turn, round after round, so that a busy moment slows them all alike."""
    found = [
        {name: timed(each, count, 1) for name, each in functions.items()} for _ in range(rounds)
    ]
    return {
        name: spread([each[name]["median"] for each in found]) | {"compile_s": first["compile_s"]}
        for name, first in found[0].items()
    }


def spread(values: list[float]) -> Timing:
    return {"median": statistics.median(values), "least": min(values), "most": max(values)}
