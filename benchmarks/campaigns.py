"""Does the total error of a diameter hold the truth 68% of the time?

Each campaign has nights of bracketed observations of one star. The catalogue's diameters for its
three calibrators are wrong by a draw from their stated errors. By default μ² is drawn around its
true value; with ``--scans`` it is reduced from simulated scans.
"""

import argparse
import math
from dataclasses import replace

import numpy as np

from benchmarks.archives import fit_rows
from vinci_jax import Config, reduce_observations
from vinci_jax.calibration.bracketing import calibrate_rows
from vinci_jax.calibration.calibrators import Calibrator, Calibrators
from vinci_jax.instrument.disk import disk_v2
from vinci_jax.instrument.passband import passband
from vinci_jax.schema.columns import Row
from vinci_jax.simulate import THETA_CEN, simulate_observation

TARGET_MAS = 4.0
CALIBRATORS_MAS = {"C1": (2.0, 0.03), "C2": (2.6, 0.03), "C3": (3.1, 0.04)}
NIGHTS = 3
RELATIVE_ERROR = 0.006


def observe(
    name: str, diameter_mas: float, mjd: float, t2: float, scans: int, rng: np.random.Generator
) -> Row:
    if scans:
        scene = replace(
            THETA_CEN, target=name, diameter_mas=diameter_mas, mjd=mjd, t2=t2, n_scans=scans
        )
        return reduce_observations(
            [simulate_observation(scene, int(rng.integers(2**62))).observation]
        )[0].row
    baseline_m = rng.uniform(55, 66)
    mu2 = t2 * float(disk_v2(diameter_mas, baseline_m, passband("K")))
    return {
        "file": f"{name} {mjd}",
        "night": str(int(mjd)),
        "target": name,
        "mjd": mjd,
        "band": "K",
        "baseline_m": baseline_m,
        "mu2": mu2 * (1 + RELATIVE_ERROR * rng.normal()),
        "mu2_err": mu2 * RELATIVE_ERROR,
    }


def campaign(seed: int, scans: int = 0) -> tuple[float, float, float]:
    """The fitted diameter less the true one, and its statistical and systematic errors."""
    rng = np.random.default_rng(seed)
    catalogue = Calibrators(
        Calibrator(name, rng.normal(true_mas, err_mas), err_mas)
        for name, (true_mas, err_mas) in CALIBRATORS_MAS.items()
    )
    rows = []
    for night in range(NIGHTS):
        t2 = rng.uniform(0.4, 0.5)
        before, after = rng.choice(list(CALIBRATORS_MAS), 2)
        for rank, name in enumerate([str(before), "star", "star", str(after)]):
            diameter_mas = TARGET_MAS if name == "star" else CALIBRATORS_MAS[name][0]
            rows.append(observe(name, diameter_mas, 52470.04 + night + rank / 96, t2, scans, rng))
    (fit,) = fit_rows(calibrate_rows(rows, catalogue, Config()), Config(), "star")
    return fit.diameter_mas - TARGET_MAS, fit.err_stat_mas, fit.err_syst_mas


def coverage(campaigns: int, scans: int = 0) -> tuple[float, float]:
    """The share of campaigns within the total error, and within the statistical error alone."""
    miss, stat, syst = np.array([campaign(seed, scans) for seed in range(campaigns)]).T
    return float(np.mean(np.abs(miss) < np.hypot(stat, syst))), float(np.mean(np.abs(miss) < stat))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=200)
    parser.add_argument("--scans", type=int, default=0)
    arguments = parser.parse_args()
    total, stat = coverage(arguments.campaigns, arguments.scans)
    chance = math.sqrt(0.683 * 0.317 / arguments.campaigns)
    print(f"total error: {total:.1%} (68.3 ± {100 * chance:.1f}% expected)")
    print(f"statistical error alone: {stat:.1%}")


if __name__ == "__main__":
    main()
