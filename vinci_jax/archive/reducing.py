"""``reduce_archive``: from raw files to a result folder, doing only what is left to do."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from vinci_jax.archive import options
from vinci_jax.archive.nights import resuming
from vinci_jax.archive.nights.inputs import Index, NightInput, night_inputs
from vinci_jax.archive.nights.storing import PACK, REDUCE, pack_places
from vinci_jax.archive.nights.work import Executor, NightTask
from vinci_jax.archive.options import CalibratorLists, Settings, for_reducing
from vinci_jax.archive.updating.kept_lists import is_joint, without_feedback
from vinci_jax.archive.updating.update import Update
from vinci_jax.archive.warnings import review
from vinci_jax.base.arguments import Part, PathLike, as_part, as_path, as_paths, check_part
from vinci_jax.base.errors import DeviceError, InputError, Problem, explained
from vinci_jax.base.machine import allowed_workers
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.base.words import plural, shell_path, some
from vinci_jax.instrument.geometry import night_of
from vinci_jax.packed.folder import as_packed, find_sources
from vinci_jax.raw.night.discovery import PACK_MARK, STORE_MARK, looks_like_fits
from vinci_jax.reduction.rules import check_given, check_model
from vinci_jax.store.folder import Store
from vinci_jax.store.locking import LockedFolder
from vinci_jax.store.lost import lost_by_kernels
from vinci_jax.store.night import StoredNight
from vinci_jax.store.pending import Awaited, awaiting
from vinci_jax.store.recipe import Recipe
from vinci_jax.store.results import Results
from vinci_jax.store.writer import Writer, writing

_PAPER, _JAX = options.Unstated("paper"), options.Unstated("jax")


@dataclass(frozen=True, kw_only=True)
class Job:
    """What ``reduce`` was asked to do."""

    paths: Sequence[Path]
    out: Path
    recipe: Recipe
    calibrator_files: Sequence[Path] = ()
    overwrite: bool = False
    workers: int = 1
    part: Part | None = None

    @property
    def roots(self) -> list[Path]:
        """The paths as the files found under them are spelt."""
        return [Path(os.path.abspath(path)) for path in self.paths]  # noqa: PTH100


def run_job(job: Job, execute: Executor, progress: Progress) -> Store:
    """Reduce what is new or changed, and calibrate again what needs it."""
    files, packs, problems = find_sources(job.paths)
    job = replace(job, recipe=as_packed(job.recipe, packs))
    if not (files or packs or (job.part and any((x / PACK_MARK).exists() for x in job.paths))):
        causes = [str(each) for each in problems] or [
            f"{job.paths[0]}: holds no file; check the path"
        ]
        raise InputError("\n".join(causes))
    for path in job.paths:
        if (path / STORE_MARK).exists() and not (packs or any(map(looks_like_fits, files))):
            raise InputError(
                f"{path}: is a result folder; give the raw files first, then -o {shell_path(path)}"
            )
    resuming.check_method(job.out, job.recipe)
    check_model(job.recipe.config, job.recipe.estimator)
    joint = is_joint(job.out)
    lists = without_feedback(job.calibrator_files, job.out, job.out, joint, progress)
    update = Update(job.recipe, lists, joint, progress, problems=problems)
    with writing(job.out) as writer:
        before = writer.existing()
        resuming.check_compatible(before, job.recipe, job.overwrite)
        check_part(job.out, before.part if before else None, job.part)
        problems += resuming.earlier_failures(before, job.roots)
        index = Index(job.out, job.recipe.layout)
        entries, unreadable = index.look_up(files, job.workers, progress)
        nights, doubled = night_inputs(entries, packs, job.part)
        problems += unreadable + doubled
        update.joint = is_joint(job.out)
        with update.applied(writer) as store:
            merged = store.merged.after_run(store.night_names(), nights)
            writer.name_origins(store, job.part, merged)
            _tell_of_lost_nights(store, nights, job, progress)
            tasks = [
                NightTask(
                    night=name,
                    work=REDUCE,
                    recipe=job.recipe,
                    inputs=night.inputs,
                    files=night.files,
                    packed=night.packed,
                    calibrators=update.library.for_stars(night.stars),
                    staging=writer.staging,
                    run=writer.staging.name,
                )
                for name, given in nights.items()
                if (night := _to_reduce(store.night(name), given, store, job, index, problems))
            ]
            elsewhere = resuming.pending_elsewhere(store, nights, job.roots, progress)
            index.save()
            make_nights("Reducing", tasks, elsewhere, execute, update, writer, store)
    return store


def make_nights(
    action: str,
    tasks: Sequence[NightTask],
    also_pending: Awaited,
    execute: Executor,
    update: Update,
    writer: Writer,
    store: Store,
) -> None:
    """Record the nights that are to come, bring the others up to date, and then make them."""
    awaited = {task.night: awaiting(task.inputs) for task in tasks}
    writer.record(store, pending=awaited | also_pending)
    kept = [night for night in store.current_nights() if night.name not in awaited]
    if kept:
        update.progress.say(f"{plural(len(kept), 'night is', 'nights are')} already reduced")
    update.bracket_again(kept, writer)
    if tasks:
        run_tasks(action, tasks, execute, writer, update.problems, update.progress)


def _tell_of_lost_nights(
    store: Store, nights: dict[str, NightInput], job: Job, progress: Progress
) -> None:
    lost = [
        night.name
        for night in store.current_nights()
        if night.name not in nights
        and (job.part is None or job.part.holds(night.name))
        and any(resuming.is_under(each["path"], job.roots) for each in night.provenance["inputs"])
    ]
    if len(lost) == 1:
        progress.warn(f"night {lost[0]} has no readable raw file left; its results are kept")
    elif lost:
        progress.warn(f"nights {some(lost)} have no readable raw file left; their results are kept")


def _to_reduce(
    stored: StoredNight,
    night: NightInput,
    store: Store,
    job: Job,
    index: Index,
    problems: list[Problem],
) -> NightInput | None:
    """With the files that the stored night had from elsewhere; ``None`` if that night stays."""

    def is_done() -> bool:
        return resuming.is_done(store, stored, night.inputs) and not lost_by_kernels(stored)

    if is_done():
        places = pack_places(night.packed.folder, job.out) if night.packed else []
        resuming.note_moves(stored, night.inputs, places)
        return None
    earlier = resuming.earlier_inputs(stored, night.inputs, job.roots)
    if night.packed and earlier:
        cause = f"lacks raw files that the stored night {stored.name} has, so that night is kept"
        earlier = Problem(str(night.packed.folder), f"{cause}; `pack` them all together")
    if isinstance(earlier, Problem):
        problems.append(earlier)
        return None
    more, unreadable = index.look_up(earlier, 1, Progress())
    problems += unreadable
    night.entries.extend(each for each in more if night_of(each.header.mjd) == stored.name)
    return None if is_done() else night


def run_tasks(
    action: str,
    tasks: Sequence[NightTask],
    execute: Executor,
    writer: LockedFolder,
    problems: list[Problem],
    progress: Progress,
) -> set[str]:
    """Commit each night as it arrives, and give their names."""
    committed: set[str] = set()
    files = {
        x.night: [str(x.packed.folder)] if x.packed else [each["path"] for each in x.inputs]
        for x in tasks
    }
    progress.start(action, len(tasks))
    with _undone_if_wrong(committed, writer), closing(execute(tasks, progress)) as outcomes:
        for outcome in outcomes:
            if outcome.staged is None:
                done = "packed" if tasks[0].work is PACK else "reduced"
                cause = f"night {outcome.night} was not {done}: {outcome.failure}"
                problems += [
                    Problem(path, cause, night=outcome.night) for path in files[outcome.night]
                ]
            else:
                if tasks[0].run:
                    writer.keep_copy(outcome.night)
                writer.commit(outcome.night, outcome.staged)
                committed.add(outcome.night)
            progress.advance(outcome.n_scans)
    return committed


@contextmanager
def _undone_if_wrong(nights: set[str], writer: LockedFolder) -> Iterator[None]:
    """Undo a run's nights if its kernels prove wrong. They then count as pending."""
    try:
        yield
    except DeviceError:
        for night in nights:
            writer.undo(night)
        raise


def reduce_archive(
    paths: PathLike | Sequence[PathLike],
    out: PathLike,
    *,
    estimator: str = _PAPER,
    backend: str = _JAX,
    calibrators: CalibratorLists = None,
    config: Settings = None,
    layout: PathLike | None = None,
    model: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    part: str | tuple[int, int] | None = None,
    progress: bool | Progress = True,
) -> Results:
    """Reduce raw or packed files to calibrated V² in ``out``. A second run does only what changed.

    ``calibrators`` are files or astropy tables, best first. ``config`` is a ``Config`` or a TOML
    file. ``workers`` defaults to one for each core, and ``scheduler`` is a Dask address. ``part``,
    as ``"2/8"`` or ``(2, 8)``, keeps to one share of the nights, for ``merge_results``. Files
    that fail do not stop the rest; they are listed in the results' ``problems``.

    If ``out`` holds results, it keeps its estimator, backend, settings, layout and calibrators,
    except for those that are given.
    """
    sources, folder = as_paths("paths", paths), as_path("out", out)
    execute = options.executor(workers, scheduler)
    with explained(), reporting(progress) as told:
        recipe = options.recipe_for(folder, estimator, backend, config, layout, model, told.say)
        check_given(recipe.config)
        recipe = replace(recipe, config=for_reducing(recipe, folder))
        job = Job(
            paths=sources,
            out=folder,
            recipe=recipe,
            calibrator_files=options.calibrator_files(calibrators, folder),
            overwrite=overwrite,
            part=as_part(part),
            workers=workers or allowed_workers(),
        )
        return Results(review(run_job(job, execute, told), told))
