"""Observations to squared coherence factors, on either twin."""

from collections.abc import Iterable, Sequence

import numpy as np

from vinci_jax.config import Config
from vinci_jax.errors import InputError
from vinci_jax.observation import Observation
from vinci_jax.plan import Plan, plan_for
from vinci_jax.records import Estimate, Measured, Thresholds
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
    plans = [plan_for(observation, config) for observation in members]
    records = (_on_jax if backend == "jax" else _on_numpy)(members, plans, config)
    reductions = []
    for observation, plan, (measured, estimate) in zip(members, plans, records, strict=True):
        with np.errstate(all="ignore"):
            row = describe(observation, plan, measured, config) | {"estimator": estimator}
        reductions.append(
            conclude(row, measured.scans, observation.scan_mjd, estimate, plan, config)
        )
    return reductions


def _on_jax(
    observations: Sequence[Observation], plans: Sequence[Plan], config: Config
) -> list[tuple[Measured, Estimate]]:
    from vinci_jax.kernels.stacking import reduce_stacks

    return reduce_stacks(observations, plans, config)


def _on_numpy(
    observations: Sequence[Observation], plans: Sequence[Plan], config: Config
) -> list[tuple[Measured, Estimate]]:
    from vinci_jax.reference.pipeline import estimate, measure

    limits = Thresholds.from_settings(config.selection)
    measured = map(measure, observations, plans)
    return [(each, estimate(each.scans, limits, config.bootstrap)) for each in measured]


def device_name(backend: str) -> str:
    """What a backend computes on, in this process."""
    if backend == "numpy":
        return "CPU (NumPy reference)"
    import jax

    device = jax.config.jax_default_device or jax.devices()[0]
    kind = "CPU" if device.platform == "cpu" else device.device_kind
    return f"{kind} (JAX {device.platform}:{device.id})"
