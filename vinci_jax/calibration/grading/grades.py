"""A night's grade, from its calibrated rows."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from vinci_jax.base.rows import Row
from vinci_jax.base.status import DOUBTFUL, join_status, split_status
from vinci_jax.base.words import plural
from vinci_jax.calibration.grading.scatter import (
    Point,
    assess_scatter,
    exceeds,
    points_by_setup,
    scatter,
)
from vinci_jax.config.calibration import CalibrationSettings

GRADES = GOOD, FAIR, POOR = "good", "fair", "poor"
POOR_NIGHT = "poor_night"
_DOUBTFUL_CODES = DOUBTFUL - {POOR_NIGHT}

Finding = tuple[str, float, str]
"""The best grade that a finding allows, its weight within that grade, and its sentence."""
_NO_T2_WEIGHT, _UNTESTED_T2_WEIGHT = 0.1, 0.03
"""The weight of a scatter is its size, so these rank as scatters of 10% and 3%."""


def flag_poor_nights(rows: Sequence[Row], settings: CalibrationSettings) -> None:
    """Add ``poor_night`` to the status of every row that has a T² on such a night."""
    nights = defaultdict(list)
    for row in rows:
        if row["t2"] is not None:
            nights[row["night"]].append(row)
    for night in nights.values():
        setups = points_by_setup(night).values()
        if any(assess_scatter(points, settings.poor_scatter).too_large for points in setups):
            for row in night:
                row["status"] = join_status([*split_status(row["status"]), POOR_NIGHT])


def grade_night(rows: Sequence[Row], settings: CalibrationSettings) -> dict[str, Any]:
    """The figures and the findings of a night. `concluded` makes a grade of them."""
    kept = [row for row in rows if "excluded" not in split_status(row["status"])]
    setups = points_by_setup(kept)
    scatters = {name: scatter(points) for name, points in setups.items() if len(points) > 1}
    measured = [row for row in kept if row["mu2"] is not None]
    statuses = Counter(row["status"] for row in measured)
    figures = {
        "t2_scatter": max(scatters.values(), default=None),
        "n_observations": len(rows),
        "n_calibrators": len({each.star for points in setups.values() for each in points}),
        "n_t2": sum(map(len, setups.values())),
        "n_targets": sum(row["role"] == "science" for row in measured),
        "n_v2": sum(row["v2"] is not None for row in measured),
        "n_one_sided": sum(n for each, n in statuses.items() if "one_sided" in split_status(each)),
        "n_doubtful": sum(
            n for x, n in statuses.items() if _DOUBTFUL_CODES.intersection(split_status(x))
        ),
        "n_no_mu2": len(kept) - len(measured),
        "n_excluded": len(rows) - len(kept),
    }
    findings = []
    for name, size in scatters.items():
        where = f" in {name}" if len(setups) > 1 else ""
        findings += _scatter_findings(setups[name], size, where, settings)
    if measured:
        findings += _count_findings(figures, bool(scatters), statuses, settings.fair_share)
    elif kept or not rows:
        findings.append((POOR, 0.0, "No observation gave a μ²."))
    if excluded := figures["n_excluded"]:
        sentence = (
            f"The setting exclude takes out {excluded} of {plural(len(rows), 'observation')}."
        )
        findings.append((GOOD if kept else FAIR, 0.0, sentence))
    return figures | {"findings": findings}


def concluded(night: dict[str, Any], failed: int, settings: CalibrationSettings) -> dict[str, Any]:
    """A row of ``nights.ecsv``, given how many of the night's raw files could not be used."""
    figures: dict[str, Any] = night | {"n_failed_files": failed}
    findings = list(figures.pop("findings"))
    if failed:
        share = failed / (failed + night["n_observations"])
        sentence = f"{failed} of its inputs could not be used; problems.ecsv says why."
        findings.append((FAIR if share > settings.fair_share else GOOD, share / 10, sentence))
    findings.sort(key=lambda each: (GRADES.index(each[0]), each[1]), reverse=True)
    grade, weight, _ = findings[0]
    return figures | {
        "grade": grade,
        "severity": round(GRADES.index(grade) + min(weight / (1 + weight), 0.999), 4),
        "reasons": " ".join(sentence for *_, sentence in findings),
    }


def _scatter_findings(
    points: Sequence[Point], size: float, where: str, settings: CalibrationSettings
) -> list[Finding]:
    sentence = (
        f"T² scatters by {size:.1%} beyond its errors over {len(points)} calibrator "
        f"observations{where}"
    )
    good = (GOOD, size, f"{sentence}." if size else f"T² is steady within its errors{where}.")
    if size < min(settings.fair_scatter, settings.poor_scatter) / 2:
        return [good]
    assessed = assess_scatter(points, settings.poor_scatter)
    if assessed.too_large:
        return [(POOR, size, f"{sentence}, so the night's V² cannot be trusted.")]
    if assessed.star or assessed.file:
        culprits = [f"the calibrator {assessed.star}"] if assessed.star else []
        if assessed.file:
            culprits.append(f"the observation {assessed.file}")
        rest = f"{scatter(assessed.rest):.1%} without {' and '.join(culprits)}"
        return [(FAIR, size, f"{sentence}, but by {rest}.")]
    if exceeds(points, settings.poor_scatter):
        return [
            (
                FAIR,
                size,
                f"{sentence}; they are too few to tell if one of them or the night is bad.",
            )
        ]
    if exceeds(points, settings.fair_scatter):
        return [(FAIR, size, f"{sentence}.")]
    return [good]


def _count_findings(
    night: dict[str, Any], tested: bool, statuses: Counter[str], fair_share: float
) -> list[Finding]:
    measured, targets = statuses.total(), night["n_targets"]
    findings = []
    if not night["n_t2"]:
        findings.append((FAIR, _NO_T2_WEIGHT, "No calibrator is usable, so there is no T²."))
    elif not tested:
        sentence = "No set-up has two calibrator observations, so a change of T² would go unseen."
        findings.append((FAIR, _UNTESTED_T2_WEIGHT, sentence))
    codes = sorted(_DOUBTFUL_CODES.intersection(code for x in statuses for code in split_status(x)))
    shares = (
        (night["n_no_mu2"], measured + night["n_no_mu2"], "Observations without μ²"),
        (night["n_doubtful"], measured, f"Doubtful observations ({', '.join(codes)})"),
        (targets - night["n_v2"], targets, "Observations of targets without V²"),
        (night["n_one_sided"], targets, "Observations of targets calibrated from one side"),
    )
    return findings + [
        (FAIR, count / total / 10, f"{what}: {count} of {total}.")
        for count, total, what in shares
        if count > fair_share * total
    ]
