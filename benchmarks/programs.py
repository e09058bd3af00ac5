"""Every compiled program of the product, with the shapes of its arguments."""

from typing import Any

import jax
import numpy as np

from vinci_jax import Config, metrics
from vinci_jax.calibration.joint import likelihood
from vinci_jax.calibration.joint.process import PRIOR
from vinci_jax.config.metrics import SHIPPED
from vinci_jax.instrument.trial import Trial
from vinci_jax.reduction.kernels import packing, pipeline
from vinci_jax.reduction.kernels.constants import make_constants
from vinci_jax.reduction.kernels.cwt import transform_stack
from vinci_jax.reduction.kernels.injection import programs as injection
from vinci_jax.reduction.kernels.measurement import Ramps
from vinci_jax.reduction.kernels.optimal import programs as optimal
from vinci_jax.reduction.kernels.stacking import Shape
from vinci_jax.reduction.planning import make_plan
from vinci_jax.reduction.records import Thresholds
from vinci_jax.research import training

Program = tuple[Any, tuple[Any, ...], dict[str, Any]]
"""The jitted function, its arguments, and its static keywords."""


def shaped(*shape: int, dtype: type = np.float32) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, dtype)


def abstract(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: shaped(*np.shape(leaf), dtype=leaf.dtype), tree)


def programs(size: int, n_scans: int = 512, n_samples: int = 512) -> dict[str, Program]:
    """As a GPU runs them, for a stack of ``size`` observations."""
    config = Config()
    constants = abstract(make_constants(make_plan("K", 0.44, n_samples, 66, config)))
    calibration = (shaped(size, 128, 4, n_samples),) * 3
    dark, kappa = jax.eval_shape(pipeline.calibrate_stack, *calibration)
    ramp = shaped(size, 2, n_samples)
    ramps = Ramps(ramp, ramp, shaped(size, n_scans, dtype=np.int32))
    raw = (shaped(size, n_scans, 4, n_samples), dark, kappa, ramps, constants)
    measured = jax.eval_shape(pipeline.measure_stack, *raw)
    scans, shape = measured.scans, Shape(n_scans, 128, n_samples)
    rows = [shaped(packing.row_length(shape))] * size
    batches, axes = (raw[0], calibration[0], dark, kappa), constants.optimal
    to_combine = (*batches, jax.eval_shape(optimal.filter_stack, *batches, axes), axes)
    backward = shaped(size, n_scans, dtype=np.bool_)
    to_search = (*jax.eval_shape(optimal.combine_stack, *to_combine), backward, ramp, axes)
    to_sum = (jax.eval_shape(optimal.search_stack, *to_search), ramp, axes)
    energies = jax.eval_shape(optimal.energy_stack, *to_sum)
    trial = Trial._make(shaped(size, *each) for each in Trial.shapes(n_scans, n_samples))
    to_make = (calibration, dark, kappa, ramps, trial, axes)
    made = jax.eval_shape(injection.make_stack, *to_make)
    stages = (to_search[0], to_sum[0], energies)
    limits = Thresholds(*[shaped()] * len(Thresholds._fields))
    counts = shaped(config.bootstrap.draws, n_scans)
    signals = (shaped(size * n_scans, 256), shaped(64, 256))
    shipped = tuple((name, getattr(metrics, name)) for name in SHIPPED)
    grid = (shaped(size, n_scans, 1), Thresholds(*[shaped(9)] * len(limits)), shaped(9, 1))
    learner = abstract(training.initial_state(5, np.random.default_rng(0)))
    examples = training.Examples(shaped(32, 512, 5), shaped(32, 512), shaped(32, 512))
    series = shaped(64, 16)
    nights = (shaped(64, len(PRIOR)), series, series)
    return {
        "calibrate": (pipeline.calibrate_stack, calibration, {}),
        "measure": (pipeline.measure_stack, raw, {}),
        "estimate": (pipeline.estimate_stack, (scans, limits, counts), {}),
        "optimal: filter": (optimal.filter_stack, (*batches, constants.optimal), {}),
        "optimal: combine": (optimal.combine_stack, to_combine, {}),
        "optimal: search": (optimal.search_stack, to_search, {}),
        "optimal: energy": (optimal.energy_stack, to_sum, {}),
        "optimal: measure": (pipeline.measure_stack_beside, (energies, *raw), {"metrics": shipped}),
        "inject: scans": (injection.make_stack, to_make, {}),
        "inject: paper's null": (injection.paper_null_stack, (*made, *raw[1:]), {}),
        "inject: optimal's null": (injection.optimal_null_stack, (*made, *stages, axes), {}),
        "rows to a stack": (packing.stack_rows, (rows,), {"shape": shape}),
        "stack to rows": (packing.measured_rows, (measured,), {}),
        "sweep": (pipeline.sweep_stack, (scans, *grid, counts), {}),
        "train": (training.training_step, (*learner, examples, shaped()), {}),
        "cwt": (transform_stack, signals, {}),
        "joint: likelihood": (likelihood.night_likelihood, (*nights, series, series), {}),
        "joint: score": (likelihood.night_score, (*nights, shaped(64, 16, 16), series), {}),
    }
