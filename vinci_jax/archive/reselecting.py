"""``reselect_archive``: a new result folder from the scans of another, selected anew."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vinci_jax.archive import options
from vinci_jax.archive.nights import resuming
from vinci_jax.archive.nights.storing import RESELECT, column_digests
from vinci_jax.archive.nights.work import Executor, NightTask
from vinci_jax.archive.options import CalibratorLists, Settings, as_measured
from vinci_jax.archive.reducing import make_nights
from vinci_jax.archive.updating.kept_lists import is_joint, without_feedback
from vinci_jax.archive.updating.update import Update
from vinci_jax.archive.warnings import review
from vinci_jax.base.arguments import PathLike, as_path
from vinci_jax.base.errors import InputError, explained
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.config import Config
from vinci_jax.reduction.rules import check_given, check_model
from vinci_jax.store.folder import RAW, Store
from vinci_jax.store.lost import lost_by_kernels
from vinci_jax.store.night import StoredNight
from vinci_jax.store.recipe import Recipe
from vinci_jax.store.results import Results
from vinci_jax.store.writer import writing

if TYPE_CHECKING:
    from vinci_jax.archive.nights.given_columns import ColumnSource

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
    joint, origin = is_joint(out, source.folder), str(source.folder.resolve())
    lists = without_feedback(calibrator_files, source.folder, out, joint, progress)
    listed = {problem for night in nights for problem in night.problems()}
    problems = [each for each in source.problems() if each not in listed] + source.left_out()
    update = Update(recipe, lists, joint, progress, RAW, origin, problems)
    with writing(out) as writer:
        before = writer.existing()
        if before and before.night_names() and before.description.get("origin") != origin:
            raise InputError(
                f"{out}: holds results that are not from {origin}; give another folder"
            )
        resuming.check_compatible(before, recipe, overwrite)
        with update.applied(writer) as store:
            for name in store.night_names():
                # After an interruption, nothing would tell a night of other values from the rest.
                if name not in digests or _has_other_columns(store.night(name), digests[name]):
                    writer.remove(name)
            writer.name_origins(store, source.part, source.merged)
            tasks = [
                NightTask(
                    night=night.name,
                    work=RESELECT,
                    stored=night.folder.absolute(),
                    columns=given[night.name],
                    inputs=night.provenance["inputs"],
                    recipe=recipe,
                    calibrators=update.library.for_stars(night.provenance["calibration"]["stars"]),
                    staging=writer.staging,
                )
                for night in nights
                if not _is_done(store, night)
            ]
            make_nights("Reselecting", tasks, source.pending(), execute, update, writer, store)
    return store


def _has_other_columns(night: StoredNight, digests: dict[str, str]) -> bool:
    return night.is_whole and night.provenance.get("columns", {}) != digests


def _is_done(store: Store, night: StoredNight) -> bool:
    made = store.night(night.name)
    if not resuming.is_done(store, made, night.provenance["inputs"]):
        return False
    return not lost_by_kernels(made) or lost_by_kernels(night)


def _check(source: Store, out: Path, recipe: Recipe) -> None:
    if source.description["source"] != RAW:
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


def reselect_archive(
    source: PathLike,
    out: PathLike,
    *,
    config: Settings = None,
    model: PathLike | None = None,
    columns: "ColumnSource | None" = None,
    calibrators: CalibratorLists = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool | Progress = True,
) -> Results:
    """Select and weight the scans of stored results anew, into ``out``. No raw file is read.

    A TOML file changes the settings of ``source``; a ``Config`` replaces them. ``columns`` adds
    columns to the scans: a table or its file, with ``file`` and ``scan``, or a dictionary as for
    ``reselect``, in the order of ``Results.reductions``.
    """
    from vinci_jax.archive.nights.given_columns import columns_by_night

    store, folder = Store(as_path("source", source)), as_path("out", out)
    execute = options.executor(workers, scheduler)
    with explained(), reporting(progress) as told:
        settings = options.settings_from(store.recipe.config, config, model)
        settings, given = as_measured(settings, store.recipe.config), None
        if columns is not None:
            given = columns_by_night(columns, store.current_nights(), settings)
        files = options.calibrator_files(calibrators, folder)
        result = reselect_store(store, folder, settings, files, overwrite, execute, told, given)
        return Results(review(result, told))
