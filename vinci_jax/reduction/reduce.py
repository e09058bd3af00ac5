"""Observations to squared coherence factors, on either twin.

A value that is not finite may be a failure of the kernels, but a dead signal gives one too. So
``reduce`` asks the reference, and only if that does better was the failure the kernels' own.
"""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from vinci_jax.base.devices import start_jax
from vinci_jax.base.errors import InputError
from vinci_jax.config import Config
from vinci_jax.config.methods import BACKENDS, METHOD_VERSIONS
from vinci_jax.instrument.observation import Observation
from vinci_jax.reduction.conclusion import conclude, describe, plain
from vinci_jax.reduction.detector import measure_detector
from vinci_jax.reduction.metric_functions import load_metrics
from vinci_jax.reduction.planning import plan_for, plan_for_row
from vinci_jax.reduction.records import Estimate, Measured, Measurements, Thresholds
from vinci_jax.reduction.result import Reduction
from vinci_jax.reduction.rules import apply_rules, check_model
from vinci_jax.reduction.scan import Metrics
from vinci_jax.reduction.trial import Injected
from vinci_jax.reduction.twin import Twin
from vinci_jax.schema.columns import Row
from vinci_jax.schema.status import BY_REFERENCE, join_status, split_status

_MAY_BE_INFINITE = ("photometry_snr", "peak_snr")
"""They divide by the noise, which a simulated scan may lack."""

ESTIMATORS = tuple(METHOD_VERSIONS)


def count_failures(measured: Measured) -> int:
    """Count the values that are not finite, of the batch and of its complete scans with light."""
    scans = measured.scans
    lit = scans.valid & ~(scans.weight <= 0)
    columns = (values for name, values in scans._asdict().items() if name not in _MAY_BE_INFINITE)
    in_scans = sum(np.count_nonzero(~np.isfinite(values[lit])) for values in columns)
    return int(in_scans) + count_batch_failures(measured)


def count_batch_failures(measured: Measured) -> int:
    """Count the values of the dark, κ, the flux and the corrections that are not finite."""
    fields = (*measured.dark, *measured.kappa, measured.flux, *(measured.corrections or ()))
    return sum(int(np.count_nonzero(~np.isfinite(values))) for values in fields)


def has_failed(estimate: Estimate) -> bool:
    """Tell whether kept scans gave no μ² or no error. A few draws may hold no scan by chance."""
    is_finite = np.isfinite(estimate.mu2) and np.isfinite(estimate.draws).mean() > 0.5
    return bool(not is_finite and (estimate.rejection == 0).any())


class MeasuredBatch(NamedTuple):
    """An observation that is ready for its selection."""

    description: Row
    scans: Measurements
    metrics: dict[str, np.ndarray]
    scan_mjd: np.ndarray | None


class EstimatedBatch(NamedTuple):
    """An observation that needs no more kernels, only its row."""

    batch: MeasuredBatch
    ruled: Measurements
    """Its scans with the cuts and weights of the metrics."""
    estimate: Estimate


def reduce_observations(
    observations: Iterable[Observation],
    config: Config | None = None,
    backend: str = "jax",
    estimator: str = "paper",
) -> list[Reduction]:
    """Measure μ² of observations in memory, and return a ``Reduction`` for each, in order.

    ``observations`` come from ``read_observations``, ``Observation.from_arrays`` or the simulator.
    ``config`` holds the settings, and the defaults are used without it. ``estimator`` is
    ``"paper"`` or ``"optimal"``. ``backend`` is ``"jax"``, or ``"numpy"`` for the slow float64
    reference.

    Nothing is calibrated or written. A result depends only on its own data and the settings, which
    include the seed. An observation with no usable fringes gives a result whose ``mu2`` is NaN and
    whose ``status`` says why.
    """
    settings = checked_settings(config, estimator)
    members = [observations] if isinstance(observations, Observation) else list(observations)
    if not all(isinstance(each, Observation) for each in members):
        raise InputError("observations holds something else; make them with read_observations")
    return reduce_on(twin_for(backend), members, settings, estimator)


def checked_settings(config: Config | None, estimator: str) -> Config:
    """The settings, or the defaults, once both arguments are known to be sound."""
    if estimator not in ESTIMATORS:
        raise InputError(f"estimator is {estimator!r}; give {' or '.join(ESTIMATORS)}")
    settings = config or Config()
    if not isinstance(settings, Config):
        raise InputError(f"config is {config!r}; give a Config, as Config.from_toml(path) makes")
    return settings


def reduce_on(
    twin: Twin, observations: Sequence[Observation], config: Config, estimator: str
) -> list[Reduction]:
    """``reduce_observations``, with arguments that are known to be sound."""
    return concluded(estimate_on(twin, observations, config, estimator), config)


def estimate_on(
    twin: Twin, observations: Sequence[Observation], config: Config, estimator: str
) -> list[EstimatedBatch]:
    """Do all of the reduction that runs on the twin."""
    check_model(config, estimator)
    metrics = load_metrics(config, twin.backend)

    def reduce(chunk: Sequence[Observation]) -> list[EstimatedBatch]:
        return select(measure_on(twin, chunk, config, estimator, metrics), twin, config)

    estimated = twin.in_chunks(reduce, observations)
    if twin.check and not any(isinstance(each, Injected) for each in observations):
        twin.check(observations, estimated, config)
    return estimated


def measure_on(
    twin: Twin,
    observations: Sequence[Observation],
    config: Config,
    estimator: str,
    metrics: Metrics = (),
) -> list[MeasuredBatch]:
    """Measure the scans of each observation. Where the kernels fail, the reference stands in."""
    plans = [plan_for(observation, config) for observation in observations]
    results, batches = twin.measure(observations, plans, estimator, metrics), []
    for observation, plan, measured in zip(observations, plans, results, strict=True):
        stood_in = False
        if isinstance(observation, Injected):  # Its light has not passed the detector.
            measured = measured._replace(moments=None)
        elif twin.backend != "numpy" and (n_failures := count_failures(measured)):
            (again,) = twin_for("numpy").measure([observation], [plan], estimator, metrics)
            if count_failures(again) < n_failures:
                measured, stood_in = again, not count_batch_failures(again)
        with np.errstate(all="ignore"):
            detector, scans = measure_detector(measured, estimator)
            row = describe(observation, plan, measured, config) | {"estimator": estimator}
        row |= plain(detector._asdict())
        batch = MeasuredBatch(row, scans, measured.metrics, observation.scan_mjd)
        batches.append(_marked(batch) if stood_in else batch)
    return batches


def _marked(batch: MeasuredBatch) -> MeasuredBatch:
    """Record in a batch's status that the reference stood in."""
    status = join_status([*split_status(batch.description["status"]), BY_REFERENCE])
    return batch._replace(description=batch.description | {"status": status})


def twin_for(backend: str) -> Twin:
    """In this process. Only the one that is asked for is imported."""
    if backend not in BACKENDS:
        raise InputError(f"backend is {backend!r}; give {' or '.join(BACKENDS)}")
    if backend == "numpy":
        from vinci_jax.reduction.reference.backend import REFERENCE

        return REFERENCE
    from vinci_jax.reduction.kernels import stacking

    start_jax()
    return Twin(
        "jax", stacking.device_name(), stacking.measure, stacking.estimate, stacking.in_chunks
    )


def select(batches: Sequence[MeasuredBatch], twin: Twin, config: Config) -> list[EstimatedBatch]:
    """Cut, weight and bootstrap. Where the kernels fail, the reference stands in."""
    estimated: list[EstimatedBatch] = []
    for estimator, run in groupby(batches, key=lambda batch: batch.description["estimator"]):
        members = list(run)
        ruled = [apply_rules(each.scans, each.metrics, config) for each in members]
        limits = Thresholds.for_estimator(config, estimator)
        estimates = twin.estimate(ruled, limits, config.bootstrap)
        for batch, scans, estimate in zip(members, ruled, estimates, strict=True):
            if twin.backend != "numpy" and has_failed(estimate):
                (again,) = twin_for("numpy").estimate([scans], limits, config.bootstrap)
                if not has_failed(again):
                    batch, estimate = _marked(batch), again
            estimated.append(EstimatedBatch(batch, scans, estimate))
    return estimated


def concluded(estimated: Sequence[EstimatedBatch], config: Config) -> list[Reduction]:
    """Errors, geometry and quality control."""
    reductions = []
    for batch, scans, estimate in estimated:
        plan = plan_for_row(batch.description, config)
        result = conclude(batch.description, scans, batch.scan_mjd, estimate, plan, config)
        result.scan_columns.update(batch.metrics, estimator_weight=batch.scans.weight)
        reductions.append(result)
    return reductions
