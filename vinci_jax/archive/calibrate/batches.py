"""Calibrating many nights into the staging folder: in batches, and on every core if that pays."""

from collections.abc import Generator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from vinci_jax.archive.calibrate.night import calibrated
from vinci_jax.base.machine import allowed_workers
from vinci_jax.base.processes import in_processes
from vinci_jax.base.rows import Row
from vinci_jax.calibration.calibrators import Calibrators
from vinci_jax.store.ecsv import FORMAT_VERSION
from vinci_jax.store.night import SCANS, StoredNight
from vinci_jax.store.recipe import Recipe
from vinci_jax.store.staging import Night, StagedNight, draft_nights, new_provenance

NIGHTS_WORTH_A_PROCESS = 160
_NIGHTS_A_BATCH = 12


class CalibrationJob(NamedTuple):
    """A night to calibrate."""

    source: Path | list[Row]
    """Its stored folder, whose scans are kept as they are, or its rows from a table."""
    calibrators: Calibrators
    solved: tuple[list[Row], dict[str, Any]] | None = None
    """Its rows and their record from a joint solution, which leaves only the writing to do."""


def staged_nights(
    jobs: Sequence[CalibrationJob], recipe: Recipe, staging: Path
) -> Generator[StagedNight, None, None]:
    """Their content does not depend on the number of processes."""
    batches = [jobs[at : at + _NIGHTS_A_BATCH] for at in range(0, len(jobs), _NIGHTS_A_BATCH)]
    processes = max(1, min(allowed_workers(), len(jobs) // NIGHTS_WORTH_A_PROCESS))
    # As stored, a recipe holds none of the user's functions, which a worker might not find.
    portable = Recipe.from_json(recipe.to_json()) if processes > 1 else recipe
    stage = partial(_draft_batch, recipe=portable, staging=staging)
    for batch in in_processes(stage, batches, processes):
        yield from batch


def _draft_batch(
    jobs: Sequence[CalibrationJob], recipe: Recipe, staging: Path
) -> list[StagedNight]:
    """One step for all the nights, then the next: its code then stays in the processor's cache."""
    config, blank = recipe.config, new_provenance("", recipe, "none")
    stored = blank["recipe"]
    nights = [StoredNight(each) if isinstance(each, Path) else each for each, *_ in jobs]
    tables = [
        [] if job.solved else each.rows() if isinstance(each, StoredNight) else each
        for each, job in zip(nights, jobs, strict=True)
    ]
    results = [
        job.solved or calibrated(rows, job.calibrators, config)
        for rows, job in zip(tables, jobs, strict=True)
    ]
    made = []
    for night, (rows, record) in zip(nights, results, strict=True):
        if isinstance(night, StoredNight):
            name, scans = night.name, night.folder / SCANS
            provenance = night.provenance | {"format_version": FORMAT_VERSION, "recipe": stored}
        else:
            name, scans = rows[0]["night"], None
            provenance = blank | {"night": name}
        provenance["calibration"] = record
        made.append(Night(name, rows, scans if scans and scans.exists() else None, provenance))
    return draft_nights(staging, made, config)
