"""How often a sound simulated night is graded poor, and how often a bad one is."""

import argparse
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.archives import Archive, Survey, simulate_archive
from vinci_jax import Config
from vinci_jax.calibration.bracketing import calibrate_rows
from vinci_jax.calibration.calibrators import Calibrator, Calibrators
from vinci_jax.calibration.grades import GRADES, concluded, grade_night
from vinci_jax.calibration.joint.solution import calibrate_jointly
from vinci_jax.schema.columns import Row

Fault = Callable[[np.ndarray, np.random.Generator], np.ndarray]
"""The factors on T², given the share of the night that has gone by at each observation."""

FAULTS: dict[str, Fault] = {
    "scatter of 40%": lambda at, rng: rng.lognormal(0, 0.4, len(at)),
    "scatter of 20%": lambda at, rng: rng.lognormal(0, 0.2, len(at)),
    "scatter of 10%": lambda at, rng: rng.lognormal(0, 0.1, len(at)),
    "a fall of 40% at midnight": lambda at, rng: np.where(at > 0.5, 0.6, 1),
    "a fall of 20% at midnight": lambda at, rng: np.where(at > 0.5, 0.8, 1),
    "a fall of 30% for the last third": lambda at, rng: np.where(at > 2 / 3, 0.7, 1),
    "half of the rows lose 10 to 50%": lambda at, rng: (
        1 - rng.permutation(at > 0.5) * rng.uniform(0.1, 0.5, len(at))
    ),
}
SOUND = {
    "smooth drift": {},
    "steps": {"drift": "steps"},
    "random walk": {"drift": "walk"},
    "two frame rates": {"slow": 0.3},
    **{f"{count // 2} calibrator observations": {"per_night": count} for count in (12, 8, 6, 4, 2)},
}
_ONE_BAD_IN = 4


def graded(archive: Archive, joint: bool = False) -> dict[str, str]:
    """Each night's grade."""
    config = Config()
    listed = Calibrators(
        Calibrator(name, star.listed_mas, star.listed_err_mas)
        for name, star in archive.stars.items()
        if star.listed_mas
    )
    if joint:
        rows = calibrate_jointly(archive.rows, listed, config).rows
    else:
        rows = calibrate_rows(archive.rows, listed, config)
    settings = config.calibration
    return {
        name: concluded(grade_night(night, settings), 0, settings)["grade"]
        for name, night in by_night(rows).items()
    }


def by_night(rows: Sequence[Row]) -> dict[str, list[Row]]:
    nights = defaultdict(list)
    for row in rows:
        nights[row["night"]].append(row)
    return nights


def caught(survey: Survey, seed: int, joint: bool = False) -> dict[str, float]:
    """The share of the nights with each fault that are poor, in an archive of mostly sound ones."""
    archive, rng = simulate_archive(survey, seed), np.random.default_rng(seed)
    nights, names = by_night(archive.rows), list(FAULTS)
    spoilt = list(nights)[::_ONE_BAD_IN] if joint else list(nights)
    faults = {night: names[rank % len(names)] for rank, night in enumerate(spoilt)}
    at = (np.arange(survey.per_night) + 0.75) / survey.per_night
    for night, fault in faults.items():
        for row, factor in zip(nights[night], FAULTS[fault](at, rng).tolist(), strict=True):
            row["mu2"], row["mu2_err"] = row["mu2"] * factor, row["mu2_err"] * factor
    grades = graded(archive, joint)
    return {
        name: float(np.mean([grades[x] == "poor" for x, fault in faults.items() if fault == name]))
        for name in names
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, default=800)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--joint", action="store_true", help="in place of the bracketing")
    parser.add_argument("--only", nargs="+", choices=[*SOUND, "bad"], default=[*SOUND, "bad"])
    given = parser.parse_args()
    for name in (each for each in SOUND if each in given.only):
        archive = simulate_archive(Survey(nights=given.nights, **SOUND[name]), given.seed)
        counts = Counter(graded(archive, given.joint).values())
        shares = ", ".join(f"{counts[grade] / given.nights:.1%} {grade}" for grade in GRADES)
        print(f"sound, {name}: {shares}", flush=True)
    for count in ((24,) if given.joint else (24, 8, 4)) * ("bad" in given.only):
        survey = Survey(nights=given.nights, per_night=count)
        for name, share in caught(survey, given.seed, given.joint).items():
            print(f"{count // 2} calibrator observations, {name}: {share:.0%} poor", flush=True)


if __name__ == "__main__":
    main()
