"""``calibrate``: new V² for a store, or a store made from a table of μ²."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from vinci_jax.archive.calibrate.batches import CalibrationJob
from vinci_jax.archive.calibrate.calibrator_files import is_joint, without_feedback
from vinci_jax.archive.calibrate.joint import JointUpdate, solve, standing_solution
from vinci_jax.archive.calibrate.update import Update
from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import Progress
from vinci_jax.calibration.mu2_table import read_mu2_table
from vinci_jax.config import Config
from vinci_jax.store.folder import Store
from vinci_jax.store.recipe import Recipe, digest
from vinci_jax.store.solution import BRACKETING
from vinci_jax.store.writer import writing
from vinci_jax.tables.text import read_bytes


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
        made_from = store.description["source"], store.description.get("origin")
        inherited = [*store.problems(), *store.left_out()]
        update = Update(recipe, lists, joint, progress, *made_from, inherited)
        with update.applied(writer, update.plan(store, in_place)) as result:
            writer.name_origins(result, store.part, store.merged)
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
    joint = is_joint(out) if joint is None else joint
    lists = without_feedback(calibrator_files, out, out, joint, progress)
    source = f"the table {table.resolve() if text is None else table}"
    update = Update(Recipe(config=config), lists, joint, progress, source)
    library, (rows, update.problems) = update.library, read_mu2_table(table, text)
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
        with update.applied(writer, plan) as store:
            for night in set(store.night_names()) - set(nights):
                writer.remove(night)
    return store
