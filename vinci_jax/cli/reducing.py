"""``reduce`` and ``calibrate``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vinci_jax.base.errors import InputError
from vinci_jax.cli import options
from vinci_jax.cli.console import ConsoleProgress, say

CalibratorFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--calibrators",
        metavar="FILE",
        help="A catalogue or typed list of diameters; repeat it, best first. Default: the files "
        "last used for OUT. `builtin` goes back to the built-in list.",
    ),
]

if TYPE_CHECKING:
    from vinci_jax.archive.run import Executor
    from vinci_jax.config import Config


def reduce(
    paths: options.RawPaths,
    out: options.Out,
    backend: Annotated[
        options.Backend, typer.Option(help="numpy is the slow float64 reference.")
    ] = options.Backend.JAX,
    estimator: Annotated[
        options.Estimator, typer.Option(help="How μ² is estimated.")
    ] = options.Estimator.PAPER,
    calibrators: CalibratorFiles = None,
    config: options.Settings = None,
    layout: options.LayoutFile = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    model: options.ModelFile = None,
    overwrite: options.Overwrite = False,
) -> int:
    """Reduce raw files to calibrated V². A second run does only what changed."""
    from vinci_jax.archive.run import Job, reduce_archive
    from vinci_jax.base.machine import allowed_cores
    from vinci_jax.cli.summary import summarise
    from vinci_jax.config import Config
    from vinci_jax.raw.discovery import STORE_MARK
    from vinci_jax.raw.layout import Layout
    from vinci_jax.store.folder import Store
    from vinci_jax.store.recipe import Recipe

    base = Config()
    if config is None and (out / STORE_MARK).exists():
        # As with the calibrator files: what `calibrate` was told holds until it is changed.
        base = Config(calibration=Store(out).recipe.config.calibration)
        if base != Config():
            say(f"Using the [calibration] settings recorded in {out}")
    recipe = Recipe(
        config=settings_from(base, config, model),
        layout=Layout.from_toml(layout) if layout else Layout(),
        estimator=estimator.value,
        backend=backend.value,
    )
    job = Job(
        paths=paths,
        out=out,
        recipe=recipe,
        calibrator_files=calibrators or (),
        overwrite=overwrite,
        workers=workers or allowed_cores(),
    )
    with ConsoleProgress() as progress:
        store = reduce_archive(job, executor(workers, scheduler), progress)
    return summarise(store)


def settings_from(base: "Config", path: Path | None, model: Path | None) -> "Config":
    """``base``, changed by --config and --model."""
    from vinci_jax.config.loading import read_settings

    config = read_settings(path, base) if path else base
    return config.updated(selection={"model": model}) if model else config


def executor(workers: int | None, scheduler: str | None) -> "Executor":
    """This machine's processes, or a Dask cluster."""
    if scheduler is None:
        from vinci_jax.archive.workers.local import run_locally

        return partial(run_locally, workers=workers)
    from vinci_jax.archive.workers.cluster import run_on_cluster

    return partial(run_on_cluster, address=scheduler)


def calibrate(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="OUT|TABLE",
            help="A result folder, or a table with target, mjd, baseline_m, mu2 and mu2_err.",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="OUT", help="Where to write. Default: in place."),
    ] = None,
    calibrators: CalibratorFiles = None,
    config: options.Settings = None,
) -> int:
    """Calibrate stored results again, or a table of μ² from anywhere."""
    from vinci_jax.archive.recalibration import calibrate_store, calibrate_table
    from vinci_jax.cli.summary import summarise

    if source.is_dir():
        with ConsoleProgress() as progress:
            store = calibrate_store(source, out, config, calibrators or (), progress)
    elif out is None:
        raise InputError(f"{source}: is not a result folder; for a table, add -o OUT")
    else:
        store = calibrate_table(source, out, config, calibrators or (), say)
    return summarise(store)
