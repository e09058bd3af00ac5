"""``reduce``: from raw files to a store, doing only what is not done yet."""

import os
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from vinci_jax.archive.calibrate.calibrator_files import is_joint, without_feedback
from vinci_jax.archive.calibrate.folder import conclude, recalibrate_nights
from vinci_jax.archive.reduce import resuming
from vinci_jax.archive.reduce.index import Index, IndexedFile
from vinci_jax.archive.reduce.night import NightTask, Outcome
from vinci_jax.base.errors import InputError, Problem
from vinci_jax.base.progress import Progress
from vinci_jax.base.rows import Row
from vinci_jax.calibration.catalogues.library import Library, load_calibrators
from vinci_jax.instrument.geometry import night_of
from vinci_jax.raw.night.discovery import STORE_MARK, by_night, find_files, looks_like_fits
from vinci_jax.reduction.metric_functions import load_metrics
from vinci_jax.reduction.rules import check_model
from vinci_jax.store.folder import Store
from vinci_jax.store.pending import awaiting
from vinci_jax.store.recipe import Recipe
from vinci_jax.store.writer import Writer, writing

Executor = Callable[[Sequence[NightTask], Progress], Generator[Outcome, None, None]]
"""Runs the tasks somewhere, and gives an outcome for each, in any order."""


@dataclass(frozen=True, kw_only=True)
class Job:
    """What ``reduce`` was asked to do."""

    paths: Sequence[Path]
    out: Path
    recipe: Recipe
    calibrator_files: Sequence[Path] = ()
    overwrite: bool = False
    workers: int = 1

    @property
    def roots(self) -> list[Path]:
        """The paths as the files found under them are spelt."""
        return [Path(os.path.abspath(path)) for path in self.paths]  # noqa: PTH100


def run_job(job: Job, execute: Executor, progress: Progress) -> Store:
    """Reduce what is new or changed, and calibrate again what needs it."""
    files, problems = find_files(job.paths)
    if not files:
        causes = [str(each) for each in problems] or [
            f"{job.paths[0]}: holds no file; check the path"
        ]
        raise InputError("\n".join(causes))
    for path in job.paths:
        if (path / STORE_MARK).exists() and not any(map(looks_like_fits, files)):
            raise InputError(f"{path}: is a result folder; give the raw files first, then -o OUT")
    resuming.check_method(job.out, job.recipe)
    check_model(job.recipe.config, job.recipe.estimator)
    load_metrics(job.recipe.config, job.recipe.backend)
    calibrator_files = without_feedback(
        job.calibrator_files, job.out, job.out, is_joint(job.out), progress
    )
    calibrators = load_calibrators(calibrator_files, job.recipe.config)
    with writing(job.out) as writer:
        before = writer.existing()
        resuming.check_compatible(before, job.recipe, job.overwrite)
        problems += resuming.earlier_failures(before, job.roots)
        index = Index(job.out, job.recipe.layout)
        entries, unreadable = index.look_up(files, job.workers, progress)
        problems += unreadable
        joint, reached = bool(before and before.joint), None
        store = writer.describe(job.recipe, resuming.RAW, calibrator_files, joint=joint)
        try:
            tasks = _tasks(job, entries, index, store, writer, calibrators, problems, progress)
            seen = {night_of(entry.header.mjd) for entry in entries} if store.pending() else set()
            awaited = resuming.pending_elsewhere(store, seen, job.roots, progress)
            writer.expect(store, awaited | {task.night: awaiting(task.inputs) for task in tasks})
            index.save()
            redone = {task.night for task in tasks}
            kept = [night for night in store.current_nights() if night.name not in redone]
            if kept:
                progress.say(f"{len(kept)} nights are already reduced")
            if not joint:
                recalibrate_nights(kept, calibrators, job.recipe, writer, progress)
            if tasks:
                run_tasks("Reducing", tasks, execute, writer, problems, progress)
            reached = conclude(store, calibrators, job.recipe, writer, progress)
        finally:
            writer.merge(writer.settle(store, before), problems, reached)
    return store


def _tasks(
    job: Job,
    entries: Sequence[IndexedFile],
    index: Index,
    store: Store,
    writer: Writer,
    calibrators: Library,
    problems: list[Problem],
    progress: Progress,
) -> list[NightTask]:
    nights: dict[str, list[IndexedFile]] = defaultdict(list)
    for entry in entries:
        nights[night_of(entry.header.mjd)].append(entry)
    for stored in store.current_nights():
        paths = (each["path"] for each in stored.provenance["inputs"])
        if stored.name not in nights and any(resuming.is_under(path, job.roots) for path in paths):
            progress.warn(
                f"night {stored.name} has no readable raw file left; its results are kept"
            )
    tasks = []
    for name, members in sorted(nights.items()):
        stored = store.night(name)
        if resuming.is_done(store, stored, inputs := resuming.describe_inputs(members)):
            resuming.note_moves(stored, inputs)
            continue
        earlier = resuming.earlier_inputs(stored, members, job.roots)
        if isinstance(earlier, Problem):
            problems.append(earlier)
            continue
        more, unreadable = index.look_up(earlier, 1, progress)
        problems += unreadable
        members += [entry for entry in more if night_of(entry.header.mjd) == name]
        inputs = resuming.describe_inputs(members)
        if not resuming.is_done(store, stored, inputs):
            tasks.append(
                NightTask(
                    night=name,
                    files=by_night(entry.header for entry in members)[name],
                    inputs=inputs,
                    recipe=job.recipe,
                    calibrators=calibrators.for_stars(map(_star, members)),
                    staging=writer.staging,
                )
            )
    return tasks


def _star(entry: IndexedFile) -> Row:
    header = entry.header
    return {"target": header.target, "ra_deg": header.ra_deg, "dec_deg": header.dec_deg}


def run_tasks(
    action: str,
    tasks: Sequence[NightTask],
    execute: Executor,
    writer: Writer,
    problems: list[Problem],
    progress: Progress,
) -> None:
    """Commit each night as it arrives."""
    files = {task.night: [each["path"] for each in task.inputs] for task in tasks}
    progress.start(action, len(tasks))
    with closing(execute(tasks, progress)) as outcomes:
        for outcome in outcomes:
            if outcome.staged is None:
                cause = f"night {outcome.night} was not reduced: {outcome.failure}"
                problems += [
                    Problem(path, cause, night=outcome.night) for path in files[outcome.night]
                ]
            else:
                writer.commit(outcome.night, outcome.staged)
            progress.advance(outcome.n_scans)
