"""Every compiled program of the product, with the shapes of its arguments."""

from typing import Any

import jax
import numpy as np

from vinci_jax import Config
from vinci_jax.kernels import pipeline
from vinci_jax.kernels.constants import make_constants
from vinci_jax.kernels.cwt import transform_stack
from vinci_jax.plan import make_plan
from vinci_jax.records import Thresholds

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
    ramps = pipeline.Ramps(ramp, ramp, shaped(size, n_scans, dtype=np.int32))
    raw = (shaped(size, n_scans, 4, n_samples), dark, kappa, ramps, constants)
    scans = jax.eval_shape(pipeline.measure_stack, *raw).scans
    limits = Thresholds(*[shaped()] * len(Thresholds._fields))
    counts = shaped(config.bootstrap.draws, n_scans)
    signals = (shaped(size * n_scans, 256), shaped(64, 256))
    return {
        "calibrate": (pipeline.calibrate_stack, calibration, {}),
        "measure": (pipeline.measure_stack, raw, {}),
        "estimate": (pipeline.estimate_stack, (scans, limits, counts), {}),
        "cwt": (transform_stack, signals, {}),
    }
