"""``reduce_archive`` and ``reselect_archive``: public, and behind the commands of those names."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from vinci_jax.archive import options
from vinci_jax.archive.options import CalibratorLists, Settings
from vinci_jax.archive.reduce.reselecting import reselect_store
from vinci_jax.archive.reduce.run import Job, run_job
from vinci_jax.archive.stored_metrics import as_measured, for_reducing
from vinci_jax.archive.warnings import review
from vinci_jax.base.arguments import PathLike, as_path, as_paths
from vinci_jax.base.errors import explained
from vinci_jax.base.machine import allowed_workers
from vinci_jax.base.parts import as_part
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.reduction.rules import check_given
from vinci_jax.store.folder import Store
from vinci_jax.store.results import Results

if TYPE_CHECKING:
    from vinci_jax.archive.reduce.given_columns import ColumnSource

_PAPER, _JAX = options.Unstated("paper"), options.Unstated("jax")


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
    from vinci_jax.archive.reduce.given_columns import columns_by_night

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
