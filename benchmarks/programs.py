"""Every compiled program of the product, with the shapes of its arguments."""

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import jax
import numpy as np

from vinci_jax import Config
from vinci_jax.calibration.joint import likelihood
from vinci_jax.calibration.joint.model import PRIOR
from vinci_jax.reduction.kernels import batches, estimation, pipeline, stacking
from vinci_jax.reduction.kernels.compiling import Program
from vinci_jax.reduction.kernels.constants import make_constants
from vinci_jax.reduction.kernels.counts import CountScale
from vinci_jax.reduction.kernels.cwt import transform_stack
from vinci_jax.reduction.kernels.injection.programs import measure_trials
from vinci_jax.reduction.padding import BLOCK_SCANS
from vinci_jax.reduction.planning import make_plan
from vinci_jax.reduction.records import Thresholds
from vinci_jax.reduction.trial import Trial
from vinci_jax.research import training

Call = tuple[Any, tuple[Any, ...], dict[str, Any]]
"""A program or a jitted function, its arguments, and its static keywords."""


def shaped(*shape: int, dtype: type = np.float32) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, dtype)


def abstract(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: shaped(*np.shape(leaf), dtype=leaf.dtype), tree)


def jitted(call: Call) -> Any:
    function, _, static = call
    return (
        jax.jit(partial(function.function, **static)) if isinstance(function, Program) else function
    )


def calls_of(run: Callable[[], object]) -> dict[str, Call]:
    """The last call of each program that ``run`` makes. They are traced, and not compiled."""
    calls = {}

    def record(program: Program, *arguments: Any, **static: Any) -> Any:
        calls[program.__name__] = call = program, abstract(arguments), static
        return jax.eval_shape(jitted(call), *call[1])

    with patch.object(Program, "__call__", record):
        run()
    return calls


def programs(size: int) -> dict[str, Call]:
    """As a GPU runs them, for a stack of ``size`` observations."""
    config = Config()
    plan = make_plan("K", 0.44, 512, 66, config)
    counts = shaped(config.bootstrap.draws, BLOCK_SCANS)

    def stack(injected: bool) -> pipeline.Stack:
        on, ramp = shaped(size, BLOCK_SCANS, 4, 512), shaped(size, 2, 512)
        trial = Trial._make(shaped(size, *each) for each in Trial.shapes(BLOCK_SCANS, 512))
        ramps = batches.Ramps(ramp, ramp, shaped(size, BLOCK_SCANS, dtype=np.int32))
        calibration, scale = shaped(size, 128, 4, 512), CountScale(shaped(size, 4), shaped(size))
        return pipeline.Stack(trial if injected else on, *[calibration] * 3, ramps, scale)

    one = jax.tree.map(lambda leaf: np.asarray(leaf)[None], make_constants(plan))
    measure = pipeline.measure_stack.__wrapped__

    def run_with_views() -> None:
        constants = stacking.stack_constants([one] * size)
        measure(stack(injected=False), constants, estimator="paper", with_views=True)

    def run() -> None:
        constants = stacking.stack_constants([one] * size)
        batches.deal(shaped(size, 2 * BLOCK_SCANS))
        for estimator in ("paper", "optimal"):
            trials = stack(injected=True)
            measure_trials.__wrapped__(trials, constants, estimator=estimator)
        measured = measure(stack(injected=False), constants, estimator="optimal")
        limits = Thresholds(*[shaped()] * len(Thresholds._fields))
        estimation.estimate_stack(measured.scans, limits, counts)

    learner = abstract(training.initial_state(5, np.random.default_rng(0)))
    examples = dict.fromkeys(("mu2", "weight", "_residual", "_bound"), shaped(32, 512))
    examples |= {"kept": shaped(32, 512, dtype=bool), "inputs": shaped(32, 512, 5)}
    series = shaped(64, 16)
    nights = (shaped(64, len(PRIOR)), series, series)
    for_metrics = calls_of(run_with_views)
    return calls_of(run) | {
        "measure_block, for metrics": for_metrics["measure_block"],
        "join_blocks, for metrics": for_metrics["join_blocks"],
        "train": (training.training_step, (*learner, examples, shaped()), {}),
        "train: effects": (training.effects, (learner[0], examples), {}),
        "reweighted": (training.reweighted, (examples, shaped(32, 512)), {}),
        "cwt": (transform_stack, (shaped(size * BLOCK_SCANS, 256), shaped(64, 256)), {}),
        "joint: likelihood": (likelihood.night_likelihood, (*nights, series, series), {}),
        "joint: score": (likelihood.night_score, (*nights, shaped(64, 16, 16), series), {}),
    }
