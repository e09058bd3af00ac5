"""``reduce`` and ``calibrate``."""

from pathlib import Path
from typing import Annotated

import typer

from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import ConsoleProgress
from vinci_jax.cli import options

CalibratorFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--calibrators",
        metavar="FILE",
        help="A catalogue or typed list of diameters; repeat it, best first. Default: the files "
        "last used for OUT. `builtin` goes back to the built-in list.",
    ),
]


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
    from vinci_jax.archive.reducing import reduce_archive
    from vinci_jax.cli.summary import summarise

    with ConsoleProgress() as progress:
        results = reduce_archive(
            paths,
            out,
            estimator=estimator.value,
            backend=backend.value,
            calibrators=calibrators,
            config=config,
            layout=layout,
            model=model,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
        )
    return summarise(results, progress)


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
    joint: Annotated[
        bool | None,
        typer.Option(
            "--joint/--no-joint",
            help="Solve all nights and the calibrators' diameters together, or bracket. "
            "Default: as OUT was last calibrated, at first --no-joint.",
            show_default=False,
        ),
    ] = None,
) -> int:
    """Calibrate stored results again, or a table of μ² from anywhere."""
    from vinci_jax.archive import calibrating
    from vinci_jax.cli.summary import summarise

    if out is None and not source.is_dir():
        raise InputError(f"{source}: is not a result folder; for a table, add -o OUT")
    with ConsoleProgress() as progress:
        results = calibrating.calibrate(
            source, out, calibrators=calibrators, config=config, joint=joint, progress=progress
        )
    return summarise(results, progress)
