"""Calibrating many nights into the staging folder: in batches, and on every core if that pays."""

import multiprocessing
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from vinci_jax.archive.calibrate.night import calibrated
from vinci_jax.base.collector import collecting_seldom, skip_last_collection
from vinci_jax.base.machine import allowed_cores
from vinci_jax.base.processes import started_pool
from vinci_jax.base.rows import Row
from vinci_jax.calibration.calibrators import Calibrators
from vinci_jax.store.ecsv import FORMAT_VERSION
from vinci_jax.store.folder import SCANS, StoredNight
from vinci_jax.store.recipe import Recipe
from vinci_jax.store.staging import Night, StagedNight, draft_nights, new_provenance

ROWS_WORTH_A_PROCESS = 4000
_NIGHTS_A_BATCH, _BATCHES_A_HELPER = 12, 3


class CalibrationJob(NamedTuple):
    """A night to calibrate."""

    source: Path | list[Row]
    """Its stored folder, whose scans are kept as they are, or its rows from a table."""
    calibrators: Calibrators
    solved: tuple[list[Row], dict[str, Any]] | None = None
    """Its rows and their record from a joint solution, which leaves only the writing to do."""


class NightCalibrator(NamedTuple):
    """This process, and its helpers if it has any."""

    pool: Executor | None = None
    helpers: int = 0

    def drafts(
        self, jobs: Sequence[CalibrationJob], recipe: Recipe, staging: Path
    ) -> Iterator[StagedNight]:
        """In any order. Their content does not depend on the number of helpers."""
        left = deque(jobs[at : at + _NIGHTS_A_BATCH] for at in range(0, len(jobs), _NIGHTS_A_BATCH))
        # As stored, a recipe holds none of the user's functions, which a helper might not find.
        portable = Recipe.from_json(recipe.to_json()) if self.pool else recipe
        given: set[Future[list[StagedNight]]] = set()
        most = _BATCHES_A_HELPER * self.helpers
        while left:
            # Towards the end the helpers hold less, so that this process does not wait for them.
            while self.pool and len(given) < min(most, (len(left) - 1) * self.helpers):
                given.add(self.pool.submit(_draft_batch, left.pop(), portable, staging))
            yield from _draft_batch(left.popleft(), recipe, staging)
            for future in [each for each in given if each.done()]:
                given.remove(future)
                yield from future.result()
        for future in as_completed(given):
            yield from future.result()


@contextmanager
def drafting(rows: int) -> Iterator[NightCalibrator]:
    """With the helpers that about so many rows are worth. A daemon may start none."""
    helpers = min(allowed_cores(), rows // ROWS_WORTH_A_PROCESS) - 1
    if helpers < 1 or multiprocessing.current_process().daemon:
        yield NightCalibrator()
        return
    with started_pool(helpers, _import_ahead) as pool:
        yield NightCalibrator(pool, helpers)


def _import_ahead() -> None:
    """To find this function, a helper imports this module and all that it will need."""
    skip_last_collection()


@collecting_seldom()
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
