"""Observations to squared coherence factors, on either twin."""

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from types import ModuleType
from typing import NamedTuple, TypeVar

import numpy as np

from vinci_jax.base.errors import InputError
from vinci_jax.base.rows import Row
from vinci_jax.config import Config
from vinci_jax.config.methods import BACKENDS, METHOD_VERSIONS
from vinci_jax.instrument.observation import Observation
from vinci_jax.reduction.conclusion import conclude
from vinci_jax.reduction.description import describe
from vinci_jax.reduction.metric_functions import load_metrics
from vinci_jax.reduction.plan import Plan
from vinci_jax.reduction.planning import plan_for
from vinci_jax.reduction.records import Measurements, Thresholds
from vinci_jax.reduction.result import Reduction
from vinci_jax.reduction.rules import apply_rules, check_model

ESTIMATORS = tuple(METHOD_VERSIONS)

Item = TypeVar("Item")


class MeasuredBatch(NamedTuple):
    """An observation that is ready for its selection."""

    description: Row
    scans: Measurements
    metrics: dict[str, np.ndarray]
    scan_mjd: np.ndarray | None
    plan: Plan


def reduce_observations(
    observations: Iterable[Observation],
    config: Config | None = None,
    backend: str = "jax",
    estimator: str = "paper",
) -> list[Reduction]:
    """Reduce each observation, in order. A result depends on its own data and the seed alone.

    ``backend="numpy"`` runs the float64 reference. An observation with no usable fringes gives
    a result whose ``mu2`` is NaN and whose ``status`` says why.
    """
    if estimator not in ESTIMATORS:
        raise InputError(f"estimator is {estimator!r}; give {' or '.join(ESTIMATORS)}")
    settings = config or Config()
    if not isinstance(settings, Config):
        raise InputError(f"config is {config!r}; give a Config, as Config.from_toml(path) makes")
    check_model(settings, estimator)
    metrics = load_metrics(settings, backend)
    members = [observations] if isinstance(observations, Observation) else list(observations)
    if not all(isinstance(each, Observation) for each in members):
        raise InputError("observations holds something else; make them with read_observations")

    def reduce(chunk: Sequence[Observation], twin: ModuleType) -> list[Reduction]:
        plans = [plan_for(observation, settings) for observation in chunk]
        measured = twin.measure(chunk, plans, estimator, *([metrics] if metrics else []))
        batches = []
        for observation, plan, each in zip(chunk, plans, measured, strict=True):
            with np.errstate(all="ignore"):
                row = describe(observation, plan, each, settings) | {"estimator": estimator}
            batches.append(MeasuredBatch(row, each.scans, each.metrics, observation.scan_mjd, plan))
        return select(batches, twin, settings)

    return on_backend(backend, reduce, members)


def on_backend(
    backend: str,
    work: Callable[[Sequence[Item], ModuleType], list[Reduction]],
    items: Sequence[Item],
) -> list[Reduction]:
    """Give ``work`` the items with their twin: a module that has ``measure`` and ``estimate``."""
    if backend not in BACKENDS:
        raise InputError(f"backend is {backend!r}; give {' or '.join(BACKENDS)}")
    if backend == "numpy":
        from vinci_jax.reduction.reference import backend as reference

        return work(items, reference)
    from vinci_jax.reduction.kernels import stacking

    return stacking.in_chunks(lambda chunk: work(chunk, stacking), items)


def select(batches: Sequence[MeasuredBatch], twin: ModuleType, config: Config) -> list[Reduction]:
    """Cuts, weights, bootstrap and quality control."""
    reductions = []
    for estimator, run in groupby(batches, key=lambda batch: batch.description["estimator"]):
        members = list(run)
        ruled = [apply_rules(each.scans, each.metrics, config) for each in members]
        limits = Thresholds.for_estimator(config, estimator)
        estimates = twin.estimate(ruled, limits, config.bootstrap)
        for batch, scans, estimate in zip(members, ruled, estimates, strict=True):
            result = conclude(
                batch.description, scans, batch.scan_mjd, estimate, batch.plan, config
            )
            result.scan_columns.update(batch.metrics, estimator_weight=batch.scans.weight)
            reductions.append(result)
    return reductions


def device_name(backend: str) -> str:
    """What a backend computes on, in this process."""
    if backend == "numpy":
        return "CPU (NumPy reference)"
    from vinci_jax.reduction.kernels.sizing import current_device

    device = current_device()
    kind = "CPU" if device.platform == "cpu" else device.device_kind
    return f"{kind} (JAX {device.platform}:{device.id})"
