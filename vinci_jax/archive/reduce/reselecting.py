"""``reselect``: a new store from the scans of another, with no raw file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from vinci_jax.archive.calibrate.calibrator_files import is_joint, without_feedback
from vinci_jax.archive.calibrate.folder import conclude, recalibrate_nights
from vinci_jax.archive.calibrate.kept_lists import (
    keep_lists,
    library_of,
)
from vinci_jax.archive.reduce import resuming
from vinci_jax.archive.reduce.night import NightTask
from vinci_jax.archive.reduce.run import Executor, run_tasks
from vinci_jax.archive.reduce.storing import RESELECT, column_digests
from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import Progress
from vinci_jax.config import Config
from vinci_jax.reduction.rules import check_given, check_model
from vinci_jax.store.folder import Store
from vinci_jax.store.lost import lost_by_kernels
from vinci_jax.store.night import StoredNight
from vinci_jax.store.pending import awaiting
from vinci_jax.store.recipe import Recipe
from vinci_jax.store.writer import writing

_AFTER_MEASUREMENT = (
    "selection.",
    "bootstrap.",
    "quality.",
    "optimal.clip_sigma",
    "optimal.shape_cuts",
    "optimal.detection_sigma",
    "optimal.faint_snr",
    "optimal.max_flux_variation",
    "rules.",
)
# Reading the raw files applies these, so stored scans cannot follow a change of them.
_WHILE_READING = ("quality.max_dark_drift", "quality.max_frequency_offset")


def reselect_store(
    source: Store,
    out: Path,
    config: Config,
    calibrator_files: Sequence[Path],
    overwrite: bool,
    execute: Executor,
    progress: Progress,
    columns: Mapping[str, dict[str, list[Any]]] | None = None,
) -> Store:
    """Like ``reduce``, it goes on where an interrupted run stopped. ``columns`` are by night."""
    recipe = replace(source.recipe, config=config)
    _check(source, out, recipe)
    nights = source.current_nights()
    given = {night.name: (columns or {}).get(night.name, {}) for night in nights}
    digests = {night.name: column_digests(night, given[night.name]) for night in nights}
    for night in nights:
        if night.provenance["counts"]["observations"]:
            check_given(config, digests[night.name])
    joint, reached = is_joint(out, source.folder), None
    lists = without_feedback(calibrator_files, source.folder, out, joint, progress)
    calibrators = library_of(lists, config)
    with writing(out) as writer:
        before, origin = writer.existing(), str(source.folder.resolve())
        if before and before.night_names() and before.description.get("origin") != origin:
            raise InputError(
                f"{out}: holds results that are not from {origin}; give another folder"
            )
        resuming.check_compatible(before, recipe, overwrite)
        store = writer.describe(recipe, resuming.RAW, [each.path for each in lists], origin, joint)
        for name in store.night_names():
            # Were the run interrupted, nothing would tell a night of other values from the rest.
            if name not in digests or _has_other_columns(store.night(name), digests[name]):
                writer.remove(name)
        listed = {problem for night in nights for problem in night.problems()}
        problems = [each for each in source.problems() if each not in listed] + source.left_out()
        try:
            writer.name_origins(store, source.part, source.merged)
            done = [each.name for each in nights if _is_done(store, each)]
            to_do = (night for night in nights if night.name not in done)
            awaited = {night.name: awaiting(night.provenance["inputs"]) for night in to_do}
            writer.expect(store, awaited | source.pending())
            if not joint:
                kept = [store.night(name) for name in done]
                recalibrate_nights(kept, calibrators, recipe, writer, progress)
            tasks = [
                NightTask(
                    night=night.name,
                    work=RESELECT,
                    stored=night.folder.absolute(),
                    columns=given[night.name],
                    inputs=night.provenance["inputs"],
                    recipe=recipe,
                    calibrators=calibrators.for_stars(night.provenance["calibration"]["stars"]),
                    staging=writer.staging,
                )
                for night in nights
                if night.name not in done
            ]
            if tasks:
                run_tasks("Reselecting", tasks, execute, writer, problems, progress)
            reached = conclude(store, calibrators, recipe, writer, progress)
            keep_lists(lists, store, progress)
        finally:
            writer.merge(writer.settle(store, before), problems, reached)
    return store


def _has_other_columns(night: StoredNight, digests: dict[str, str]) -> bool:
    return night.is_whole and night.provenance.get("columns", {}) != digests


def _is_done(store: Store, night: StoredNight) -> bool:
    made = store.night(night.name)
    if not resuming.is_done(store, made, night.provenance["inputs"]):
        return False
    return not lost_by_kernels(made) or lost_by_kernels(night)


def _check(source: Store, out: Path, recipe: Recipe) -> None:
    if source.description["source"] != resuming.RAW:
        raise InputError(f"{source.folder}: was made from a table and has no scans; use `reduce`")
    if out.resolve() == source.folder.resolve():
        raise InputError(f"{out}: is the folder being read; give another one after -o")
    if recipe.method_version > recipe.latest_version:
        raise InputError(
            f"{source.folder}: was made by version {recipe.method_version} of the "
            f"{recipe.estimator} estimator, which this release does not know; upgrade vinci-jax"
        )
    changes = recipe.changed_settings(source.recipe)
    too_deep = [
        change
        for name, change in changes.items()
        if name.startswith(_WHILE_READING) or not name.startswith(_AFTER_MEASUREMENT)
    ]
    if too_deep:
        raise InputError(
            f"the settings change how scans are measured ({'; '.join(too_deep)}), which needs the "
            "raw files; use `reduce`"
        )
    check_model(recipe.config, recipe.estimator)
