"""How much T² scatters within a set-up, beyond its errors and those of the diameters."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from vinci_jax.base.rows import Row
from vinci_jax.calibration.transfer import chi2_probability

_CERTAINTY = 0.999
_LEAST_VARIANCE = 1e-8
_FEWEST_WITNESSES, _FEWEST_FOR_TWO = 3, 5
_UNWITNESSED = 4.0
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
    """Of one set-up."""

    too_large: bool
    rest: Sequence[Point]
    """The points that it rests on."""
    star: str | None = None
    """The calibrator that was set aside."""
    file: str | None = None
    """The observation that was set aside."""


def points_by_setup(rows: Iterable[Row]) -> dict[str, list[Point]]:
    """The usable calibrator observations among a night's rows."""
    setups = defaultdict(list)
    for row in rows:
        if (t2 := row["t2"]) and t2 > 0 and row["role"] == "calibrator":
            point = Point(
                math.log(t2),
                (row["t2_err_stat"] / t2) ** 2 + _LEAST_VARIANCE,
                row["t2_err_syst"] / t2,
                row.get("star") or row["target"] or "",
                str(row["file"]),
                row["mjd"],
            )
            setups[row["band"], row.get("setup")].append(point)
    return {
        " ".join(dict.fromkeys([band, *(setup or "").split()])): sorted(points)
        for (band, setup), points in setups.items()
    }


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


def judge(points: Sequence[Point], limit: float) -> SetupScatter:
    """One spoilt observation and one bad calibrator are no fault of the night."""
    if not exceeds(points, limit):
        return SetupScatter(False, points)

    def best(options: Iterable[SetupScatter]) -> SetupScatter | None:
        # About 9 is what chance takes off χ² when the worst of many points goes.
        return min(
            options, key=lambda x: _chi2(x.rest, limit**2 / 4) - 9 * len(x.rest), default=None
        )

    whole = SetupScatter(False, points)
    singles = [*_without_a_file(whole), *_without_a_star(whole)]
    witnessed = [
        each
        for each in singles
        if _has_witnesses(each, points, _FEWEST_WITNESSES - _is_a_loss_at_an_end(each, points))
    ]
    if found := best(each for each in witnessed if not exceeds(each.rest, limit)):
        return found
    doubles = (both for each in witnessed if each.star for both in _without_a_file(each))
    found = best(each for each in doubles if _has_witnesses(each, points, _FEWEST_FOR_TWO))
    if found and not exceeds(found.rest, limit):
        return found
    excusable = any(not exceeds(each.rest, limit) for each in singles)
    return SetupScatter(not excusable or exceeds(points, limit, _UNWITNESSED), points)


def _has_witnesses(verdict: SetupScatter, points: Sequence[Point], fewest: int) -> bool:
    """A calibrator is outvoted only by two others, with half of the observations."""
    enough = len(verdict.rest) >= max(fewest, len(points) / 2)
    return enough and (verdict.star is None or len({each.star for each in verdict.rest}) > 1)


def _is_a_loss_at_an_end(verdict: SetupScatter, points: Sequence[Point]) -> bool:
    """Spoiling lowers T², and at either end it leaves the targets between the others sound."""
    lowest, times = points[0], [each.mjd for each in points]
    return verdict.file == lowest.file and lowest.mjd in (min(times), max(times))


def _without_a_file(verdict: SetupScatter) -> Iterator[SetupScatter]:
    """The points are in order of T², and only a star's highest and lowest can be its worst."""
    points = verdict.rest
    highest = {each.star: at for at, each in enumerate(points)}
    lowest = {each.star: at for at, each in reversed(list(enumerate(points)))}
    for at in sorted({*highest.values(), *lowest.values()}):
        yield verdict._replace(rest=[*points[:at], *points[at + 1 :]], file=points[at].file)


def _without_a_star(verdict: SetupScatter) -> Iterator[SetupScatter]:
    for star in dict.fromkeys(each.star for each in verdict.rest):
        if rest := [each for each in verdict.rest if each.star != star]:
            yield verdict._replace(rest=rest, star=star)


def _chi2(points: Sequence[Point], added_variance: float) -> float:
    """About the best constant, with each star's diameter free to move within its error."""
    origin = points[0].log_t2
    total = first = second = 0.0
    stars: dict[str, list[float]] = {}
    for log_t2, variance, shift, star, _, _ in points:
        weight, value = 1 / (variance + added_variance), log_t2 - origin
        total += weight
        first += weight * value
        second += weight * value * value
        sums = stars.setdefault(star, [1.0, 0.0, 0.0])
        sums[0] += weight * shift * shift
        sums[1] += weight * shift
        sums[2] += weight * shift * value
    for stiffness, lever, pull in stars.values():
        total -= lever * lever / stiffness
        first -= lever * pull / stiffness
        second -= pull * pull / stiffness
    return second - first * first / total
