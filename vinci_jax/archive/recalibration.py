"""``calibrate``: new V² for a store, or a store made from a table of μ²."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from vinci_jax.archive.calibration import calibrated, needs_calibration, recalibrate
from vinci_jax.archive.calibrator_files import choose_files
from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import Progress
from vinci_jax.calibration.catalogues.library import Library, load_calibrators
from vinci_jax.calibration.mu2_table import read_mu2_table
from vinci_jax.config import Config
from vinci_jax.store.folder import Store, StoredNight
from vinci_jax.store.recipe import Recipe
from vinci_jax.store.staging import new_provenance, stage_night
from vinci_jax.store.writer import Writer, writing


def recalibrate_nights(
    nights: Sequence[StoredNight],
    calibrators: Library,
    recipe: Recipe,
    writer: Writer,
    progress: Progress,
) -> None:
    """Calibrate again the nights whose calibrators or calibration settings changed."""
    stale = [night for night in nights if needs_calibration(night, calibrators, recipe.config)]
    _recalibrate(stale, calibrators, recipe, writer, progress)


def calibrate_store(
    source: Path,
    out: Path,
    config: Config,
    calibrator_files: Sequence[Path],
    progress: Progress,
) -> Store:
    """In place, or into a new folder."""
    in_place = out.resolve() == source.resolve()
    with writing(out) as writer:
        store = Store(source)
        recipe = replace(store.recipe, config=config)
        if recipe.changes_from(store.recipe):
            raise InputError(f"{source}: was reduced anew meanwhile; calibrate it again")
        if not in_place and writer.existing():
            raise InputError(f"{out}: already holds results; give a new folder")
        calibrator_files = choose_files(calibrator_files, source, progress.say)
        calibrators = load_calibrators(calibrator_files, recipe.config)
        nights = store.current_nights()
        inherited = {*store.problems(), *store.left_out()}
        result = writer.describe(
            recipe, store.description["source"], calibrator_files, store.description.get("origin")
        )
        try:
            update = recalibrate_nights if in_place else _recalibrate
            update(nights, calibrators, recipe, writer, progress)
        finally:
            writer.merge(result, inherited)
    return result


def calibrate_table(
    table: Path,
    text: str | None,
    out: Path,
    config: Config,
    calibrator_files: Sequence[Path],
    progress: Progress,
) -> Store:
    """The store has no scans. Calibrating the same table again replaces it.

    A table that is in memory comes as ``text``, and ``table`` only names it.
    """
    recipe = Recipe(config=config)
    calibrator_files = choose_files(calibrator_files, out, progress.say)
    library = load_calibrators(calibrator_files, recipe.config)
    rows, problems = read_mu2_table(table, text)
    if not rows:
        raise InputError("\n".join(map(str, problems)))
    nights = defaultdict(list)
    for row in rows:
        nights[row["night"]].append(row)
    source = f"the table {table.resolve() if text is None else table}"
    with writing(out) as writer:
        if (old := writer.existing()) and old.night_names() and old.description["source"] != source:
            raise InputError(
                f"{out}: holds results made from {old.description['source']}; give another folder"
            )
        store = writer.describe(recipe, source, calibrator_files)
        try:
            for night, members in nights.items():
                members, record = calibrated(members, library.for_stars(members), recipe.config)
                provenance = new_provenance(night, recipe, "none") | {"calibration": record}
                writer.commit(
                    night, stage_night(writer.staging, members, None, provenance, recipe.config)
                )
            for night in set(store.night_names()) - set(nights):
                writer.remove(night)
        finally:
            writer.merge(store, problems)
    return store


def _recalibrate(
    nights: Sequence[StoredNight],
    calibrators: Library,
    recipe: Recipe,
    writer: Writer,
    progress: Progress,
) -> None:
    if nights:
        progress.start("Calibrating", len(nights))
    for night in nights:
        writer.commit(night.name, recalibrate(night, calibrators, recipe, writer.staging))
        progress.advance()
