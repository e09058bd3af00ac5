"""Diameters of the stars in a calibrated table."""

from collections import defaultdict
from collections.abc import Iterable

from vinci_jax.config import Config
from vinci_jax.errors import InputError
from vinci_jax.status import MEANINGS, NO_MU2, split_status
from vinci_jax.visibility.diameter import DiameterFit, fit_points
from vinci_jax.visibility.names import star_key
from vinci_jax.visibility.points import points_from_rows
from vinci_jax.visibility.rows import Row, number
from vinci_jax.visibility.status import NO_V2, WARNINGS

__all__ = ["DiameterFit", "fit_rows"]


def fit_rows(rows: Iterable[Row], config: Config, target: str | None = None) -> list[DiameterFit]:
    """A fit for the named star, or for each star that has a V², in order of first appearance."""
    stars: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        if key := star_key(row.get("target") or ""):
            stars[key].append(row)
    if not stars:
        raise InputError("no row names its target; fill in the target column")
    if target is not None and star_key(target) not in stars:
        names = ", ".join(sorted(star[0]["target"] for star in stars.values()))
        raise InputError(f"there is no target {target!r}; give one of: {names}")
    chosen = list(stars.values()) if target is None else [stars[star_key(target)]]
    measured = [[row for row in star if number(row, "v2") is not None] for star in chosen]
    if not any(measured):
        raise InputError("nothing to fit. " + " ".join(map(_why_no_v2, chosen)))
    return [_fit_star(star, config) for star in measured if star]


def _codes(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(code for row in rows for code in split_status(row.get("status"))))


def _why_no_v2(rows: list[Row]) -> str:
    reasons = [MEANINGS[code] for code in _codes(rows) if code in NO_V2 or code in NO_MU2]
    return f"{rows[0]['target']}: {' '.join(reasons) or 'No V²: calibrate the table first.'}"


def _fit_star(rows: list[Row], config: Config) -> DiameterFit:
    fit = fit_points(points_from_rows(rows, config.passband), rows[0]["target"])
    return fit._replace(flags=(*fit.flags, *(code for code in _codes(rows) if code in WARNINGS)))
