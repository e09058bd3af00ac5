"""One night from raw files to a staged folder: the unit of work, wherever it runs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from vinci_jax.base.errors import Problem
from vinci_jax.base.status import NO_MU2, split_status
from vinci_jax.calibration.calibrators import Calibrators
from vinci_jax.raw.discovery import Copies
from vinci_jax.raw.reading import read_night
from vinci_jax.store.folder import SCANS, StoredNight
from vinci_jax.store.recipe import Recipe


@dataclass(frozen=True, kw_only=True)
class NightTask:
    """All that a worker needs to know."""

    night: str
    files: list[Copies]
    inputs: list[dict[str, Any]]
    """Name, path, size and modification time of each file."""
    recipe: Recipe
    calibrators: Calibrators
    staging: Path
    stored: Path | None = None
    """A stored night to select again, in place of the raw files."""


class NightData(NamedTuple):
    """A night that has been read."""

    observations: list[Any]
    """Each an ``Observation``; or, for a stored night, a ``Reduction``."""
    paths: list[list[str]]
    """Of each observation: its on-source file, then its calibration files."""
    problems: list[Problem]
    conflicts: list[Problem]


class Outcome(NamedTuple):
    """What came of a task."""

    night: str
    staged: Path | None
    n_scans: int = 0
    device: str = ""
    failure: str = ""
    """Why nothing was staged."""


def load_night(task: NightTask) -> NightData:
    """The half of the work that needs no device."""
    if task.stored:
        return _load_stored(StoredNight(task.stored))
    night = read_night(task.files, task.recipe.layout, task.recipe.config)
    paths = [
        [each.batch.header.path for each in (group.on, *group.calibration.values())]
        for group in night.groups
    ]
    return NightData(night.observations, paths, night.problems, night.conflicts)


def _load_stored(night: StoredNight) -> NightData:
    from vinci_jax.store.scanfile import stored_reductions

    rows = night.rows()
    return NightData(
        observations=stored_reductions(night.folder / SCANS, rows) if rows else [],
        paths=[night.provenance["groups"][row["file"]] for row in rows],
        problems=[each for each in night.problems() if each.problem not in NO_MU2.values()],
        conflicts=night.provenance["conflicts"],
    )


def finish_night(task: NightTask, data: NightData) -> Outcome:
    """Reduce, calibrate and write."""
    from vinci_jax.archive.calibration import calibrated
    from vinci_jax.reduction.reduce import device_name, reduce_observations
    from vinci_jax.reduction.reselection import reselect
    from vinci_jax.store.scanfile import scans_bytes
    from vinci_jax.store.staging import new_provenance, stage_night

    recipe = task.recipe
    if recipe.backend == "jax":
        from vinci_jax.reduction.kernels.cache import use_compilation_cache

        use_compilation_cache()
    if task.stored:
        reductions = reselect(data.observations, recipe.config, recipe.backend)
    else:
        reductions = reduce_observations(
            data.observations, recipe.config, recipe.backend, recipe.estimator
        )
    rows, calibration = calibrated(
        [each.row for each in reductions], task.calibrators, recipe.config
    )
    unmeasured = [
        Problem(paths[0], NO_MU2[code])
        for row, paths in zip(rows, data.paths, strict=True)
        for code in split_status(row["status"])
        if code in NO_MU2
    ]
    device = device_name(recipe.backend)
    provenance = new_provenance(task.night, recipe, device) | {
        "inputs": task.inputs,
        "groups": {row["file"]: paths for row, paths in zip(rows, data.paths, strict=True)},
        "problems": data.problems + unmeasured,
        "conflicts": data.conflicts,
        "calibration": calibration,
    }
    scans = scans_bytes(reductions) if reductions else None
    staged = stage_night(task.staging, rows, scans, provenance, recipe.config)
    return Outcome(task.night, staged, sum(row["n_scans"] for row in rows), device)
