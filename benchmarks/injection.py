"""The bias that ``inject`` foretells against the true one, on simulated observations."""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.bias import CASES
from vinci_jax import reduce_observations, research
from vinci_jax.base import machine
from vinci_jax.reduction.kernels.cache import use_compilation_cache
from vinci_jax.reduction.reduce import ESTIMATORS
from vinci_jax.simulate import simulate_observation

CHOSEN = (
    "θ Cen",
    "α Cen A, null in the band",
    "bright, Rayleigh speckle of 6 ms",
    "faint, noise correlated +0.3",
    "faint, noise correlated −0.3",
    "faint, mains lines",
    "K, 130 m of air",
    "mixed: θ Cen",
    "mixed: α Cen A",
)


def trial(case: str, seed: int) -> list[list[float]]:
    """For each estimator, over μ²: the true bias, the foretold one, the null, and their errors."""
    observation, truth = simulate_observation(CASES[case], seed)
    results = []
    for estimator in ESTIMATORS:
        (real,) = reduce_observations([observation], estimator=estimator)
        row = research.inject([observation], estimator=estimator, progress=False).filled(np.nan)[0]
        null = [row[name] / row["mu2_injected"] for name in ("null_mu2", "null_mu2_err")]
        results.append([real.mu2 / truth.mu2 - 1, row["bias"], row["bias_err"], *null])
    return results


def line(case: str, estimator: str, trials: np.ndarray) -> str:
    true, bias, bias_err, null, null_err = 100 * trials[np.isfinite(trials.sum(axis=1))].T
    means = [f"{x.mean():+.1f} ± {x.std(ddof=1) / len(x) ** 0.5:.1f}%" for x in (true, bias, null)]
    bars = [f"{bar.mean() / x.std(ddof=1):.1f}" for x, bar in ((bias, bias_err), (null, null_err))]
    return f"| {case} | `{estimator}` | {' | '.join(means)} | {', '.join(bars)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--observations", type=int, default=12, help="for each case")
    parser.add_argument("--only", default="", help="the cases with this in their name")
    arguments = parser.parse_args()
    os.environ.update(OPENBLAS_NUM_THREADS="1", PJRT_NPROC="1")
    count, spawn = arguments.observations, multiprocessing.get_context("spawn")
    print(
        "| case | estimator | true bias | foretold | null | bar / scatter |\n" + "| --- " * 6 + "|"
    )
    with ProcessPoolExecutor(machine.allowed_cores(), spawn, use_compilation_cache) as pool:
        for rank, case in enumerate(CHOSEN):
            if arguments.only in case:
                seeds = range(rank * count, (rank + 1) * count)
                trials = np.array(list(pool.map(trial, [case] * count, seeds)))
                for at, estimator in enumerate(ESTIMATORS):
                    print(line(case, estimator, trials[:, at]), flush=True)


if __name__ == "__main__":
    main()
