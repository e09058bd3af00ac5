"""Observations padded into stacks of a few fixed shapes, and run through the kernels."""

from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from vinci_jax.config import Config
from vinci_jax.config.reduction import BootstrapSettings
from vinci_jax.instrument.piezo import local_speed
from vinci_jax.instrument.resampling import resampling_counts
from vinci_jax.kernels.constants import Constants, make_constants
from vinci_jax.kernels.pipeline import Ramps, calibrate_stack, estimate_stack, measure_stack
from vinci_jax.machine import allowed_cores
from vinci_jax.observation import Observation
from vinci_jax.plan import Plan
from vinci_jax.records import Estimate, Measured, Thresholds

MIN_SCANS = 512
MIN_CALIBRATION_SCANS = 128
GPU_STACK_SAMPLES = 8 * 512 * 512

Tree = TypeVar("Tree")


class StackShape(NamedTuple):
    """Observations can share a stack when these agree."""

    plan: Plan
    n_scans: int
    n_calibration_scans: int


def padded_length(n_scans: int, least: int) -> int:
    """The next power of two, so that an archive needs only a few compiled shapes."""
    return max(least, 1 << (n_scans - 1).bit_length())


def reduce_stacks(
    observations: Sequence[Observation], plans: Sequence[Plan], config: Config
) -> list[tuple[Measured, Estimate]]:
    """Each observation's records as NumPy arrays, without their padding."""
    groups = defaultdict(list)
    for index, (observation, plan) in enumerate(zip(observations, plans, strict=True)):
        groups[stack_shape(observation, plan)].append(index)
    stacks = []
    for shape, indices in groups.items():
        size = stack_size(shape)
        stacks += [(shape, size, indices[at : at + size]) for at in range(0, len(indices), size)]

    def run(stack: tuple[StackShape, int, list[int]]) -> dict[int, tuple[Measured, Estimate]]:
        shape, size, indices = stack
        members = [observations[index] for index in indices]
        return dict(zip(indices, run_stack(members, shape, size, config), strict=True))

    results: dict[int, tuple[Measured, Estimate]] = {}
    with ThreadPoolExecutor(allowed_cores()) as threads:
        for done in threads.map(run, stacks):
            results |= done
    return [results[index] for index in range(len(observations))]


def stack_shape(observation: Observation, plan: Plan) -> StackShape:
    """The shape that an observation is padded to, which depends on nothing but itself."""
    longest = max(len(observation.off), len(observation.beam_a), len(observation.beam_b))
    return StackShape(
        plan,
        padded_length(len(observation.on), MIN_SCANS),
        padded_length(longest, MIN_CALIBRATION_SCANS),
    )


def stack_size(shape: StackShape) -> int:
    """Observations in a stack: one on a CPU, where it just fits the cache; several on a GPU."""
    if jax.default_backend() == "cpu":
        return 1
    return max(1, GPU_STACK_SAMPLES // (shape.n_scans * len(shape.plan.grid.search_taper)))


def run_stack(
    observations: Sequence[Observation], shape: StackShape, size: int, config: Config
) -> list[tuple[Measured, Estimate]]:
    """Reduce up to ``size`` observations at once."""
    off, beam_a, beam_b = (
        padded([getattr(each, name) for each in observations], size, shape.n_calibration_scans)
        for name in ("off", "beam_a", "beam_b")
    )
    dark, kappa = calibrate_stack(off, beam_a, beam_b)
    on = padded([each.on for each in observations], size, shape.n_scans)
    ramps = _stack_ramps(observations, shape, size)
    measured = measure_stack(on, dark, kappa, ramps, device_constants(shape.plan), block=None)
    counts = device_counts(shape.n_scans, config.bootstrap)
    estimate = estimate_stack(measured.scans, device_thresholds(config), counts)
    measured, estimate = jax.device_get((measured, estimate))
    return [
        (
            _member(measured, index)._replace(scans=_member(measured.scans, (index, scans))),
            _member(estimate, index)._replace(rejection=estimate.rejection[index, scans]),
        )
        for index, scans in enumerate(slice(len(each.on)) for each in observations)
    ]


def padded(arrays: Sequence[np.ndarray], size: int, length: int, fill: Any = np.nan) -> np.ndarray:
    """Stack along a new first axis. The padding is NaN, which the kernels take for a bad scan."""
    dtype = np.float32 if arrays[0].dtype.kind == "f" else arrays[0].dtype
    stack = np.empty((size, length, *arrays[0].shape[1:]), dtype)
    stack[len(arrays) :] = fill
    for slot, array in zip(stack, arrays, strict=False):
        slot[: len(array)], slot[len(array) :] = array, fill
    return stack


@lru_cache(maxsize=16)
def device_constants(plan: Plan) -> Constants:
    """A plan's constants, sent to the device once."""
    return jax.device_put(make_constants(plan))


@lru_cache(maxsize=4)
def device_counts(n_scans: int, settings: BootstrapSettings) -> jax.Array:
    """The resampling matrix, sent to the device once."""
    counts = resampling_counts(n_scans, settings.draws, settings.seed)
    return jax.device_put(counts.astype(np.float32))


@lru_cache(maxsize=4)
def device_thresholds(config: Config) -> Thresholds:
    """The selection's thresholds as traced values: changing them compiles nothing."""
    return jax.device_put(jax.tree.map(np.float32, Thresholds.from_settings(config.selection)))


def _stack_ramps(observations: Sequence[Observation], shape: StackShape, size: int) -> Ramps:
    ramps_um = [each.opd_ramps_um() for each in observations]
    backward = [each.scan_is_backward().astype(np.int32) for each in observations]
    return Ramps(
        opd_um=padded(ramps_um, size, 2),
        speed=padded([local_speed(each, shape.plan.grid) for each in ramps_um], size, 2),
        backward=padded(backward, size, shape.n_scans, fill=0),
    )


def _member(stacked: Tree, index: Any) -> Tree:
    return jax.tree.map(lambda leaf: leaf[index], stacked)
