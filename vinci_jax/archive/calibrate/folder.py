"""``calibrate``: new V² for a store, or a store made from a table of μ²."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from vinci_jax.archive.calibrate.batches import CalibrationJob, staged_nights
from vinci_jax.archive.calibrate.calibrator_files import is_joint, without_feedback
from vinci_jax.archive.calibrate.joint import JointUpdate, solve, solve_stored, standing_solution
from vinci_jax.archive.calibrate.kept_lists import (
    keep_lists,
    library_of,
)
from vinci_jax.archive.calibrate.night import needs_calibration, survey
from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import Progress
from vinci_jax.calibration.catalogues.library import Library
from vinci_jax.calibration.mu2_table import read_mu2_table
from vinci_jax.config import Config
from vinci_jax.store.folder import Store
from vinci_jax.store.night import StoredNight
from vinci_jax.store.recipe import Recipe, digest
from vinci_jax.store.solution import BRACKETING, UNFINISHED, Solution
from vinci_jax.store.staging import StagedNight
from vinci_jax.store.writer import Writer, writing
from vinci_jax.tables.text import read_bytes


def recalibrate_nights(
    nights: Sequence[StoredNight],
    calibrators: Library,
    recipe: Recipe,
    writer: Writer,
    progress: Progress,
) -> None:
    """Bracket again the nights whose calibrators or calibration settings changed."""
    survey(nights, calibrators)
    jobs = _jobs(_stale(nights, calibrators, recipe.config), calibrators)
    _commit(jobs, recipe, writer, progress)


def conclude(
    store: Store, library: Library, recipe: Recipe, writer: Writer, progress: Progress
) -> Solution | None:
    """End a run that reduced nights: bring all to one solution, which is then to be merged.

    ``None`` if the store has no night, and the one that stood before the run may come back.
    """
    if not store.current_nights() and store.night_names():
        return None
    plan = _plan(store, library, recipe.config, store.joint, True, progress)
    _carry_out(plan, store, recipe, writer, progress)
    return plan.solution


def calibrate_store(
    source: Path,
    out: Path,
    config: Config,
    calibrator_files: Sequence[Path],
    progress: Progress,
    joint: bool | None = None,
) -> Store:
    """In place, or into a new folder. Unless told, it is ``joint`` if the source is."""
    in_place = out.resolve() == source.resolve()
    with writing(out) as writer:
        store = Store(source)
        recipe = replace(store.recipe, config=config)
        if recipe.changes_from(store.recipe):
            raise InputError(f"{source}: was reduced anew meanwhile; calibrate it again")
        if not in_place and writer.existing():
            raise InputError(f"{out}: already holds results; give a new folder")
        joint = store.joint if joint is None else joint
        lists = without_feedback(calibrator_files, source, out, joint, progress)
        library = library_of(lists, recipe.config)
        inherited = {*store.problems(), *store.left_out()}
        plan = _plan(store, library, config, joint, in_place, progress)
        made_from, origin = store.description["source"], store.description.get("origin")
        files = [each.path for each in lists]
        result, reached = writer.describe(recipe, made_from, files, origin, joint), None
        try:
            writer.name_origins(result, store.part, store.merged)
            _carry_out(plan, result, recipe, writer, progress)
            keep_lists(lists, result, progress)
            reached = plan.solution
        finally:
            writer.merge(result, inherited, reached)
    return result


def calibrate_table(
    table: Path,
    text: str | None,
    out: Path,
    config: Config,
    calibrator_files: Sequence[Path],
    progress: Progress,
    joint: bool | None = None,
) -> Store:
    """The store has no scans. Calibrating the same table again replaces it.

    A table that is in memory comes as ``text``, and ``table`` only names it.
    """
    recipe = Recipe(config=config)
    joint = is_joint(out) if joint is None else joint
    lists = without_feedback(calibrator_files, out, out, joint, progress)
    library = library_of(lists, recipe.config)
    source = f"the table {table.resolve() if text is None else table}"
    rows, problems = read_mu2_table(table, text)
    fingerprint = digest(text or read_bytes(table)) if joint else ""
    nights = defaultdict(list)
    for row in rows:
        nights[row["night"]].append(row)
    with writing(out) as writer:
        if (old := writer.existing()) and old.night_names() and old.description["source"] != source:
            raise InputError(
                f"{out}: holds results made from {old.description['source']}; give another folder"
            )
        standing = standing_solution(old, library, config) if joint and old else None
        if not joint:
            library.survey(rows)
            plan = JointUpdate(
                [CalibrationJob(each, library.for_stars(each)) for each in nights.values()],
                BRACKETING,
            )
        elif standing and standing.table == fingerprint:
            plan = JointUpdate([], standing)
        else:
            jobs, solution = solve(nights, library, config, progress)
            plan = JointUpdate(jobs, solution._replace(table=fingerprint))
        files = [each.path for each in lists]
        store, reached = writer.describe(recipe, source, files, joint=joint), None
        try:
            _carry_out(plan, store, recipe, writer, Progress())
            for night in set(store.night_names()) - set(nights):
                writer.remove(night)
            keep_lists(lists, store, progress)
            reached = plan.solution
        finally:
            writer.merge(store, problems, reached)
    return store


def _plan(
    store: Store, library: Library, config: Config, joint: bool, in_place: bool, progress: Progress
) -> JointUpdate:
    nights = store.current_nights()
    if not joint:
        survey(nights, library)
        return JointUpdate(
            _jobs(_stale(nights, library, config) if in_place else nights, library), BRACKETING
        )
    if in_place and (standing := standing_solution(store, library, config)):
        return JointUpdate([], standing)
    return solve_stored(nights, library, config, progress)


def _stale(nights: Sequence[StoredNight], library: Library, config: Config) -> list[StoredNight]:
    return [each for each in nights if each.solution or needs_calibration(each, library, config)]


def _jobs(nights: Sequence[StoredNight], library: Library) -> list[CalibrationJob]:
    return [
        CalibrationJob(night.folder, library.for_stars(night.provenance["calibration"]["stars"]))
        for night in nights
    ]


def _carry_out(
    plan: JointUpdate,
    store: Store,
    recipe: Recipe,
    writer: Writer,
    progress: Progress,
) -> None:
    if plan.solution.name != store.description.get("solution"):
        writer.name_solution(store, UNFINISHED)
    _commit(plan.jobs, recipe, writer, progress, store)


def _commit(
    jobs: Sequence[CalibrationJob],
    recipe: Recipe,
    writer: Writer,
    progress: Progress,
    store: Store | None = None,
) -> None:
    def done(draft: StagedNight) -> None:
        if store:
            store.night(draft.night).mark_as_written(draft.provenance)
        progress.advance()

    if jobs:
        progress.start("Calibrating", len(jobs))
    with closing(staged_nights(jobs, recipe, writer.staging)) as staged:
        writer.commit_drafts(staged, done)
