"""How much T² scatters within a set-up, beyond its errors and those of the diameters."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from vinci_jax.base.rows import Row
from vinci_jax.calibration.ratio import expected_values
from vinci_jax.calibration.transfer import chi2_about_constant, chi2_probability

_CERTAINTY = 0.999
_LEAST_VARIANCE = 1e-8
_FEWEST_LEFT, _FEWEST_LEFT_AFTER_TWO = 3, 5
"""The points that must remain when a star or an observation is set aside, and when both are."""
_CHI2_PER_DROPPED_POINT = 9
"""About what chance takes off χ² when the worst of many points goes."""
_UNATTRIBUTED_FACTOR = 4.0
"""How many times the limit a scatter may be, where too few others can tell whose fault it is."""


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
    origin = points[0].log_t2
    return chi2_about_constant(
        (log_t2 - origin, 1 / (variance + added_variance), shift, star)
        for log_t2, variance, shift, star, _, _ in points
    )
