"""One night from raw files to a staged folder, a piece at a time, wherever it runs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from vinci_jax.base.errors import Problem
from vinci_jax.base.status import NO_MU2, split_status
from vinci_jax.calibration.calibrators import Calibrators
from vinci_jax.config import Config
from vinci_jax.instrument.observation import Observation
from vinci_jax.raw.night import pieces
from vinci_jax.raw.night.discovery import Copies
from vinci_jax.reduction.result import Reduction
from vinci_jax.reduction.twin import Twin
from vinci_jax.store.night import SCANS, StoredNight
from vinci_jax.store.recipe import Recipe

_READ_AGAIN_AT_ONCE = 4


class Study(NamedTuple):
    """Something to do with each observation, in place of reducing and storing it."""

    run: Callable[[Twin, Sequence[Observation], Config, str], list[Any]]
    """Like ``reduce_on``, with any result for each. It is pickled, so it is no local function."""
    cost: int
    """In reductions."""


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
    study: Study | None = None


class Outcome(NamedTuple):
    """What came of a task."""

    night: str
    staged: Path | None
    n_scans: int = 0
    device: str = ""
    failure: str = ""
    """Why the task gave nothing."""
    findings: Sequence[tuple[str, Any]] = ()
    """Of a study: each observation's on-source file, and its result."""
    problems: Sequence[Problem] = ()
    """Of a study: the files that it could not use."""


class Piece(NamedTuple):
    """Some of a night's files, reduced. It holds none of their counts."""

    survey: pieces.ScannedFiles
    results: dict[pieces.Signature, tuple[Reduction | None, list[Problem]]]
    device: str


class _Reduced(NamedTuple):
    reductions: list[Reduction]
    paths: list[list[str]]
    """Of each observation: its on-source file, then its calibration files."""
    problems: list[Problem]
    conflicts: list[Problem]


def reduce_piece(
    files: Sequence[Copies], recipe: Recipe, twin: Twin, study: Study | None = None
) -> Piece:
    """The observations that these files alone suggest."""
    pieces.prefetch(files)
    survey, assembled = pieces.read_piece(files, recipe.layout, recipe.config)
    return Piece(survey, _reduce(assembled, recipe, twin, study), twin.name)


def finish_night(task: NightTask, twin: Twin, done: Sequence[Piece] | None = None) -> Outcome:
    """Calibrate and write. Unless its pieces are ``done``, they are reduced here, in turn."""
    from vinci_jax.archive.calibrate.night import calibrated
    from vinci_jax.store.scanfile import scans_bytes
    from vinci_jax.store.staging import new_provenance, stage_night

    recipe = task.recipe
    if done is None and not task.stored:
        done = [reduce_piece(each, recipe, twin, task.study) for each in pieces.split(task.files)]
    night = (
        _reselected(StoredNight(task.stored), recipe)
        if task.stored
        else _joined(done or (), recipe, twin, task.study)
    )
    device = " and ".join(sorted({each.device for each in done or ()})) or twin.name
    if task.study:
        findings = [(x[0], each) for x, each in zip(night.paths, night.reductions, strict=True)]
        return Outcome(task.night, None, 0, device, findings=findings, problems=night.problems)
    rows = [each.row for each in night.reductions]
    rows, calibration = calibrated(rows, task.calibrators, recipe.config)
    unmeasured = [
        Problem(paths[0], NO_MU2[code], kind="no_mu2")
        for row, paths in zip(rows, night.paths, strict=True)
        for code in split_status(row["status"])
        if code in NO_MU2
    ]
    provenance = new_provenance(task.night, recipe, device) | {
        "inputs": task.inputs,
        "groups": {row["file"]: paths for row, paths in zip(rows, night.paths, strict=True)},
        "problems": night.problems + unmeasured,
        "conflicts": night.conflicts,
        "calibration": calibration,
    }
    scans = scans_bytes(night.reductions) if rows else None
    staged = stage_night(task.staging, rows, scans, provenance, recipe.config)
    return Outcome(task.night, staged, sum(row["n_scans"] for row in rows), device)


def _reduce(
    assembled: Iterable[pieces.Assembled], recipe: Recipe, twin: Twin, study: Study | None
) -> dict[pieces.Signature, tuple[Reduction | None, list[Problem]]]:
    from vinci_jax.reduction.reduce import reduce_on

    members = list(assembled)
    observations = [each.observation for each in members if each.observation]
    run = study.run if study else reduce_on
    reductions = iter(run(twin, observations, recipe.config, recipe.estimator))
    return {
        each.signature: (next(reductions) if each.observation else None, each.problems)
        for each in members
    }


def _joined(done: Sequence[Piece], recipe: Recipe, twin: Twin, study: Study | None) -> _Reduced:
    """The night as its files group over the whole of it."""
    layout, config = recipe.layout, recipe.config
    groups, problems = pieces.night_groups([each.survey for each in done], layout, config)
    results = {key: result for each in done for key, result in each.results.items()}
    missed = [each for each in groups if pieces.signature(each) not in results]
    again = pieces.read_again(missed, layout, config)
    while more := _reduce(islice(again, _READ_AGAIN_AT_ONCE), recipe, twin, study):
        results |= more
    night = _Reduced([], [], problems, [])
    for group in groups:
        reduction, remarks = results[pieces.signature(group)]
        (night.conflicts if reduction else night.problems).extend(remarks)
        if reduction:
            night.reductions.append(reduction)
            night.paths.append(
                [x.batch.header.path for x in (group.on, *group.calibration.values())]
            )
    night.problems.sort()
    return night


def _reselected(night: StoredNight, recipe: Recipe) -> _Reduced:
    from vinci_jax.reduction.reselection import reselect
    from vinci_jax.store.scanfile import stored_reductions

    rows = night.rows()
    stored = stored_reductions(night.folder / SCANS, rows) if rows else []
    return _Reduced(
        reductions=reselect(stored, recipe.config, recipe.backend),
        paths=[night.provenance["groups"][row["file"]] for row in rows],
        problems=[each for each in night.problems() if each.kind != "no_mu2"],
        conflicts=night.provenance["conflicts"],
    )
