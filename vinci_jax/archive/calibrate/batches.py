"""Calibrating many nights into the staging folder: in batches, and on every core if that pays."""

from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from vinci_jax.archive.calibrate.night import calibrated
from vinci_jax.base.machine import allowed_workers
from vinci_jax.base.processes import in_processes
from vinci_jax.base.rows import Row
from vinci_jax.calibration.calibrators import Calibrators
from vinci_jax.store.night import SCANS, StoredNight
from vinci_jax.store.recipe import Recipe
from vinci_jax.store.staging import new_provenance, stage_night

NIGHTS_WORTH_A_PROCESS = 160
_NIGHTS_A_BATCH, _THREADS = 12, 3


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
