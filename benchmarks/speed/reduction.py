"""The whole reduction against the NumPy reference, and each of its programs."""

from collections import defaultdict
from functools import partial
from typing import Any
from unittest.mock import patch

import jax
import numpy as np

import vinci_jax
from benchmarks.speed.timing import Timing, in_turns, timed
from vinci_jax.reduction.kernels.compiling import Program
from vinci_jax.reduction.kernels.estimation import estimate_stack
from vinci_jax.reduction.reduce import ESTIMATORS
from vinci_jax.simulate import THETA_CEN, simulate_observation

STACK_SIZES = (1, 16)
WHOLE_SIZES = (1, 4, 32)
N_SCANS = THETA_CEN.n_scans


def whole() -> dict[str, dict[int, Timing]]:
    """Through ``reduce_observations``: from arrays in memory to results on the host."""
    sample = [simulate_observation(THETA_CEN, seed).observation for seed in range(max(WHOLE_SIZES))]
    timings: dict[str, dict[int, Timing]] = {}
    for size in WHOLE_SIZES:
        reduce = partial(vinci_jax.reduce_observations, sample[:size])
        runs = {f"jax {each}": partial(reduce, estimator=each) for each in ESTIMATORS}
        if size < max(WHOLE_SIZES):  # It takes one observation at a time anyway.
            runs["numpy paper"] = partial(reduce, backend="numpy")
        for name, timing in in_turns(runs, size * N_SCANS, rounds=5).items():
            timings.setdefault(name, {})[size] = timing
    return timings


def stages() -> dict[str, dict[int, Timing]]:
    """Each program of both estimators alone, on inputs that are already on the device."""
    observation, calls, call = simulate_observation(THETA_CEN).observation, {}, Program.__call__

    def record(program: Program, *arguments: Any) -> Any:
        calls[program] = arguments
        return call(program, *arguments)

    with patch.object(Program, "__call__", record):
        for estimator in ESTIMATORS:
            vinci_jax.reduce_observations([observation], estimator=estimator)
    scans, *shared = calls.pop(estimate_stack)
    timings: dict[str, dict[int, Timing]] = defaultdict(dict)
    for size in STACK_SIZES:
        runs = [partial(each, *stacked(arguments, size)) for each, arguments in calls.items()]
        for run in [*runs, partial(estimate_stack, stacked(scans, size), *shared)]:
            timings[run.func.__name__][size] = timed(run, size * N_SCANS)
    return timings


def stacked(tree: Any, size: int) -> Any:
    return jax.device_put(jax.tree.map(lambda leaf: np.stack([leaf[0]] * size), tree))
