"""A night's grade, from its calibrated rows and the scatter of their T²."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from vinci_jax.base.words import plural
from vinci_jax.calibration.transfer import chi2_about_constant, chi2_probability, expected_values
from vinci_jax.config.calibration import CalibrationSettings
from vinci_jax.schema.columns import Row
from vinci_jax.schema.status import DOUBTFUL, join_status, split_status

_CERTAINTY = 0.999
_LEAST_VARIANCE = 1e-8
_FEWEST_LEFT, _FEWEST_LEFT_AFTER_TWO = 3, 5
"""The points that must remain when a star or an observation is set aside, and when both are."""
_CHI2_PER_DROPPED_POINT = 9
"""About what chance takes off χ² when the worst of many points goes."""
_UNATTRIBUTED_FACTOR = 4.0
"""How many times the limit a scatter may be, where too few others can tell whose fault it is."""

GRADES = GOOD, FAIR, POOR = "good", "fair", "poor"
POOR_NIGHT = "poor_night"
_DOUBTFUL_CODES = DOUBTFUL - {POOR_NIGHT}

Finding = tuple[str, float, str]
"""The best grade that a finding allows, its weight within that grade, and its sentence."""
_NO_T2_WEIGHT, _UNTESTED_T2_WEIGHT = 0.1, 0.03
"""The weight of a scatter is its size, so these rank as scatters of 10% and 3%."""


class Point(NamedTuple):
    """A calibrator's T², and its errors as fractions of it."""

    log_t2: float
    variance: float
    diameter_shift: float
    star: str
    file: str
    mjd: float


class SetupScatter(NamedTuple):
    """Whether the T² of one set-up scatters too much, and what was set aside to decide that."""

    too_large: bool
    rest: Sequence[Point]
    """The points that were not set aside."""
    star: str | None = None
    """The calibrator that was set aside."""
    file: str | None = None
    """The observation that was set aside."""


def points_by_setup(rows: Iterable[Row]) -> dict[str, list[Point]]:
    """The usable calibrator observations among a night's rows."""
    setups = defaultdict(list)
    for row in rows:
        if (t2 := row["t2"]) and t2 > 0 and row["role"] == "calibrator":
            setups[row["band"], row.get("setup")].append(row)
    return {
        " ".join(dict.fromkeys([band, *(setup or "").split()])): sorted(_points(members))
        for (band, setup), members in setups.items()
    }


def _points(rows: Sequence[Row]) -> Iterator[Point]:
    """The logarithm is expanded about the expected T², so that noise keeps a mean of zero."""
    expected = expected_values([row["t2"] for row in rows], [row["t2_err_stat"] for row in rows])
    for row, t2 in zip(rows, expected, strict=True):
        yield Point(
            math.log(t2) + row["t2"] / t2 - 1,
            (row["t2_err_stat"] / t2) ** 2 + _LEAST_VARIANCE,
            row["t2_err_syst"] / row["t2"],
            row.get("star") or row["target"] or "",
            str(row["file"]),
            row["mjd"],
        )


def scatter(points: Sequence[Point]) -> float:
    """The relative error to add to each point so that χ² equals its degrees of freedom."""
    freedom = len(points) - 1
    if freedom < 1 or (chi2 := _chi2(points, 0)) <= freedom:
        return 0.0
    # 1/χ² is nearly linear in the added variance, so secants need few steps.
    last, added = (0.0, freedom / chi2), min(each.variance for each in points) * chi2 / freedom
    for _ in range(20):
        ratio = freedom / _chi2(points, added)
        if abs(ratio - 1) < 1e-3 or ratio == last[1]:
            break
        step = (1 - ratio) * (added - last[0]) / (ratio - last[1])
        last, added = (added, ratio), max(added + step, 0)
    return math.sqrt(added)


def exceeds(points: Sequence[Point], limit: float, times: float = 1) -> bool:
    """Whether the scatter is above so many times the limit, and surely above half the limit."""
    freedom = len(points) - 1
    return (
        freedom > 0
        and _chi2(points, (times * limit) ** 2) > freedom
        and chi2_probability(freedom, _chi2(points, limit**2 / 4)) > _CERTAINTY
    )


def assess_scatter(points: Sequence[Point], limit: float) -> SetupScatter:
    """Test the scatter against the limit, allowing one spoilt observation and one bad star."""
    if not exceeds(points, limit):
        return SetupScatter(False, points)

    def best(options: Iterable[SetupScatter]) -> SetupScatter | None:
        return min(
            options,
            key=lambda x: _chi2(x.rest, limit**2 / 4) - _CHI2_PER_DROPPED_POINT * len(x.rest),
            default=None,
        )

    whole = SetupScatter(False, points)
    singles = [*_without_a_file(whole), *_without_a_star(whole)]
    supported = [
        each
        for each in singles
        if _leaves_enough(each, points, _FEWEST_LEFT - _drops_lowest_at_an_end(each, points))
    ]
    if found := best(each for each in supported if not exceeds(each.rest, limit)):
        return found
    doubles = (both for each in supported if each.star for both in _without_a_file(each))
    found = best(each for each in doubles if _leaves_enough(each, points, _FEWEST_LEFT_AFTER_TWO))
    if found and not exceeds(found.rest, limit):
        return found
    one_explains_it = any(not exceeds(each.rest, limit) for each in singles)
    return SetupScatter(not one_explains_it or exceeds(points, limit, _UNATTRIBUTED_FACTOR), points)


def _leaves_enough(trial: SetupScatter, points: Sequence[Point], fewest: int) -> bool:
    """Half of the observations must remain, and two other stars if a star is set aside."""
    enough = len(trial.rest) >= max(fewest, len(points) / 2)
    return enough and (trial.star is None or len({each.star for each in trial.rest}) > 1)


def _drops_lowest_at_an_end(trial: SetupScatter, points: Sequence[Point]) -> bool:
    """Spoiling lowers T², and at either end it leaves the targets between the others sound."""
    lowest, times = points[0], [each.mjd for each in points]
    return trial.file == lowest.file and lowest.mjd in (min(times), max(times))


def _without_a_file(trial: SetupScatter) -> Iterator[SetupScatter]:
    """The points are in order of T², and only a star's highest and lowest can be its worst."""
    points = trial.rest
    highest = {each.star: at for at, each in enumerate(points)}
    lowest = {each.star: at for at, each in reversed(list(enumerate(points)))}
    for at in sorted({*highest.values(), *lowest.values()}):
        yield trial._replace(rest=[*points[:at], *points[at + 1 :]], file=points[at].file)


def _without_a_star(trial: SetupScatter) -> Iterator[SetupScatter]:
    for star in dict.fromkeys(each.star for each in trial.rest):
        if rest := [each for each in trial.rest if each.star != star]:
            yield trial._replace(rest=rest, star=star)


def _chi2(points: Sequence[Point], added_variance: float) -> float:
    return chi2_about_constant(
        (log_t2, 1 / (variance + added_variance), shift, star)
        for log_t2, variance, shift, star, _, _ in points
    )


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
