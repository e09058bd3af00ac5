"""The JAX backend: observations gathered into stacks of fixed shapes and run on a device."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from vinci_jax.base.batch_memory import MIN_CALIBRATION_SCANS, padded_length
from vinci_jax.base.machine import allowed_cores
from vinci_jax.config.reduction import BootstrapSettings
from vinci_jax.instrument.observation import Observation
from vinci_jax.instrument.piezo import local_speed
from vinci_jax.instrument.resampling import resampling_counts
from vinci_jax.instrument.trial import Injected, Trial
from vinci_jax.reduction.kernels import sizing
from vinci_jax.reduction.kernels.constants import Constants, make_constants
from vinci_jax.reduction.kernels.injection.programs import measure_trials
from vinci_jax.reduction.kernels.measurement import Ramps
from vinci_jax.reduction.kernels.padding import padded
from vinci_jax.reduction.kernels.pipeline import (
    calibrate_stack,
    estimate_stack,
    measure_stack,
    measure_stack_beside,
    optimal_stages,
)
from vinci_jax.reduction.kernels.sizing import current_device
from vinci_jax.reduction.plan import Plan
from vinci_jax.reduction.records import Estimate, Measured, Measurements, Thresholds, Values
from vinci_jax.reduction.scan import Metrics

Item = TypeVar("Item")
Result = TypeVar("Result")


class Shape(NamedTuple):
    """Of an observation once it is padded."""

    n_scans: int
    n_calibration: int
    n_samples: int
    injected: bool = False


class Stack(NamedTuple):
    """Observations of one shape."""

    on: Values | Trial
    """The on-source scans, or the trials that they are to be made for."""
    off: Values
    beam_a: Values
    beam_b: Values
    ramps: Ramps


def device_name() -> str:
    """What this thread computes on."""
    device = current_device()
    kind = "CPU" if device.platform == "cpu" else device.device_kind
    return f"{kind} (JAX {device.platform}:{device.id})"


def shape_of(observation: Observation) -> Shape:
    """One of a few, so that an archive needs few compilations."""
    longest = max(len(observation.off), len(observation.beam_a), len(observation.beam_b))
    n_scans, _, n_samples = observation.on.shape
    lengths = padded_length(n_scans), padded_length(longest, MIN_CALIBRATION_SCANS)
    return Shape(*lengths, n_samples, isinstance(observation, Injected))


def ramps_of(observation: Observation, plan: Plan) -> Ramps:
    """Before their padding."""
    opd_um, backward = observation.opd_ramps_um(), observation.scan_is_backward()
    return Ramps(opd_um, local_speed(opd_um, plan.grid), backward.astype(np.int32))


def launch(stack: Stack, plan: Plan, estimator: str, metrics: Metrics) -> Measured:
    """Start the programs that measure a stack. The result stays on the device."""
    constants = device_constants(plan, current_device())
    batches = stack.off, stack.beam_a, stack.beam_b
    if isinstance(stack.on, Trial):
        return measure_trials(stack.on, batches, stack.ramps, constants, estimator, metrics)
    dark, kappa = calibrate_stack(*batches)
    rest = dark, kappa, stack.ramps, constants
    if estimator == "optimal":
        energies = optimal_stages(stack.on, stack.off, *rest).energies
        return measure_stack_beside(energies, stack.on, *rest, metrics)
    return measure_stack(stack.on, *rest, metrics)


def without_padding(measured: Measured, observation: Observation) -> Measured:
    """One observation's measurements, for its real scans."""
    real = slice(len(observation.on))
    return measured._replace(
        scans=Measurements._make(each[real] for each in measured.scans),
        metrics={name: each[real] for name, each in measured.metrics.items()},
    )


def in_chunks(
    function: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item]
) -> list[Result]:
    """Call ``function`` on chunks in several threads, so that host work overlaps the kernels."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    threads, size = 2, sizing.GPU_STACK
    if sizing.on_cpu():
        threads = allowed_cores()
        size = min(sizing.CPU_ESTIMATE_STACK, -(-len(items) // threads))
    chunks = [items[start : start + size] for start in range(0, len(items), size or 1)]

    def run(chunk: Sequence[Item]) -> list[Result]:
        # The caller's choice holds in its own thread only. Any other value would compile anew.
        with jax.default_device(chosen):
            return function(chunk)

    if min(threads, len(chunks)) <= 1:
        return [result for chunk in chunks for result in function(chunk)]
    with ThreadPoolExecutor(threads) as pool:
        return [result for results in pool.map(run, chunks) for result in results]


def measure(
    observations: Sequence[Observation],
    plans: Sequence[Plan],
    estimator: str = "paper",
    metrics: Metrics = (),
) -> list[Measured]:
    """Each observation's measurements as NumPy arrays, without their padding."""
    shapes = [(plan, shape_of(each)) for each, plan in zip(observations, plans, strict=True)]

    def size(_: Plan, shape: Shape) -> int:
        return sizing.stack_size(shape.n_scans * shape.n_samples)

    run = partial(_measure_stack, estimator=estimator, metrics=metrics)
    return in_stacks(observations, shapes, size, run)


def estimate(
    batches: Sequence[Measurements], limits: Thresholds, settings: BootstrapSettings
) -> list[Estimate]:
    """Selection and bootstrap of each batch."""

    def run(members: Sequence[Measurements], size: int, n_scans: int) -> list[Estimate]:
        stack = Measurements._make(padded(x, size, n_scans) for x in zip(*members, strict=True))
        counts = device_counts(n_scans, settings, current_device())
        result = _members(estimate_stack(stack, jax.tree.map(np.float32, limits), counts))
        return [
            member._replace(rejection=member.rejection[: len(each.valid)])
            for member, each in zip(result, members, strict=False)
        ]

    def size(n_scans: int) -> int:
        return sizing.stack_size(n_scans * 512, sizing.CPU_ESTIMATE_STACK)

    return in_stacks(batches, [(padded_length(len(each.valid)),) for each in batches], size, run)


def in_stacks(
    items: Sequence[Item],
    shapes: Sequence[tuple[Hashable, ...]],
    size_for: Callable[..., int],
    run: Callable[..., list[Result]],
) -> list[Result]:
    """Run items of one shape together, a stack at a time, and give the results in their order."""
    groups = defaultdict(list)
    for index, shape in enumerate(shapes):
        groups[shape].append(index)
    results: dict[int, Result] = {}
    for shape, waiting in groups.items():
        while waiting:
            size = size_for(*shape)
            try:
                done = run([items[index] for index in waiting[:size]], size, *shape)
            except (jax.errors.JaxRuntimeError, ValueError) as error:
                sizing.shrink(error, size)
                continue
            results |= zip(waiting[:size], done, strict=True)
            waiting = waiting[size:]
    return [results[index] for index in range(len(items))]


def _measure_stack(
    members: Sequence[Observation],
    size: int,
    plan: Plan,
    shape: Shape,
    estimator: str,
    metrics: Metrics,
) -> list[Measured]:
    result = _members(launch(stacked(members, size, plan, shape), plan, estimator, metrics))
    return list(map(without_padding, result, members))


def stacked(members: Sequence[Observation], size: int, plan: Plan, shape: Shape) -> Stack:
    """Padded to ``size`` observations."""
    opd_um, speed, backward = zip(*(ramps_of(each, plan) for each in members), strict=True)
    return Stack(
        on=_on_source(members, size, shape),
        off=padded([each.off for each in members], size, shape.n_calibration),
        beam_a=padded([each.beam_a for each in members], size, shape.n_calibration),
        beam_b=padded([each.beam_b for each in members], size, shape.n_calibration),
        ramps=Ramps(
            padded(opd_um, size, 2), padded(speed, size, 2), padded(backward, size, shape.n_scans)
        ),
    )


def _on_source(members: Sequence[Observation], size: int, shape: Shape) -> Values | Trial:
    trials = [each.trial for each in members if isinstance(each, Injected)]
    if not trials:
        return padded([each.on for each in members], size, shape.n_scans)
    *others, centres = zip(*trials, *trials[:1] * (size - len(trials)), strict=True)
    arrays = [np.stack(each, dtype=np.float32) for each in others]
    return Trial._make([*arrays, padded(centres, size, shape.n_scans)])


@lru_cache(maxsize=16)
def device_constants(plan: Plan, device: jax.Device) -> Constants:
    """A plan's constants, sent to the device once."""
    return jax.device_put(make_constants(plan), device)


@lru_cache(maxsize=4)
def device_counts(n_scans: int, settings: BootstrapSettings, device: jax.Device) -> jax.Array:
    """The resampling matrix, sent to the device once."""
    counts = resampling_counts(n_scans, settings.draws, settings.seed)
    return jax.device_put(counts.T.astype(np.float32, order="C"), device)


def _members(stacked: Any) -> Iterator[Any]:
    """Each observation's part of a result, on the host."""
    leaves, tree = jax.tree.flatten(stacked)
    leaves = list(map(np.asarray, leaves)) if sizing.on_cpu() else jax.device_get(leaves)
    return (jax.tree.unflatten(tree, [each[at] for each in leaves]) for at in range(len(leaves[0])))
