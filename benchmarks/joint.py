"""The joint solution against the bracketing on simulated archives: errors, coverage and time."""

import argparse
import resource
import time

import numpy as np

from benchmarks.archives import DRIFTS, LOSSES, Archive, Survey, fit_rows, simulate_archive
from vinci_jax import Config
from vinci_jax.calibration.bracketing import calibrate_rows
from vinci_jax.calibration.calibrators import Calibrator, Calibrators
from vinci_jax.calibration.joint.solution import Joint, calibrate_jointly
from vinci_jax.schema.columns import Row
from vinci_jax.schema.status import is_doubtful


def listed(archive: Archive) -> Calibrators:
    return Calibrators(
        Calibrator(name, star.listed_mas, star.listed_err_mas)
        for name, star in archive.stars.items()
        if star.listed_mas
    )


def v2_pulls(archive: Archive, rows: list[Row]) -> np.ndarray:
    """Of the rows that a fit would use, spoilt or not."""
    return np.array(
        [
            (row["v2"] - truth) / np.hypot(row["v2_err_stat"], row["v2_err_syst"])
            for row, truth in zip(rows, archive.v2, strict=True)
            if row["v2"] is not None and not is_doubtful(row["status"])
        ]
    )


def target_errors(archive: Archive, rows: list[Row]) -> tuple[np.ndarray, np.ndarray]:
    """Relative errors and pulls of the fitted diameters."""
    fits = fit_rows(rows, Config())
    truth = np.array([archive.stars[fit.target].diameter_mas for fit in fits])
    offset = np.array([fit.diameter_mas for fit in fits]) - truth
    return offset / truth, offset / [np.hypot(fit.err_stat_mas, fit.err_syst_mas) for fit in fits]


def calibrator_errors(archive: Archive, joint: Joint) -> tuple[np.ndarray, ...]:
    """Relative errors as fitted and as listed, and pulls, of the single stars."""
    stars = [star for star in joint.stars if archive.stars[star["target"]].fault != "binary"]
    truth = np.array([archive.stars[star["target"]].diameter_mas for star in stars])
    fitted, given, error = (
        np.array([star[key] for star in stars]) for key in ("diameter_mas", "listed_mas", "err_mas")
    )
    return fitted / truth - 1, given / truth - 1, (fitted - truth) / error


def named(archive: Archive, joint: Joint, fault: str, fewest: int = 0) -> list[bool]:
    return [
        "variable" in star["status"] or "discrepant" in star["status"]
        for star in joint.stars
        if archive.stars[star["target"]].fault == fault and star["n_observations"] >= fewest
    ]


def study(survey: Survey, seed: int) -> dict[str, np.ndarray]:
    archive = simulate_archive(survey, seed)
    start = time.process_time()
    joint = calibrate_jointly(archive.rows, listed(archive), Config())
    seconds = time.process_time() - start
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    steps = joint.summary["K"]["steps"]
    print(f"{survey.drift} {seed}: {seconds:.1f} s of CPU, {steps} steps, peak {peak_mb:.0f} MB")
    used = [each["quantity"] for each in joint.summary["K"]["trends"] if each["used"]]
    print(f"  trends found: {', '.join(used) or 'none'}")
    bracketed = calibrate_rows(archive.rows, listed(archive), Config())
    targets, calibrators = target_errors(archive, joint.rows), calibrator_errors(archive, joint)
    return {
        "error: targets, bracketing": target_errors(archive, bracketed)[0],
        "error: targets, joint": targets[0],
        "error: calibrators, listed": calibrators[1],
        "error: calibrators, joint": calibrators[0],
        "pull: V²": v2_pulls(archive, joint.rows),
        "pull: targets": targets[1],
        "pull: calibrators": calibrators[2],
        "named: binaries seen 20 times": np.array(named(archive, joint, "binary", 20)),
        "named: wrongly listed": np.array(named(archive, joint, "listed")),
        "named: good": np.array(named(archive, joint, "")),
    }


def describe(name: str, values: np.ndarray) -> str:
    size = np.abs(values)
    if name.startswith("error"):
        return f"median {np.median(size):.3%}"
    if name.startswith("pull"):
        return f"{np.mean(size < 1):.1%} within 1σ, {np.mean(size > 3):.1%} past 3σ"
    return f"{values.sum():.0f} of {len(values)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, default=800)
    parser.add_argument("--drifts", nargs="+", choices=DRIFTS, default=DRIFTS)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    parser.add_argument("--losses", nargs="*", choices=LOSSES, help="none: the columns alone")
    options = parser.parse_args()
    stars = max(options.nights // 4, 10)
    for drift in options.drifts:
        survey = Survey(
            nights=options.nights,
            calibrators=stars,
            targets=stars,
            drift=drift,
            losses=options.losses,
        )
        runs = [study(survey, len(DRIFTS) * seed + DRIFTS.index(drift)) for seed in options.seeds]
        for name in runs[0]:
            print(f"  {name:32}{describe(name, np.concatenate([run[name] for run in runs]))}")


if __name__ == "__main__":
    main()
