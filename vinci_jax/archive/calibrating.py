"""``calibrate``: new V² for a result folder, or a result folder made from a table of μ²."""

import shutil
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from vinci_jax.archive import options
from vinci_jax.archive.options import CalibratorLists, Settings, as_measured
from vinci_jax.archive.updating.joint import JointUpdate, solve, standing_solution
from vinci_jax.archive.updating.kept_lists import is_joint, without_feedback
from vinci_jax.archive.updating.night import CalibrationJob
from vinci_jax.archive.updating.notes import tell_readmitted
from vinci_jax.archive.updating.update import Update
from vinci_jax.archive.warnings import review
from vinci_jax.base.arguments import PathLike, as_path, is_table, table_text
from vinci_jax.base.errors import InputError, explained
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.calibration.mu2_table import read_mu2_table
from vinci_jax.config import Config
from vinci_jax.raw.night.discovery import STORE_MARK
from vinci_jax.store.folder import Store
from vinci_jax.store.recipe import Recipe, digest
from vinci_jax.store.results import Results
from vinci_jax.store.solution import BRACKETING
from vinci_jax.store.writer import writing
from vinci_jax.tables.text import read_bytes

if TYPE_CHECKING:
    from astropy.table import Table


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
        dropped = set(old.night_names() if old else ()) - set(nights)
        with update.applied(writer, plan, dropped) as store:
            return store


class _Scratch:
    """A temporary folder that is removed once nothing refers to this."""

    def __init__(self) -> None:
        self.folder = tempfile.mkdtemp(prefix="vinci-jax-")
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)


def calibrate(
    source: "PathLike | Table",
    out: PathLike | None = None,
    *,
    calibrators: CalibratorLists = None,
    config: Settings = None,
    joint: bool | None = None,
    trends: bool | None = None,
    progress: bool | Progress = True,
) -> Results:
    """Calibrate stored results again, or a table of μ² from anywhere.

    ``source`` is results, their folder, or a file or astropy table with ``target``, ``mjd``,
    ``baseline_m``, ``mu2`` and ``mu2_err``. Without ``out``, results are calibrated in place, and
    those of a table go to a temporary folder that lasts as long as they do.

    With ``joint``, all nights and the calibrators' diameters are solved together. The folder
    keeps to that choice until it is given again; at first, targets are bracketed.
    ``trends`` overrides the setting of that name: ``False`` leaves the trends of T² out.
    """
    if joint not in (None, True, False):
        raise InputError(f"joint is {joint!r}; give True, False or None")
    joint = None if joint is None else bool(joint)
    text = table_text(source) if is_table(source) else None
    path = as_path("source", source) if text is None else Path("given in Python")
    is_store = text is None and path.is_dir()
    scratch = getattr(source, "_scratch", None) if out is None else None
    if out is None and not is_store:
        scratch = _Scratch()
        out = scratch.folder
    folder = path if out is None else as_path("out", out)
    with explained(), reporting(progress) as told:
        base = Store(path).recipe if is_store else None
        start = base.config if base else Config()
        if not (base or config) and (folder / STORE_MARK).exists():
            start = Store(folder).recipe.config
            if start != Config():
                told.say(f"Using the settings recorded in {folder}")
        settings = options.settings_from(start, config)
        if base:
            settings = as_measured(settings, base.config)
        if trends is not None:
            settings = replace(settings, calibration=replace(settings.calibration, trends=trends))
        if base and (changes := replace(base, config=settings).changes_from(base)):
            raise InputError(
                f"{'config' if isinstance(config, Config) else config}: changes how μ² is measured "
                f"({'; '.join(changes)}), which `calibrate` cannot do; use `reduce`, or change "
                "only [calibration], [stars] and the wavelengths in [passband]"
            )
        if base:
            tell_readmitted(base.config, settings, told)
        files = options.calibrator_files(calibrators, folder)
        if is_store:
            store = calibrate_store(path, folder, settings, files, told, joint)
        else:
            store = calibrate_table(path, text, folder, settings, files, told, joint)
        return Results(review(store, told), scratch)
