"""Calibrating the rows of nights, and telling when that is out of date."""

from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from vinci_jax.archive.updating.notes import identity_record, spectrum_record
from vinci_jax.base.machine import allowed_workers
from vinci_jax.base.processes import in_processes
from vinci_jax.calibration.bracketing import calibrate_matched
from vinci_jax.calibration.calibrators import Calibrator, Calibrators, Use, roles_of, star_keys
from vinci_jax.calibration.catalogues.library import Library
from vinci_jax.calibration.grades import grade_night
from vinci_jax.calibration.spectra import stars_named
from vinci_jax.calibration.stars.census import Identity
from vinci_jax.calibration.wavelength import shown_wavelengths
from vinci_jax.config import Config
from vinci_jax.config.calibration import NAME_LISTS
from vinci_jax.config.methods import JOINT_VERSION
from vinci_jax.schema.columns import Row
from vinci_jax.store.night import SCANS, StoredNight
from vinci_jax.store.recipe import Recipe, digest
from vinci_jax.store.staging import new_provenance, stage_night

_STAR_COLUMNS = ("file", "target", "category", "ra_deg", "dec_deg", "mjd", "band")
_JOINT_ONLY = ("disk_floor", "trends")
_METHOD_VERSION = 2
"""Raised when the same inputs give other V², so that stored nights are calibrated again."""

NIGHTS_WORTH_A_PROCESS = 160
_NIGHTS_A_BATCH, _THREADS = 12, 3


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
    stars = [({name: row.get(name) for name in _STAR_COLUMNS}) for row in rows]
    pairs = zip(uses, entries, strict=True)
    distinct = {(use.identity.star, id(entry)): (use.identity, entry) for use, entry in pairs}
    return {
        "stars": stars,
        "digest": _digest(stars, entries, uses, config, joint),
        "names": sorted({key for pair in distinct.values() for key in star_keys(*pair)}),
        "sources": sorted({entry.source for entry in entries if entry}),
        "identities": identity_record(stars, uses),
        "no_diameter": _without_diameter(stars, entries, uses),
        "wavelengths_um": shown_wavelengths(rows, config),
        "grade": grade_night(rows, config.calibration),
    } | spectrum_record(rows, entries, uses, config)


def survey(nights: Sequence[StoredNight], library: Library) -> None:
    """Tell the stars of these nights apart, before any of them is calibrated or checked."""
    library.survey(row for night in nights for row in night.provenance["calibration"]["stars"])


def needs_calibration(night: StoredNight, library: Library, config: Config) -> bool:
    """Whether the settings, or the entry of any of its stars, have changed since it was made."""
    record = night.provenance["calibration"]
    stars = record["stars"]
    if config.calibration.exclude:
        stars = [star | {"night": night.name} for star in stars]
    roles = roles_of(stars, library.for_stars(stars), config.calibration)
    return record["digest"] != _digest(stars, *roles, config, night.solution is not None)


def _digest(
    stars: Sequence[Row],
    entries: Sequence[Calibrator | None],
    uses: Sequence[Use],
    config: Config,
    joint: bool,
) -> str:
    """Lists of names count only through their effect on these stars."""
    settings = config.calibration
    numbers = {
        field.name: getattr(settings, field.name)
        for field in fields(settings)
        if field.name not in (*NAME_LISTS, "match_radius_arcsec", *(() if joint else _JOINT_ONLY))
    } | config.passband.wavelengths
    numbers |= {"joint_version": JOINT_VERSION} if joint else {}
    pairs = zip(uses, entries, strict=True) if config.stars else ()
    keys = {key for use, entry in pairs for key in star_keys(use.identity, entry)}
    numbers |= {f"stars.{star.name}": star for star in stars_named(keys, config)}
    # An identity counts only if it says more than the row's own name and entry do.
    decided = [
        (entry and entry.spelt, use[:-1] if _goes_by_its_name(star, use.identity) else use)
        for star, entry, use in zip(stars, entries, uses, strict=True)
    ]
    ranks = {each: rank for rank, each in enumerate(dict.fromkeys(decided))}
    return digest([_METHOD_VERSION, numbers, list(ranks), [ranks[each] for each in decided]])


def _goes_by_its_name(row: Row, star: Identity) -> bool:
    return star.star == (row["target"] or "") and not (star.conflict or star.merger or star.doubts)


def _without_diameter(
    stars: Sequence[Row], entries: Sequence[Calibrator | None], uses: Sequence[Use]
) -> dict[str, str]:
    """The stars meant as calibrators that have no diameter, and why."""
    return {
        use.identity.star or star["file"]: entry.describe(star["band"]) if entry else ""
        for star, entry, use in zip(stars, entries, uses, strict=True)
        if use.lacks_diameter and not use.excluded
    }


class CalibrationJob(NamedTuple):
    """A night to calibrate."""

    source: Path | list[Row]
    """Its stored folder, whose scans are kept as they are, or its rows from a table."""
    calibrators: Calibrators
    solved: tuple[list[Row], dict[str, Any]] | None = None
    """Its rows and their record from a joint solution, which leaves only the writing to do."""


def staged_nights(
    jobs: Sequence[CalibrationJob], recipe: Recipe, staging: Path
) -> Generator[tuple[str, Path], None, None]:
    """Calibrate nights, and yield each one's name and staged folder."""
    batches = [jobs[at : at + _NIGHTS_A_BATCH] for at in range(0, len(jobs), _NIGHTS_A_BATCH)]
    processes = min(allowed_workers(), len(jobs) // NIGHTS_WORTH_A_PROCESS)
    # As stored, a recipe holds none of the user's functions, which a worker might not find.
    portable = Recipe.from_json(recipe.to_json()) if processes > 1 else recipe
    stage = partial(_stage_batch, recipe=portable, staging=staging)
    for batch in in_processes(stage, batches, processes):
        yield from batch


def _stage_batch(
    jobs: Sequence[CalibrationJob], recipe: Recipe, staging: Path
) -> list[tuple[str, Path]]:
    blank = new_provenance("", recipe, "none")

    def stage(job: CalibrationJob) -> tuple[str, Path]:
        source, scans = job.source, None
        if isinstance(source, Path):
            stored, scans = StoredNight(source), source / SCANS
            source = [] if job.solved else stored.rows()
            provenance = stored.provenance | {x: blank[x] for x in ("format_version", "recipe")}
        rows, record = job.solved or calibrated(source, job.calibrators, recipe.config)
        provenance = (provenance if scans else blank | {"night": rows[0]["night"]}) | {
            "calibration": record
        }
        kept = scans if scans and scans.exists() else None
        return provenance["night"], stage_night(staging, rows, kept, provenance, recipe.config)

    # The threads only let the waits for the disk overlap.
    with ThreadPoolExecutor(_THREADS) as pool:
        return list(pool.map(stage, jobs))
