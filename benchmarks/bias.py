"""Bias, scatter and error bars of both estimators, on simulated observations of known μ²."""

import argparse
import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from vinci_jax import machine, reduce_observations
from vinci_jax.reduce import ESTIMATORS
from vinci_jax.simulate import ALPHA_CEN_A, THETA_CEN, simulate_observation

CASES = {
    "θ Cen": THETA_CEN,
    "ten times brighter": replace(THETA_CEN, flux=10),
    "three times fainter": replace(THETA_CEN, flux=1 / 3),
    "α Cen A, null in the band": ALPHA_CEN_A,
    "the same at 60% of the flux": replace(ALPHA_CEN_A, flux=0.6 * ALPHA_CEN_A.flux),
    "three times the piston": replace(THETA_CEN, piston=3),
    "fast, deep injection": replace(THETA_CEN, injection_hz=15, injection_contrast=0.9),
    "10% without fringes": replace(THETA_CEN, lost_fraction=0.1),
}


def trial(case: str, seed: int) -> list[tuple[float, float]]:
    """For each estimator, μ² over the truth less 1, and the relative error bar."""
    observation, truth = simulate_observation(CASES[case], seed)
    results = [reduce_observations([observation], estimator=each)[0] for each in ESTIMATORS]
    return [(each.mu2 / truth.mu2 - 1, each.mu2_err / truth.mu2) for each in results]


def summary(trials: np.ndarray) -> dict[str, float]:
    miss, error = trials[np.isfinite(trials[:, 0])].T
    return {
        "given": len(miss) / len(trials),
        "bias": miss.mean(),
        "bias_err": miss.std(ddof=1) / len(miss) ** 0.5,
        "rms": np.sqrt(np.mean(miss**2)),
        "error_over_scatter": np.sqrt(np.mean(error**2)) / miss.std(ddof=1),
    }


def table(results: dict[str, dict[str, dict[str, float]]]) -> str:
    headings = [
        f"{each}: {figure}" for each in ESTIMATORS for figure in ("bias", "rms", "bar / scatter")
    ]
    lines = [["case", *headings], ["---"] * (len(headings) + 1)]
    for case, both in results.items():
        lines.append([case])
        for each in both.values():
            given = f" ({each['given']:.0%} given)" if each["given"] < 1 else ""
            bias = f"{100 * each['bias']:+.2f} ± {100 * each['bias_err']:.2f}%{given}"
            lines[-1] += [bias, f"{each['rms']:.2%}", f"{each['error_over_scatter']:.2f}"]
    ratios = [both["optimal"]["rms"] / both["paper"]["rms"] for both in results.values()]
    rows = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    return f"{rows}\nrms of optimal over paper, geometric mean: {np.exp(np.log(ratios).mean()):.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--observations", type=int, default=300, help="for each case")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--json", type=Path)
    arguments = parser.parse_args()
    os.environ.update(OPENBLAS_NUM_THREADS="1", PJRT_NPROC="1")
    count, results = arguments.observations, {}
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(machine.allowed_cores(), spawn) as pool:
        for rank, case in enumerate(CASES):
            seeds = (arguments.first_seed + rank * count + np.arange(count)).tolist()
            trials = np.array(list(pool.map(trial, [case] * count, seeds, chunksize=5)))
            results[case] = {each: summary(trials[:, at]) for at, each in enumerate(ESTIMATORS)}
    print(table(results))
    if arguments.json:
        arguments.json.write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
