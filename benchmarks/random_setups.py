"""The JAX kernels against the NumPy reference on random set-ups, under three compiler settings.

A set-up is a simulated observation with a random length, sampling, count of scans, brightness,
pedestal and unit of the counts. Its seed decides all of it.
"""

import argparse
import json
import multiprocessing
import os
import pickle
import tempfile
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import xxhash

from vinci_jax import Config, Observation
from vinci_jax.base import machine
from vinci_jax.reduction.checking import compare_with_reference
from vinci_jax.reduction.records import Measured
from vinci_jax.reduction.reduce import ESTIMATORS, concluded, estimate_on, reduce_on, twin_for
from vinci_jax.reduction.reference import pipeline
from vinci_jax.reduction.twin import Plan
from vinci_jax.schema.status import BY_REFERENCE, split_status
from vinci_jax.simulate import ALPHA_CEN_A, THETA_CEN, simulate_observation

COMPILER_SETTINGS = {
    "default": {},
    "optimisations off": {
        "JAX_DISABLE_MOST_OPTIMIZATIONS": "true",
        "XLA_FLAGS": "--xla_disable_hlo_passes=algsimp",
    },
    "fast math": {"XLA_FLAGS": "--xla_cpu_enable_fast_math=true"},
}
"""The environment variables of each."""

CLOSE_SIGMA = 0.05
_WAVELENGTH_UM = {"K": 2.19, "H": 1.64}


class Agreement(NamedTuple):
    """How the twins compare on one set-up, with one estimator."""

    seed: int
    estimator: str
    sigmas: float
    """The difference in μ² over its error: 0 if neither twin gives a μ², infinite if only one."""
    has_mu2: bool
    stood_in: bool
    """The kernels gave a value that is not finite, so the reference took their place."""
    alarmed: bool
    """The check of a run would have stopped at this observation."""


def random_observation(
    seed: int,
    lengths: tuple[int, int] = (200, 1024),
    samples_per_fringe: tuple[float, float] = (3.2, 8.5),
    scans: tuple[int, int] = (30, 1100),
    calibration_scans: tuple[int, int] = (20, 200),
) -> Observation:
    """Simulate the set-up of this seed, with sizes in the given ranges."""
    rng = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def sometimes(value: float) -> float:
        return value if rng.random() < 0.25 else 0.0

    in_h = replace(THETA_CEN, band="H", diameter_mas=2.0)
    star = (THETA_CEN, THETA_CEN, ALPHA_CEN_A, in_h)[rng.integers(4)]
    scene = replace(
        star,
        n_samples=round(between(*lengths)),
        opd_step_um=_WAVELENGTH_UM[star.band] / between(*samples_per_fringe),
        n_scans=round(between(*scans)),
        n_calibration_scans=round(between(*calibration_scans)),
        flux=star.flux * between(0.25, 100),
        triangular=bool(rng.integers(2)),
        lost_fraction=sometimes(rng.uniform(0, 0.3)),
        delay_m=sometimes(rng.uniform(-60, 60)),
        noise_correlation=sometimes(rng.uniform(-0.3, 0.3)),
        speckle_ms=sometimes(between(6, 60)),
    )
    observation = simulate_observation(scene, seed).observation
    pedestals = between(10, 60_000) * rng.uniform(0.8, 1, (4, 1))
    unit = between(1e-9, 1e9) if rng.random() < 0.5 else 1.0
    has_gaps = rng.random() < 0.25
    batches = {}
    for name in ("on", "off", "beam_a", "beam_b"):
        batches[name] = ((getattr(observation, name) + pedestals) * unit).astype(np.float32)
        if has_gaps:
            batches[name][tuple(rng.integers(batches[name].shape))] = np.nan
    return replace(observation, **batches)


def compare_twins(seed: int, **ranges: tuple[float, float]) -> list[Agreement]:
    """Reduce one set-up with both twins and both estimators."""
    observation, config, twin = random_observation(seed, **ranges), Config(), twin_for("jax")
    agreements = []
    for estimator in ESTIMATORS:
        (estimated,) = estimate_on(twin, [observation], config, estimator)
        (fast,) = concluded([estimated], config)
        (plain,) = reduce_on(twin_for("numpy"), [observation], config, estimator)
        has_mu2 = bool(np.isfinite(plain.mu2))
        sigmas = abs(fast.mu2 - plain.mu2) / plain.mu2_err
        if np.isnan(sigmas):
            sigmas = np.inf if has_mu2 or np.isfinite(fast.mu2) else 0.0
        stood_in = BY_REFERENCE in split_status(fast.status)
        alarmed = not compare_with_reference(twin, observation, estimated, config).agrees
        agreements.append(Agreement(seed, estimator, float(sigmas), has_mu2, stood_in, alarmed))
    return agreements


def start_worker(folder: Path) -> None:
    """Keep the reference's measurements in ``folder``, since every setting asks for them twice."""
    from vinci_jax.reduction.kernels.cache import use_compilation_cache

    machine.limit_cores(1)
    machine.keep_freed_memory()
    use_compilation_cache()
    measure = pipeline.measure

    def remembered(observation: Observation, plan: Plan, estimator: str) -> Measured:
        path = folder / f"{xxhash.xxh3_128_hexdigest(observation.on.tobytes())}-{estimator}"
        if not path.exists():
            measured = measure(observation, plan, estimator)._replace(views=None)
            path.write_bytes(pickle.dumps(measured))
        return pickle.loads(path.read_bytes())

    pipeline.measure = remembered


def compare_under(
    setting: str,
    seeds: Iterable[int],
    folder: Path,
    processes: int = 1,
    **ranges: tuple[float, float],
) -> list[Agreement]:
    """Compare the twins in new processes, since XLA reads its flags only once."""
    environment = COMPILER_SETTINGS[setting] | {"OPENBLAS_NUM_THREADS": "1", "PJRT_NPROC": "1"}
    spawn = multiprocessing.get_context("spawn")
    with (
        patch.dict(os.environ, environment),
        ProcessPoolExecutor(processes, spawn, start_worker, (folder,)) as pool,
    ):
        futures = [pool.submit(compare_twins, seed, **ranges) for seed in seeds]
        return [agreement for future in futures for agreement in future.result()]


def table_row(setting: str, estimator: str, agreements: Sequence[Agreement]) -> str:
    own = [each for each in agreements if each.estimator == estimator]
    sigmas = np.array([each.sigmas for each in own])
    cells = (
        setting,
        estimator,
        sum(each.has_mu2 for each in own),
        f"{np.mean(sigmas <= CLOSE_SIGMA):.1%}",
        f"{np.median(sigmas):.0e}σ",
        f"{sigmas.max():.2g}σ",
        sum(each.stood_in for each in own),
        sum(each.alarmed for each in own),
    )
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--setups", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", choices=COMPILER_SETTINGS, help="one compiler setting")
    parser.add_argument("--json", type=Path)
    arguments = parser.parse_args()
    seeds, results = range(arguments.first_seed, arguments.first_seed + arguments.setups), {}
    print(
        f"| compiler | estimator | with a μ² | within {CLOSE_SIGMA}σ | median | worst "
        "| stood in | alarms |\n" + "| --- " * 8 + "|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for setting in [arguments.only] if arguments.only else COMPILER_SETTINGS:
            results[setting] = compare_under(setting, seeds, Path(folder), machine.allowed_cores())
            for estimator in ESTIMATORS:
                print(table_row(setting, estimator, results[setting]), flush=True)
    if arguments.json:
        arguments.json.write_text(json.dumps(results))


if __name__ == "__main__":
    main()
