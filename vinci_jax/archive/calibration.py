"""Calibrating a night's rows, and telling when that is out of date."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, cast

from vinci_jax.base.rows import Row
from vinci_jax.calibration.bracketing import calibrate_matched
from vinci_jax.calibration.calibrators import Calibrator, Calibrators
from vinci_jax.calibration.catalogues.library import Library
from vinci_jax.calibration.roles import Use, roles_of, star_keys
from vinci_jax.calibration.wavelength import shown_wavelengths
from vinci_jax.config import Config
from vinci_jax.config.calibration import NAME_LISTS
from vinci_jax.store.folder import StoredNight
from vinci_jax.store.recipe import digest

_STAR_COLUMNS = ("file", "target", "category", "ra_deg", "dec_deg", "mjd", "band")
_JOINT_ONLY = ("disk_floor",)


def calibrated(
    rows: Sequence[Row], calibrators: Calibrators, config: Config
) -> tuple[list[Row], dict[str, Any]]:
    """The calibrated rows, and a record from which to tell when they are out of date."""
    entries, uses = roles_of(rows, calibrators, config.calibration)
    done = calibrate_matched(rows, entries, uses, config)
    return done, record_of(done, entries, uses, config)


def record_of(
    rows: Sequence[Row],
    entries: Sequence[Calibrator | None],
    uses: Sequence[Use],
    config: Config,
    joint: bool = False,
) -> dict[str, Any]:
    """What the provenance keeps of the calibration of a night's rows."""
    stars = [cast(Row, {name: row.get(name) for name in _STAR_COLUMNS}) for row in rows]
    pairs = zip(stars, entries, strict=True)
    distinct = {(star["target"], id(entry)): (star, entry) for star, entry in pairs}
    return {
        "stars": stars,
        "digest": _digest(entries, uses, config, joint),
        "names": sorted({key for pair in distinct.values() for key in star_keys(*pair)}),
        "sources": sorted({entry.source for entry in entries if entry}),
        "no_diameter": _without_diameter(stars, entries, uses),
        "wavelengths_um": shown_wavelengths(rows, config.passband),
    }


def needs_calibration(night: StoredNight, library: Library, config: Config) -> bool:
    """Whether the settings, or the entry of any of its stars, have changed since it was made."""
    record = night.provenance["calibration"]
    roles = roles_of(record["stars"], library.for_stars(record["stars"]), config.calibration)
    return record["digest"] != _digest(*roles, config, night.solution is not None)


def _digest(
    entries: Sequence[Calibrator | None], uses: Sequence[Use], config: Config, joint: bool
) -> str:
    """Lists of names count only through their effect on these stars."""
    settings = config.calibration
    numbers = {
        field.name: getattr(settings, field.name)
        for field in fields(settings)
        if field.name not in (*NAME_LISTS, "match_radius_arcsec", *(() if joint else _JOINT_ONLY))
    } | config.passband.wavelengths
    return digest([numbers, [entry and entry.spelt for entry in entries], uses])


def _without_diameter(
    stars: Sequence[Row], entries: Sequence[Calibrator | None], uses: Sequence[Use]
) -> dict[str, str]:
    """The stars meant as calibrators that have no diameter, and why."""
    return {
        star["target"] or star["file"]: entry.describe(star["band"]) if entry else ""
        for star, entry, use in zip(stars, entries, uses, strict=True)
        if use.lacks_diameter and not use.excluded
    }
