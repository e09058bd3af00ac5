"""The bias of V² and of a diameter when the calibrators' μ² have large errors."""

import argparse

import numpy as np

from benchmarks.archives import Survey, fit_rows, simulate_archive
from vinci_jax import Config
from vinci_jax.calibration.bracketing import calibrate_rows
from vinci_jax.calibration.calibrators import Calibrator, Calibrators
from vinci_jax.calibration.joint.solution import calibrate_jointly


def biases(error: float, nights: int, joint: bool, seed: int) -> tuple[float, float, float]:
    """The plain mean of V² over the truth, less 1; its sampling error; the diameters' mean pull."""
    survey = Survey(
        nights=nights, calibrators=20, targets=10, calibrator_err=error, spoilt=0, bad=0
    )
    archive = simulate_archive(survey, seed)
    exact = Calibrators(
        Calibrator(name, star.diameter_mas, 1e-3)
        for name, star in archive.stars.items()
        if star.listed_mas
    )
    given = archive.rows, exact, Config()
    rows = calibrate_jointly(*given).rows if joint else calibrate_rows(*given)
    ratios = np.array([row["v2"] or np.nan for row in rows]) / archive.v2
    ratios = np.where(archive.v2 > 0.05, ratios, np.nan).reshape(nights, -1)
    nightly = np.nanmean(ratios[np.isfinite(ratios).any(axis=1)], axis=1)
    fits = fit_rows(rows, Config())
    offsets = [fit.diameter_mas - archive.stars[fit.target].diameter_mas for fit in fits]
    pull = np.mean(np.divide(offsets, [fit.err_stat_mas for fit in fits]))
    return nightly.mean() - 1, nightly.std() / np.sqrt(len(nightly)), pull


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, default=400)
    nights = parser.parse_args().nights
    for seed, error in enumerate((0.05, 0.1, 0.2)):
        for joint in (False, True):
            v2, v2_err, pull = biases(error, nights, joint, seed)
            name = "joint" if joint else "bracketed"
            print(f"{error:.0%} {name}: V² {v2:+.2%} ± {v2_err:.2%}, diameters {pull:+.1f}σ")


if __name__ == "__main__":
    main()
