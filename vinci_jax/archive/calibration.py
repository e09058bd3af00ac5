"""Calibrating stored nights again, without their raw files."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from vinci_jax.base.rows import Row, as_row
from vinci_jax.calibration.calibrators import Calibrators
from vinci_jax.calibration.catalogues.library import Library
from vinci_jax.calibration.roles import star_keys, use_of
from vinci_jax.config import Config
from vinci_jax.config.calibration import NAME_LISTS
from vinci_jax.store.ecsv import FORMAT_VERSION
from vinci_jax.store.folder import SCANS, StoredNight
from vinci_jax.store.recipe import Recipe, digest
from vinci_jax.store.staging import stage_night

_STAR_COLUMNS = ("file", "target", "category", "ra_deg", "dec_deg", "mjd", "band")


def calibrated(
    rows: Sequence[Row], calibrators: Calibrators, config: Config
) -> tuple[list[Row], dict[str, Any]]:
    """The calibrated rows, and a record from which to tell when they are out of date."""
    # Imported late: a run with nothing to do needs no SciPy.
    from vinci_jax.calibration.bracketing import calibrate_rows

    stars = [as_row({name: row.get(name) for name in _STAR_COLUMNS}) for row in rows]
    record = {
        "stars": stars,
        "digest": _digest(stars, calibrators, config),
        "names": sorted({key for star in stars for key in star_keys(star, calibrators.find(star))}),
        "sources": sorted({entry.source for star in stars if (entry := calibrators.find(star))}),
        "no_diameter": _without_diameter(stars, calibrators, config),
    }
    return calibrate_rows(rows, calibrators, config), record


def needs_calibration(night: StoredNight, library: Library, config: Config) -> bool:
    """Whether the settings, or the entry of any of its stars, have changed since it was made."""
    record = night.provenance["calibration"]
    calibrators = library.for_stars(record["stars"])
    return record["digest"] != _digest(record["stars"], calibrators, config)


def recalibrate(night: StoredNight, library: Library, recipe: Recipe, staging: Path) -> Path:
    """Stage the night with its scans as they are and its V² made anew."""
    rows = night.rows()
    rows, record = calibrated(rows, library.for_stars(rows), recipe.config)
    provenance = night.provenance | {
        "format_version": FORMAT_VERSION,
        "recipe": recipe.to_json(),
        "calibration": record,
    }
    scans = night.folder / SCANS
    return stage_night(staging, rows, scans if scans.exists() else None, provenance, recipe.config)


def _digest(stars: Sequence[Row], calibrators: Calibrators, config: Config) -> str:
    """Lists of names count only through their effect on these stars."""
    settings = asdict(config.calibration)
    numbers = {
        name: settings[name]
        for name in settings
        if name not in (*NAME_LISTS, "match_radius_arcsec")
    }
    entries = [calibrators.find(star) for star in stars]
    uses = [use_of(s, entry, config.calibration) for s, entry in zip(stars, entries, strict=True)]
    return digest([numbers, entries, uses])


def _without_diameter(
    stars: Sequence[Row], calibrators: Calibrators, config: Config
) -> dict[str, str]:
    """The stars meant as calibrators that have no diameter, and why."""
    causes = {}
    for star in stars:
        entry = calibrators.find(star)
        use = use_of(star, entry, config.calibration)
        if use.lacks_diameter and not use.excluded:
            causes[star["target"] or star["file"]] = entry.describe(star["band"]) if entry else ""
    return causes
