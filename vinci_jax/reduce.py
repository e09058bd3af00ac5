"""Observations to squared coherence factors, on either twin."""

from collections.abc import Iterable, Sequence
from types import ModuleType

import numpy as np

from vinci_jax.config import Config
from vinci_jax.errors import InputError
from vinci_jax.observation import Observation
from vinci_jax.plan import Plan, plan_for
from vinci_jax.records import Thresholds
from vinci_jax.results.conclusion import conclude
from vinci_jax.results.description import describe
from vinci_jax.results.reduction import Reduction

BACKENDS = ("jax", "numpy")
ESTIMATORS = ("paper",)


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
    if backend not in BACKENDS:
        raise InputError(f"backend is {backend!r}; give {' or '.join(BACKENDS)}")
    if estimator not in ESTIMATORS:
        raise InputError(f"estimator is {estimator!r}; give {' or '.join(ESTIMATORS)}")
    config = config or Config()
    members = [observations] if isinstance(observations, Observation) else list(observations)
    work = [(observation, plan_for(observation, config)) for observation in members]
    if backend == "numpy":
        from vinci_jax.reference import backend as reference

        return _reduce(work, reference, config, estimator)
    from vinci_jax.kernels import stacking

    return stacking.in_chunks(lambda chunk: _reduce(chunk, stacking, config, estimator), work)


def _reduce(
    work: Sequence[tuple[Observation, Plan]], twin: ModuleType, config: Config, estimator: str
) -> list[Reduction]:
    """A twin is a module with ``measure`` and ``estimate``."""
    observations, plans = [each[0] for each in work], [each[1] for each in work]
    measured = twin.measure(observations, plans)
    limits = Thresholds.from_settings(config.selection)
    estimates = twin.estimate([each.scans for each in measured], limits, config.bootstrap)
    reductions = []
    for (observation, plan), batch, estimate in zip(work, measured, estimates, strict=True):
        with np.errstate(all="ignore"):
            row = describe(observation, plan, batch, config) | {"estimator": estimator}
        reductions.append(conclude(row, batch.scans, observation.scan_mjd, estimate, plan, config))
    return reductions


def device_name(backend: str) -> str:
    """What a backend computes on, in this process."""
    if backend == "numpy":
        return "CPU (NumPy reference)"
    from vinci_jax.kernels.sizing import current_device

    device = current_device()
    kind = "CPU" if device.platform == "cpu" else device.device_kind
    return f"{kind} (JAX {device.platform}:{device.id})"
