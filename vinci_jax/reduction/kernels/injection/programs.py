"""The compiled programs of a stack of trials. The scans that they make never leave the device."""

from functools import partial

import jax
import jax.numpy as jnp

from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.instrument.trial import Made, Trial
from vinci_jax.reduction.kernels import pipeline
from vinci_jax.reduction.kernels.constants import Constants
from vinci_jax.reduction.kernels.injection import null, scans
from vinci_jax.reduction.kernels.kappa import Batch
from vinci_jax.reduction.kernels.measurement import Ramps
from vinci_jax.reduction.records import Dark, Kappa, Measured
from vinci_jax.reduction.scan import Metrics

Batches = tuple[Batch, Batch, Batch]


@jax.jit
@partial(jax.vmap, in_axes=(0, 0, 0, 0, 0, None))
def make_stack(
    batches: Batches, dark: Dark, kappa: Kappa, ramps: Ramps, trial: Trial, grid: OptimalGrid
) -> tuple[Made, jax.Array]:
    """Each trial's scans, and the samples at their packets."""
    draws = scans.draw(trial.seed, len(trial.centre), len(grid.taper))
    made = scans.make_scans(batches, dark, kappa, ramps, trial, draws, grid)
    return made, scans.packet_centres(trial)


paper_null_stack = jax.jit(jax.vmap(null.by_paper, in_axes=(0, 0, 0, 0, 0, None)))
optimal_null_stack = jax.jit(jax.vmap(null.by_optimal, in_axes=(0, 0, 0, 0, 0, None)))


def measure_trials(
    trial: Trial,
    batches: Batches,
    ramps: Ramps,
    constants: Constants,
    estimator: str,
    metrics: Metrics,
) -> Measured:
    """As for real scans. The null, and where each scan came from, stand among the metrics."""
    calibration = pipeline.calibrate_stack(*batches)
    made, centre = make_stack(batches, *calibration, ramps, trial, constants.optimal)
    dark, kappa = pipeline.calibrate_stack(made.off, *batches[1:])
    rest = dark, kappa, ramps, constants
    if estimator == "optimal":
        stages = pipeline.optimal_stages(made.on, made.off, *rest)
        measured = pipeline.measure_stack_beside(stages.energies, made.on, *rest, metrics)
        nulls = optimal_null_stack(made, centre, *stages, constants.optimal)
    else:
        measured = pipeline.measure_stack(made.on, *rest, metrics)
        nulls = paper_null_stack(made, centre, *rest)
    origins = {
        "sources": jnp.swapaxes(made.sources, 1, 2),
        "photon_err": jnp.broadcast_to(made.photon_err[:, None], centre.shape),
    }
    return measured._replace(metrics=measured.metrics | nulls._asdict() | origins)
