"""Do the diameters' errors cover a loss with flux that the calibrators barely show, or not at all?

Each case is a set of archives in which the targets are brighter than their calibrators.
"""

import argparse
import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.archives import Survey, fit_rows, simulate_archive
from benchmarks.joint import listed
from vinci_jax import Config
from vinci_jax.calibration.joint.solution import calibrate_jointly

BRIGHTER = (5, 10, 20, 30)
FLUX_LOSSES = (0.001, 0.002, 0.003, 0.005, 0.008)


class Outcome(NamedTuple):
    """Of one archive. Each array has a value for each target."""

    pulls: np.ndarray
    relative_errors: np.ndarray
    flagged: np.ndarray
    """Whether the diameter carries ``outside_trend``."""
    detected: bool


def solve(survey: Survey, seed: int, trends: bool = True) -> Outcome:
    """Calibrate one simulated archive jointly, and compare its diameters with the truth."""
    archive, config = simulate_archive(survey, seed), Config()
    config = replace(config, calibration=replace(config.calibration, trends=trends))
    joint = calibrate_jointly(archive.rows, listed(archive), config)
    fits = fit_rows(joint.rows, config)
    truth = np.array([archive.stars[fit.target].diameter_mas for fit in fits])
    errors = np.array([np.hypot(fit.err_stat_mas, fit.err_syst_mas) for fit in fits])
    return Outcome(
        pulls=([fit.diameter_mas for fit in fits] - truth) / errors,
        relative_errors=errors / truth,
        flagged=np.array(["outside_trend" in fit.flags for fit in fits]),
        detected=any(trend["used"] for trend in joint.summary["K"]["trends"]),
    )


def describe(case: str, outcomes: list[Outcome]) -> None:
    pulls, errors, flagged, detected = map(np.hstack, zip(*outcomes, strict=True))
    print(
        f"{case}: a trend found in {detected.sum()} of {len(outcomes)} archives; of {len(pulls)} "
        f"diameters, {np.mean(np.abs(pulls) < 1):.0%} within 1σ, {np.mean(np.abs(pulls) > 3):.1%} "
        f"past 3σ, {flagged.mean():.0%} flagged; median error {np.median(errors):.3%}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, default=100)
    parser.add_argument("--like", type=int, default=10, help="archives of like stars, without loss")
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    like = Survey(nights=options.nights, calibrators=30, targets=30, losses=())
    cases = enumerate(itertools.product(BRIGHTER, FLUX_LOSSES), options.first_seed)
    bright = [solve(replace(like, brighter=x, flux_loss=loss), seed) for seed, (x, loss) in cases]
    for rank, times in enumerate(BRIGHTER):
        describe(f"{times} times brighter", bright[rank * len(FLUX_LOSSES) :][: len(FLUX_LOSSES)])
    describe("all of these", bright)
    seeds = range(options.first_seed, options.first_seed + options.like)
    allowed, ignored = ([solve(like, seed, trends) for seed in seeds] for trends in (True, False))
    describe("like stars, no loss", allowed)
    describe("the same with --no-trends", ignored)
    growth = [a.relative_errors / b.relative_errors for a, b in zip(allowed, ignored, strict=True)]
    median, most = np.quantile(np.hstack(growth) - 1, [0.5, 0.9])
    print(f"their errors grow by a median of {median:.1%}, and nine in ten by under {most:.1%}")


if __name__ == "__main__":
    main()
