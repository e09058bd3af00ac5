"""Diameters of the stars in a calibrated table, or in any set of points."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from vinci_jax.base.errors import InputError
from vinci_jax.base.names import star_key
from vinci_jax.base.rows import Row, number
from vinci_jax.base.status import DOUBTFUL, MEANINGS, NO_MU2, NO_V2, WARNINGS, split_status
from vinci_jax.config import Config
from vinci_jax.fitting.diameter import DiameterFit, fit_points
from vinci_jax.fitting.points import Datum, Points, datum_from_row, gather
from vinci_jax.fitting.profiles import UNIFORM, Profile
from vinci_jax.fitting.wavelength import wavelength_error_mas


@dataclass(frozen=True, kw_only=True)
class Model:
    """What is fitted, and to which points."""

    profile: Profile = UNIFORM
    monochromatic: bool = False
    include_flagged: bool = False


DEFAULT_MODEL = Model()


def fit_rows(rows: Iterable[Row], config: Config, target: str | None = None) -> list[DiameterFit]:
    """A uniform disk for the named star, or for each star that has a V²."""
    return [fit_star(star)[0] for star in by_star(data_from_rows(rows, config, target), target)]


def data_from_rows(rows: Iterable[Row], config: Config, target: str | None = None) -> list[Datum]:
    """The points of named stars. If there are none for ``target``, or at all, say why."""
    stars: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        if key := star_key(row.get("target") or ""):
            stars[key].append(row)
    if not stars:
        raise InputError("no row names its target; fill in the target column")
    _check_known(target, {key: star[0]["target"] for key, star in stars.items()})
    chosen = list(stars.values()) if target is None else [stars[star_key(target)]]
    measured = [row for star in chosen for row in star if number(row, "v2") is not None]
    if not measured:
        raise InputError("nothing to fit. " + " ".join(map(_why_no_v2, chosen[:10])))
    return [datum_from_row(row, config.passband) for row in measured]


def by_star(data: Iterable[Datum], target: str | None = None) -> list[list[Datum]]:
    """Each star's points, in order of first appearance. One of ours given twice counts once."""
    stars: dict[str, list[Datum]] = defaultdict(list)
    seen = set()
    for datum in data:
        identity = (
            datum.source,
            datum.baseline_m,
            datum.wavenumber_per_cm,
            datum.v2,
            datum.err_stat,
        )
        if identity not in seen:
            stars[star_key(datum.target)].append(datum)
        seen.add(identity)
    _check_known(target, {key: star[0].target for key, star in stars.items()})
    return list(stars.values()) if target is None else [stars[star_key(target)]]


def fit_star(data: Sequence[Datum], model: Model = DEFAULT_MODEL) -> tuple[DiameterFit, Points]:
    """The fit, and the points that went into it."""
    used = [each for each in data if model.include_flagged or not each.flagged]
    # Our flags are doubts, and their reasons are known; another's may mean anything.
    used = used or [each for each in data if each.status is not None]
    if not used:
        raise InputError(
            f"{data[0].target}: all its V² are flagged; add --include-flagged to fit them"
        )
    points = gather(used, model.monochromatic)
    fit = fit_points(points, data[0].target, model.profile)
    codes = dict.fromkeys(code for each in used for code in split_status(each.status))
    flags = [*fit.flags, *(code for code in codes if code in WARNINGS or code in DOUBTFUL)]
    flags += ["flagged_points"] if any(each.flagged for each in used) else []
    third = wavelength_error_mas(used, points, fit.diameter_mas, model.profile)
    fit = fit._replace(n_left_out=len(data) - len(used), err_wavelength_mas=third)
    return fit._replace(flags=tuple(flags)), points


def _check_known(target: str | None, names: dict[str, str]) -> None:
    if target is not None and star_key(target) not in names:
        listed = ", ".join(sorted(names.values()))
        raise InputError(f"there is no target {target!r}; give one of: {listed}")


def _why_no_v2(rows: list[Row]) -> str:
    codes = dict.fromkeys(code for row in rows for code in split_status(row.get("status")))
    reasons = [MEANINGS[code] for code in codes if code in NO_V2 or code in NO_MU2]
    return f"{rows[0]['target']}: {' '.join(reasons) or 'No V²: calibrate the table first.'}"
