"""Which points belong to which star, and why some cannot be used."""

from collections import Counter
from collections.abc import Iterable, Sequence

from vinci_jax.base.errors import InputError
from vinci_jax.base.rows import Row, number
from vinci_jax.base.status import MEANINGS, NO_MU2, NO_V2, split_status
from vinci_jax.calibration.stars.grouping import Star, choose_stars, identified, stars_in
from vinci_jax.config import Config
from vinci_jax.fitting.points import Datum, datum_from_row
from vinci_jax.fitting.statement import UNKNOWN, Statements


def stars_of(rows: Iterable[Row], config: Config) -> dict[str, Star]:
    """`stars_in`, with the settings that the rows were calibrated with."""
    return stars_in(rows, config.calibration.match_radius_arcsec)


def measured_stars(stars: dict[str, Star], target: str | None) -> list[Star]:
    """`choose_stars`. If none of them has a V², say why."""
    if not any(stars):
        raise InputError("no row names its target; fill in the target column")
    chosen = choose_stars(stars, target)
    if all(number(row, "v2") is None for star in chosen for row in star.rows):
        raise InputError("nothing to fit. " + " ".join(map(_why_no_v2, chosen[:10])))
    return chosen


def data_of(
    star: Star, config: Config, origin: str = "", statements: Statements | None = None
) -> list[Datum]:
    """A point for each of its rows that has a V²."""
    measured = (row for row in identified(star) if number(row, "v2") is not None)
    return [
        datum_from_row(row, config, origin, statements.of([row]) if statements else UNKNOWN)
        for row in measured
    ]


def by_star(
    data: Sequence[Datum], target: str | None, radius_arcsec: float
) -> list[tuple[Star, list[Datum]]]:
    """Each star among the points of several sources, with its points."""
    points: dict[int, list[Datum]] = {}
    for datum in data:
        points.setdefault(id(datum.row), []).append(datum)
    stars = stars_in((same[0].row for same in points.values()), radius_arcsec, mixed=True)
    return [
        (star, [datum for row in star.rows for datum in points[id(row)]])
        for star in choose_stars(stars, target)
    ]


def without_v2(star: Star) -> Counter[str]:
    """Its observations as a target that have no V², by the first code that says why."""
    return Counter(
        next(iter(_reasons(row)), "not calibrated")
        for row in star.rows
        if number(row, "v2") is None and row.get("role") != "calibrator"
    )


def _reasons(row: Row) -> list[str]:
    return [code for code in split_status(row.get("status")) if code in NO_V2 or code in NO_MU2]


def _why_no_v2(star: Star) -> str:
    reasons = dict.fromkeys(MEANINGS[code] for row in star.rows for code in _reasons(row))
    return f"{star.name}: {' '.join(reasons) or 'No V²: calibrate the table first.'}"
