"""Observations and their measurements as flat rows, so that each crosses to a device at once."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vinci_jax.instrument.observation import Observation
from vinci_jax.instrument.trial import Injected, Trial
from vinci_jax.reduction.kernels.batches import Ramps, fill
from vinci_jax.reduction.kernels.compiling import Program
from vinci_jax.reduction.kernels.pipeline import Stack
from vinci_jax.reduction.kernels.stacking import Shape, ramps_of
from vinci_jax.reduction.plan import Plan
from vinci_jax.reduction.records import Measured

Flat = Float[np.ndarray, " value"]


class Leaf(NamedTuple):
    """An array of ``Measured``, for one observation."""

    shape: tuple[int, ...]
    dtype: str


def row_length(shape: Shape) -> int:
    """Values in an observation's row."""
    return sum(map(math.prod, _part_shapes(shape)))


def write_row(row: Flat, observation: Observation, plan: Plan, shape: Shape) -> None:
    """With its padding."""
    on = observation.trial if isinstance(observation, Injected) else [observation.on]
    batches = observation.off, observation.beam_a, observation.beam_b
    values = np.atleast_1d(*on, *batches, *ramps_of(observation, plan))
    parts = np.atleast_1d(*_parts(row, _part_shapes(shape)))
    for part, each in zip(parts, values, strict=True):
        fill(part, each)


@partial(Program, stacked=True)
def stack_rows(rows: Sequence[Float[Array, " value"]], *, shape: Shape) -> Stack:
    """On the device, so that the host copies nothing."""
    members = (_parts(row, _part_shapes(shape)) for row in rows)
    *on, off, beam_a, beam_b, opd_um, speed, backward = map(jnp.stack, zip(*members, strict=True))
    ramps = Ramps(opd_um, speed, (backward > 0).astype(jnp.int32))
    return Stack(Trial._make(on) if shape.injected else on[0], off, beam_a, beam_b, ramps)


@partial(Program, stacked=True)
def measured_rows(measured: Measured) -> Float[Array, "obs value"]:
    """Its whole numbers are small, so float32 holds them exactly."""
    leaves = jax.tree.leaves(measured)
    return jnp.concatenate([x.reshape(len(x), -1).astype(jnp.float32) for x in leaves], axis=1)


def layout_of(measured: Measured) -> Any:
    """What ``read_measured`` needs to undo ``measured_rows``."""
    return jax.tree.map(lambda leaf: Leaf(leaf.shape[1:], leaf.dtype.name), measured)


def read_measured(row: Flat, layout: Any) -> Measured:
    """One observation's, with its padding. It shares no memory with ``row``."""
    leaves, tree = jax.tree.flatten(layout, lambda each: isinstance(each, Leaf))
    parts = _parts(row, [each.shape for each in leaves])
    return jax.tree.unflatten(
        tree, [x.astype(leaf.dtype) for x, leaf in zip(parts, leaves, strict=True)]
    )


def _part_shapes(shape: Shape) -> list[tuple[int, ...]]:
    on, calibration = ((count, 4, shape.n_samples) for count in shape[:2])
    first = Trial.shapes(shape.n_scans, shape.n_samples) if shape.injected else [on]
    return [*first, *[calibration] * 3, *[(2, shape.n_samples)] * 2, (shape.n_scans,)]


def _parts(row: Any, shapes: Sequence[tuple[int, ...]]) -> Iterator[Any]:
    start = 0
    for shape in shapes:
        yield row[start : (start := start + math.prod(shape))].reshape(shape)
