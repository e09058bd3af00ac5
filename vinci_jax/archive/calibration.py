"""Calibrating stored nights again, without their raw files."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from vinci_jax.archive.recipe import Recipe, digest
from vinci_jax.archive.staging import stage_night
from vinci_jax.archive.store import SCANS, StoredNight
from vinci_jax.config import Config
from vinci_jax.results import Row
from vinci_jax.visibility.calibrators import Calibrators

_STAR_COLUMNS = ("file", "target", "category", "ra_deg", "dec_deg", "mjd", "band")


def calibrated(
    rows: Sequence[Row], calibrators: Calibrators, config: Config
) -> tuple[list[Row], dict[str, Any]]:
    """The calibrated rows, and a record from which to tell when they are out of date."""
    from vinci_jax.visibility.calibrate import (
        calibrate_rows,
    )  # SciPy: a run with nothing to do skips it

    stars = [{name: row.get(name) for name in _STAR_COLUMNS} for row in rows]
    record = {"stars": stars, "digest": _digest(stars, calibrators, config)}
    return calibrate_rows(rows, calibrators, config), record


def needs_calibration(night: StoredNight, calibrators: Calibrators, config: Config) -> bool:
    """Whether the settings, or the entry of any of its stars, have changed since it was made."""
    record = night.provenance["calibration"]
    return record["digest"] != _digest(record["stars"], calibrators, config)


def recalibrate(
    night: StoredNight, calibrators: Calibrators, recipe: Recipe, staging: Path
) -> Path:
    """Stage the night with its scans as they are and its V² made anew."""
    rows, record = calibrated(night.rows(), calibrators, recipe.config)
    provenance = night.provenance | {"recipe": recipe.to_json(), "calibration": record}
    scans = night.folder / SCANS
    return stage_night(staging, rows, scans if scans.exists() else None, provenance)


def _digest(stars: Sequence[Row], calibrators: Calibrators, config: Config) -> str:
    return digest([asdict(config.calibration), [calibrators.find(star) for star in stars]])
