"""The JAX backend: observations gathered into stacks of fixed shapes and run on a device."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from vinci_jax.base.machine import allowed_cores
from vinci_jax.config.reduction import BootstrapSettings
from vinci_jax.instrument.observation import Observation
from vinci_jax.reduction.grid import local_speed
from vinci_jax.reduction.kernels import sizing
from vinci_jax.reduction.kernels.batches import Ramps, padded
from vinci_jax.reduction.kernels.compiling import Program
from vinci_jax.reduction.kernels.constants import Constants, make_constants
from vinci_jax.reduction.kernels.counts import CountScale, count_scale, in_counts
from vinci_jax.reduction.kernels.estimation import estimate_stack
from vinci_jax.reduction.kernels.injection.programs import make_blocks, measure_trials
from vinci_jax.reduction.kernels.pipeline import Stack, measure_stack, with_calibration_rescaled
from vinci_jax.reduction.kernels.sizing import current_device
from vinci_jax.reduction.padding import (
    BLOCK_SCANS,
    LEAST_CALIBRATION_SCANS,
    multiple,
    power_of_two,
)
from vinci_jax.reduction.records import Estimate, Measured, Measurements, Thresholds, Values
from vinci_jax.reduction.scan import Metrics, Scan, unpadded_scan
from vinci_jax.reduction.trial import Injected, Made, Trial
from vinci_jax.reduction.twin import Plan
from vinci_jax.reduction.weights import resampling_counts

Item = TypeVar("Item")
Result = TypeVar("Result")


class Shape(NamedTuple):
    """Of an observation once it is padded."""

    n_scans: int
    n_calibration: int
    n_samples: int
    injected: bool = False


def device_name() -> str:
    """What this thread computes on."""
    device = current_device()
    kind = "CPU" if device.platform == "cpu" else device.device_kind
    return f"{kind} (JAX {device.platform}:{device.id})"


def shape_of(observation: Observation) -> Shape:
    """One of a few, so that an archive needs few compilations."""
    longest = max(len(observation.off), len(observation.beam_a), len(observation.beam_b))
    n_scans, _, n_samples = observation.on.shape
    return Shape(
        n_scans=multiple(n_scans, BLOCK_SCANS),
        n_calibration=power_of_two(longest, LEAST_CALIBRATION_SCANS),
        n_samples=power_of_two(n_samples),
        injected=isinstance(observation, Injected),
    )


def program_sizes(plan: Plan, metrics: Metrics) -> Hashable:
    """Return what the plans of observations of one ``Shape`` must agree in to share a stack."""
    leaves = jax.tree.leaves(device_constants(plan, current_device()))
    # A metric sees no padding, so it is compiled for each size of window.
    return tuple(each.shape for each in leaves), plan.unpadded if metrics else None


def ramps_of(observation: Observation, plan: Plan) -> Ramps:
    """Before their padding."""
    opd_um, backward = observation.opd_ramps_um(), observation.scan_is_backward()
    return Ramps(opd_um, local_speed(opd_um, plan.grid), backward.astype(np.int32))


def launch(stack: Stack, plans: Sequence[Plan], estimator: str, with_views: bool) -> Measured:
    """Start the programs that measure a stack. The result stays on the device."""
    constants = [device_constants(each, current_device()) for each in plans]
    constants += constants[:1] * (len(stack.off) - len(plans))
    return (measure_trials if isinstance(stack.on, Trial) else measure_stack)(
        stack,
        stack_constants(constants) if len(constants) > 1 else constants[0],
        estimator=estimator,
        with_views=with_views,
    )


@partial(Program, stacked=True)
def stack_constants(members: Sequence[Constants]) -> Constants:
    """Each observation has its own, so that a stack can mix lengths and samplings."""
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *members)


def without_padding(measured: Measured, observation: Observation) -> Measured:
    """One observation's measurements, for its real scans and samples."""
    real = slice(len(observation.on))
    return measured._replace(
        dark=measured.dark._replace(level=measured.dark.level[:, : observation.on.shape[2]]),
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
    members = list(zip(observations, plans, strict=True))
    shapes = [(shape_of(each), program_sizes(plan, metrics)) for each, plan in members]

    def size(shape: Shape, _: Hashable) -> int:
        return sizing.stack_size(shape.n_scans * shape.n_samples)

    run = partial(_measure_stack, estimator=estimator, metrics=metrics)
    return in_stacks(members, shapes, size, run)


def view_scans(observation: Observation, plan: Plan, estimator: str) -> Scan:
    """Every scan as a metric sees it. The host cuts the padding, so no size compiles anew."""
    stack = stacked([observation], [plan], 1, shape_of(observation))
    (views,) = _members(launch(stack, [plan], estimator, with_views=True).views)
    recorded = Scan._make(each[: len(observation.on)] for each in views)
    return jax.device_put(unpadded_scan(recorded, plan.unpadded))


def trial_scans(trial: Injected, plan: Plan) -> Made:
    """Make the first block of a trial's scans, and return it in counts, to be checked."""
    stack = with_calibration_rescaled(stacked([trial], [plan], 1, shape_of(trial)))
    ((made, *_), *_) = make_blocks(stack, device_constants(plan, current_device()))
    (made,), (scale,) = _members(made), _members(stack.scale)
    on, off = (batch * scale.unit + scale.pedestal[:, None] for batch in (made.on, made.off))
    return made._replace(on=on, off=off, fringes=made.fringes * scale.unit)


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

    lengths = [(multiple(len(each.valid), BLOCK_SCANS),) for each in batches]
    return in_stacks(batches, lengths, size, run)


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
    members: Sequence[tuple[Observation, Plan]],
    size: int,
    shape: Shape,
    _: Hashable,
    estimator: str,
    metrics: Metrics,
) -> list[Measured]:
    observations, plans = zip(*members, strict=True)
    stack = stacked(observations, plans, size, shape)
    measured = launch(stack, plans, estimator, with_views=bool(metrics))
    columns = {name: metric(measured.views, plans[0].unpadded) for name, metric in metrics}
    measured = measured._replace(metrics=measured.metrics | columns, views=None)
    counted = map(in_counts, _members(measured), _members(stack.scale))
    return list(map(without_padding, counted, observations))


def stacked(
    members: Sequence[Observation], plans: Sequence[Plan], size: int, shape: Shape
) -> Stack:
    """Padded to ``size`` observations."""
    opd_um, speed, backward = zip(*map(ramps_of, members, plans), strict=True)
    ramp, calibration = (2, shape.n_samples), (shape.n_calibration, 4, shape.n_samples)
    scales = [count_scale(each) for each in members]
    scales += scales[:1] * (size - len(members))
    scale = CountScale._make(map(np.stack, zip(*scales, strict=True)))
    return Stack(
        on=_on_source(members, size, shape, scale),
        off=padded([each.off for each in members], size, *calibration),
        beam_a=padded([each.beam_a for each in members], size, *calibration),
        beam_b=padded([each.beam_b for each in members], size, *calibration),
        ramps=Ramps(
            padded(opd_um, size, *ramp),
            padded(speed, size, *ramp),
            padded(backward, size, shape.n_scans),
        ),
        scale=scale,
    )


def _on_source(
    members: Sequence[Observation], size: int, shape: Shape, scale: CountScale
) -> Values | Trial:
    trials = [each.trial for each in members if isinstance(each, Injected)]
    if not trials:
        return padded([each.on for each in members], size, shape.n_scans, 4, shape.n_samples)
    fields = zip(*trials, *trials[:1] * (size - len(trials)), strict=True)
    trial = Trial._make(
        padded(values, size, *sizes) if sizes else np.array(values, np.float32)
        for values, sizes in zip(fields, Trial.shapes(shape.n_scans, shape.n_samples), strict=True)
    )
    return trial._replace(flux=trial.flux / scale.unit[:, None])


@lru_cache(maxsize=sizing.GPU_STACK)
def device_constants(plan: Plan, device: jax.Device) -> Constants:
    """A plan's constants as a stack of one, sent to the device once."""
    return jax.device_put(jax.tree.map(lambda x: x[None], make_constants(plan)), device)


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
