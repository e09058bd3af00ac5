"""The NumPy backend: one observation after another."""

from collections.abc import Sequence

import numpy as np

from vinci_jax.config.reduction import BootstrapSettings
from vinci_jax.instrument.observation import Observation
from vinci_jax.reduction.records import Estimate, Measured, Measurements, Thresholds
from vinci_jax.reduction.reference import pipeline
from vinci_jax.reduction.scan import Metrics
from vinci_jax.reduction.twin import Plan, Twin, at_once


def measure(
    observations: Sequence[Observation],
    plans: Sequence[Plan],
    estimator: str = "paper",
    metrics: Metrics = (),
) -> list[Measured]:
    """Measure each observation. Only the metrics, if there are any, run on JAX."""
    results = []
    for observation, plan in zip(observations, plans, strict=True):
        measured = pipeline.measure(observation, plan, estimator)
        columns = {
            name: np.array(metric(measured.views, plan.unpadded)) for name, metric in metrics
        }
        results.append(measured._replace(metrics=columns, views=None))
    return results


def estimate(
    batches: Sequence[Measurements], limits: Thresholds, settings: BootstrapSettings
) -> list[Estimate]:
    """Selection and bootstrap of each batch."""
    return [pipeline.estimate(each, limits, settings) for each in batches]


REFERENCE = Twin("numpy", "CPU (NumPy reference)", measure, estimate, at_once)
