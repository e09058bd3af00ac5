"""Bias, scatter and error bars of both estimators, on simulated observations of known μ²."""

import argparse
import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from vinci_jax import reduce_observations
from vinci_jax.base import machine
from vinci_jax.reduction.kernels.cache import use_compilation_cache
from vinci_jax.reduction.reduce import ESTIMATORS
from vinci_jax.schema.status import is_doubtful
from vinci_jax.simulate import ALPHA_CEN_A, THETA_CEN, simulate_observation

FAINT = replace(THETA_CEN, flux=1 / 3)
BRIGHT = replace(THETA_CEN, flux=10)
IN_H = replace(THETA_CEN, band="H", diameter_mas=2.0)
VIBRATION = ((0.08, 96.0),)
LINES = {"noise_lines": ((1.0, 50.0), (0.5, 150.0), (0.3, 300.0)), "line_phases": "changing"}

CASES = {
    "θ Cen": THETA_CEN,
    "ten times brighter": BRIGHT,
    "three times fainter": FAINT,
    "α Cen A, null in the band": ALPHA_CEN_A,
    "the same at 60% of the flux": replace(ALPHA_CEN_A, flux=0.6 * ALPHA_CEN_A.flux),
    "three times the piston": replace(THETA_CEN, piston=3),
    "fast, deep injection": replace(THETA_CEN, injection_hz=15, injection_contrast=0.9),
    "10% without fringes": replace(THETA_CEN, lost_fraction=0.1),
    "K, 130 m of air": replace(THETA_CEN, delay_m=130),
    "H, 55 m of air": replace(IN_H, delay_m=55),
    "80 nm of vibration at 96 Hz": replace(THETA_CEN, vibrations=VIBRATION),
    "faint, noise correlated +0.3": replace(FAINT, noise_correlation=0.3),
    "faint, noise correlated −0.3": replace(FAINT, noise_correlation=-0.3),
    "faint, mains lines": replace(FAINT, **LINES),
    "bright, Rayleigh speckle of 6 ms": replace(BRIGHT, speckle_ms=6),
    "α Cen A at half flux, 20% without fringes": replace(
        ALPHA_CEN_A, flux=0.5 * ALPHA_CEN_A.flux, lost_fraction=0.2
    ),
    "mixed: θ Cen": replace(
        THETA_CEN,
        delay_m=100,
        vibrations=VIBRATION,
        noise_correlation=0.3,
        speckle_ms=20,
        speckle_steady=0.5,
        lost_fraction=0.05,
        triangular=True,
        **LINES,
    ),
    "mixed: α Cen A": replace(
        ALPHA_CEN_A,
        delay_m=80,
        vibrations=((0.08, 48.0),),
        noise_correlation=-0.3,
        coloured_photon_noise=True,
        lost_fraction=0.1,
        **LINES,
    ),
    "mixed: H": replace(
        IN_H, delay_m=-110, band_rounding=0.3, vibrations=((0.1, 45.0),), noise_correlation=0.2
    ),
}
CASES |= {
    "257 samples, faint": replace(FAINT, n_samples=257),
    "301 samples at 3.85 a fringe": replace(THETA_CEN, n_samples=301, opd_step_um=0.567),
    "341 samples, faint, mains lines": replace(FAINT, n_samples=341, **LINES),
    "449 samples, α Cen A": replace(ALPHA_CEN_A, n_samples=449),
    "H, 385 samples at 4 a fringe": replace(IN_H, n_samples=385, opd_step_um=0.394, delay_m=55),
    "mixed: θ Cen, 700 scans of 619 samples at 6 a fringe": replace(
        CASES["mixed: θ Cen"], n_scans=700, n_samples=619, opd_step_um=0.364
    ),
    "1000 scans, α Cen A at half flux, 20% without fringes": replace(
        CASES["α Cen A at half flux, 20% without fringes"], n_scans=1000
    ),
}
DIM = replace(THETA_CEN, flux=0.4)
CASES |= {
    "detector: ten times brighter, 2% from linear": replace(BRIGHT, bend_per_adu=0.02 / 630),
    "detector: dark levels rise by 0.3 ADU": replace(DIM, dark_drift_adu=(0.1, 0.2, 0.3)),
    "detector: 0.3 ADU through the fibres": replace(DIM, background_adu=(0.1, 0.2, 0.3)),
    "detector: dark levels jump by 0.3 ADU": replace(DIM, dark_drift_adu=(0.0, 0.0, 0.3)),
    "detector: a background that turns": replace(DIM, background_adu=(0.2, 0.1, -0.2)),
}


def trial(case: str, seed: int) -> list[tuple[float, float, bool]]:
    """For each estimator: μ² over the truth less 1, its relative error, and if it is doubtful."""
    observation, truth = simulate_observation(CASES[case], seed)
    results = [reduce_observations([observation], estimator=each)[0] for each in ESTIMATORS]
    return [(x.mu2 / truth.mu2 - 1, x.mu2_err / truth.mu2, is_doubtful(x.status)) for x in results]


def summary(trials: np.ndarray) -> dict[str, float]:
    miss, error, doubtful = trials[np.isfinite(trials[:, 0])].T
    return {
        "given": len(miss) / len(trials),
        "bias": miss.mean(),
        "bias_err": miss.std(ddof=1) / len(miss) ** 0.5,
        "rms": np.sqrt(np.mean(miss**2)),
        "error_over_scatter": np.sqrt(np.mean(error**2)) / miss.std(ddof=1),
        "flagged": doubtful.mean(),
        "silent": np.sum((np.abs(miss) > 3 * error) & (doubtful == 0)) / len(trials),
    }


def table(results: dict[str, dict[str, dict[str, float]]], estimator: str) -> str:
    lines = [[estimator, "bias", "rms", "bar / scatter", "flagged", "silent"], ["---"] * 6]
    for case, both in results.items():
        each = both[estimator]
        given = f" ({each['given']:.0%} given)" if each["given"] < 1 else ""
        bias = f"{100 * each['bias']:+.2f} ± {100 * each['bias_err']:.2f}%{given}"
        lines.append([case, bias, f"{each['rms']:.2%}", f"{each['error_over_scatter']:.2f}"])
        lines[-1] += [f"{each['flagged']:.0%}", f"{each['silent']:.1%}"]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--observations", type=int, default=300, help="for each case")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", default="", help="the cases with this in their name")
    parser.add_argument("--json", type=Path)
    arguments = parser.parse_args()
    os.environ.update(OPENBLAS_NUM_THREADS="1", PJRT_NPROC="1")
    count, results = arguments.observations, {}
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(machine.allowed_cores(), spawn, use_compilation_cache) as pool:
        for rank, case in enumerate(CASES):
            if arguments.only not in case:
                continue
            seeds = (arguments.first_seed + rank * count + np.arange(count)).tolist()
            trials = np.array(list(pool.map(trial, [case] * count, seeds, chunksize=5)))
            results[case] = {each: summary(trials[:, at]) for at, each in enumerate(ESTIMATORS)}
    print(*(table(results, each) for each in reversed(ESTIMATORS)), sep="\n")
    if arguments.json:
        arguments.json.write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
