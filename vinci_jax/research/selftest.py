"""This machine's device against the NumPy reference, on simulated scans."""

import statistics
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vinci_jax.config import Config
from vinci_jax.instrument.observation import Observation
from vinci_jax.reduction.kernels import stacking
from vinci_jax.reduction.kernels.injection.scans import draw
from vinci_jax.reduction.planning import plan_for
from vinci_jax.reduction.reduce import ESTIMATORS, reduce_observations
from vinci_jax.reduction.reference.injection import make_scans
from vinci_jax.reduction.result import Reduction
from vinci_jax.research.injection.trials import Packet, injected
from vinci_jax.schema.status import BY_REFERENCE, split_status
from vinci_jax.simulate import ALPHA_CEN_A, THETA_CEN, simulate_observation

_TIMED_OBSERVATIONS = 32


class Check(NamedTuple):
    """A difference between the two backends, and how large it may be."""

    name: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        """A NaN fails."""
        return self.value <= self.limit


def observations() -> list[Observation]:
    """A bright packet, and a faint split one in scans that need padding."""
    scenes = THETA_CEN, replace(ALPHA_CEN_A, n_samples=451)
    return [simulate_observation(scene).observation for scene in scenes]


def compare(sample: Sequence[Observation]) -> list[Check]:
    """Every estimator, and the scans that ``inject`` makes, on both backends."""
    checks = []
    for estimator in ESTIMATORS:
        fast, plain = (
            reduce_observations(sample, None, each, estimator) for each in ("jax", "numpy")
        )
        for ours, theirs in zip(fast, plain, strict=True):
            label = f"{theirs.row['target']}, {estimator}: "
            checks += [each._replace(name=label + each.name) for each in _differences(ours, theirs)]
    return checks + [check for each in sample for check in _injection(each)]


def seconds_per_scan(sample: Sequence[Observation], backend: str) -> float:
    """The time after compiling, from arrays in memory to results on the host."""
    members = list(sample) * (_TIMED_OBSERVATIONS // len(sample) if backend == "jax" else 1)
    times = []
    for _ in range(4):
        start = time.perf_counter()
        reduce_observations(members, backend=backend)
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:]) / sum(len(each.on) for each in members)


def _injection(observation: Observation) -> list[Check]:
    config = Config()
    (real,) = reduce_observations([observation], config, estimator="optimal")
    trial = injected(observation, real, Packet(real.mu2, 50.0, 0.03, 0.1), 0, config)
    plan, shape = plan_for(trial, config), stacking.shape_of(trial)
    made = stacking.trial_scans(trial, plan)
    draws = draw(trial.trial.seed.astype(np.uint32), shape.n_scans, shape.n_samples)
    plain = make_scans(trial, draws, plan.optimal)
    difference = made.on[: len(plain), :, : plain.shape[2]] - plain
    name = f"{real.row['target']}, inject: rms of the scans, over the readout noise"
    return [Check(name, float(np.sqrt(np.mean(difference**2)) / real.row["readout_noise"]), 0.01)]


def _differences(ours: Reduction, theirs: Reduction) -> list[Check]:
    fast, plain = ours.scan_columns, theirs.scan_columns
    scatter = plain["mu2_white"][plain["rejection"] == 0].std()
    worst = np.abs(fast["mu2_white"] - plain["mu2_white"]).max()
    return [
        Check("reduced by the reference instead", BY_REFERENCE in split_status(ours.status), 0),
        Check("worst scan, over the scatter", float(worst / scatter), 0.01),
        Check(
            "share of masks that differ",
            float(np.mean(fast["rejection"] != plain["rejection"])),
            0.01,
        ),
        Check("μ², in σ", abs(ours.mu2 - theirs.mu2) / theirs.mu2_err, 0.2),
        Check("error bar, relative", abs(ours.mu2_err / theirs.mu2_err - 1), 0.02),
    ]
