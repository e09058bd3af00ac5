"""Which points belong to which star, which are one measurement, and which cannot be used."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from vinci_jax.base.dates import SECONDS_PER_DAY
from vinci_jax.base.errors import InputError
from vinci_jax.base.words import ascii_text
from vinci_jax.calibration.stars.grouping import Star, choose_stars, identified, stars_in
from vinci_jax.calibration.statement import UNKNOWN, Statements
from vinci_jax.config import Config
from vinci_jax.fitting.points import REPEATED, Datum, datum_from_row
from vinci_jax.schema.columns import Row, number, scans_fingerprint
from vinci_jax.schema.status import MEANINGS, NO_MU2, NO_V2, split_status

_SAME_TIME_DAYS = 5 / SECONDS_PER_DAY
"""This and the limits below allow for the rounding in a printed table."""
_SAME_BASELINE = 2e-3
_SAME_WAVENUMBER = 5e-4
_SAME_V2 = 1e-5

_Ranked = dict[int, Datum]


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


def mark_repeats(data: Iterable[Datum]) -> list[Datum]:
    """One star's points. Of those that are one measurement, the first that was given is kept."""
    data = list(data)
    usable = {rank: each for rank, each in enumerate(data) if not each.unusable}
    repeats = set(_by_source(usable))
    if len({(each.origin, each.table) for each in usable.values()}) > 1:
        repeats.update(_by_time(usable), _by_value(usable))
    return [x._replace(unusable=REPEATED) if at in repeats else x for at, x in enumerate(data)]


def _by_source(data: _Ranked) -> Iterator[int]:
    """Exact copies, and our own points that are from one raw file or from the same counts."""
    first, origins = dict[object, int](), dict[str, str]()
    for rank, x in data.items():
        copy = x.source, x.baseline_m, x.wavenumber_per_cm, x.v2, x.err_stat
        keys = filter(None, (copy, scans_fingerprint(x.row)))
        earliest = min(first.setdefault(key, rank) for key in keys)
        origin = origins.setdefault(ascii_text(x.source), x.origin) if x.status else x.origin
        if earliest != rank or origin != x.origin:
            yield rank


def _has_time(datum: Datum) -> bool:
    """A whole MJD is only a date."""
    return datum.mjd % 1 > 0


def _by_value(data: _Ranked) -> Iterator[int]:
    """Where a file gives no time of day, only its values can show that it repeats another."""
    if all(map(_has_time, data.values())):
        return
    ranks = sorted(data, key=lambda rank: data[rank].v2)
    for at, rank in enumerate(ranks):
        for before in range(at - 1, -1, -1):
            if data[rank].v2 - data[ranks[before]].v2 > _SAME_V2:
                break
            if _may_be_copies(data[rank], data[ranks[before]]):
                yield max(rank, ranks[before])


def _may_be_copies(one: Datum, other: Datum) -> bool:
    if one.origin == other.origin or (_has_time(one) and _has_time(other)):
        return False
    on_other_days = abs(one.mjd - other.mjd) >= 1
    errors = (math.hypot(each.err_stat, each.err_syst) for each in (one, other))
    return (
        not on_other_days
        and math.isclose(*errors, abs_tol=_SAME_V2)
        and math.isclose(one.baseline_m, other.baseline_m, rel_tol=_SAME_BASELINE)
        and _is_among(one, np.array(other.wavenumber_per_cm))
    )


def _by_time(data: _Ranked) -> Iterator[int]:
    """The same time, baseline and channel, whatever the values."""
    grouped = defaultdict(list)
    for rank, x in data.items():
        if _has_time(x):
            uv = () if math.isnan(x.u_m) else (x.u_m, x.v_m)
            grouped[x.mjd, x.origin, x.table, x.baseline_m, uv].append(rank)
    exposures = [grouped[key] for key in sorted(grouped)]
    for at, ranks in enumerate(exposures):
        for before in range(at - 1, -1, -1):
            others = exposures[before]
            if data[ranks[0]].mjd - data[others[0]].mjd > _SAME_TIME_DAYS:
                break
            if _are_one_exposure(data[ranks[0]], data[others[0]]):
                earlier, later = sorted((ranks, others))
                known = np.array([data[rank].wavenumber_per_cm for rank in earlier])
                yield from (rank for rank in later if _is_among(data[rank], known))


def _are_one_exposure(one: Datum, other: Datum) -> bool:
    """Within a file, a table's times may be coarse, and two INSNAMEs may be two polarisations."""
    if one.origin == other.origin and (one.table == other.table or one.table[0] != other.table[0]):
        return False
    apart_m = min(math.hypot(one.u_m - x * other.u_m, one.v_m - x * other.v_m) for x in (1, -1))
    if math.isnan(apart_m):
        apart_m = abs(one.baseline_m - other.baseline_m)
    return apart_m < _SAME_BASELINE * one.baseline_m


def _is_among(datum: Datum, wavenumbers_per_cm: np.ndarray) -> bool:
    """Two reductions may differ on the centre of a wide band."""
    limit = max(_SAME_WAVENUMBER, math.sqrt(datum.shape.relative_variance) / 2)
    return bool(np.abs(wavenumbers_per_cm / datum.wavenumber_per_cm - 1).min() < limit)
