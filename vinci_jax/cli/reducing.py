"""``pack``, ``reduce``, ``merge`` and ``calibrate``."""

from pathlib import Path
from typing import Annotated

import typer

from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import ConsoleProgress, say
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


def pack(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Raw files or folders.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="PACKED", help="The packed folder.")],
    config: options.Settings = None,
    layout: options.LayoutFile = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    part: options.Part = None,
) -> int:
    """Read raw files once, and keep them as arrays for quicker passes."""
    from vinci_jax.archive.packing import pack_archive

    with ConsoleProgress() as progress:
        packed = pack_archive(
            paths,
            out,
            config=config,
            layout=layout,
            workers=workers,
            scheduler=scheduler,
            part=part,
            progress=progress,
        )
    say(f"Observations packed in {out}: {len(packed)}")
    if not (packed or part):
        say("error: nothing was usable; `vinci-jax inspect PATH` shows how files are read")
        return 2
    return 1 if progress.n_problems else 0


def reduce(
    paths: options.RawPaths,
    out: options.Out,
    backend: Annotated[
        options.Backend | None,
        typer.Option(
            help="numpy is the slow float64 reference. Default: as OUT was made, at first jax."
        ),
    ] = None,
    estimator: Annotated[
        options.Estimator | None,
        typer.Option(
            help="How μ² is estimated. Publish from optimal. "
            "Default: as OUT was made, at first paper."
        ),
    ] = None,
    calibrators: CalibratorFiles = None,
    config: options.Settings = None,
    layout: options.LayoutFile = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    model: options.ModelFile = None,
    overwrite: options.Overwrite = False,
    part: options.Part = None,
) -> int:
    """Reduce raw or packed files to calibrated V². A second run does only what changed."""
    from vinci_jax.archive.options import Unstated
    from vinci_jax.archive.reducing import reduce_archive
    from vinci_jax.cli.summary import summarise

    with ConsoleProgress() as progress:
        results = reduce_archive(
            paths,
            out,
            estimator=estimator.value if estimator else Unstated(),
            backend=backend.value if backend else Unstated(),
            calibrators=calibrators,
            config=config,
            layout=layout,
            model=model,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            part=part,
            progress=progress,
        )
    return summarise(results, progress)


def merge(
    sources: Annotated[
        list[Path], typer.Argument(metavar="OUT...", help="Result folders, or packed ones.")
    ],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="ALL", help="The merged folder.")],
) -> int:
    """Join result folders, or packed ones, such as the parts of a job array."""
    from vinci_jax.archive.merging import merge_results
    from vinci_jax.cli.summary import summarise
    from vinci_jax.store.results import Results

    with ConsoleProgress() as progress:
        merged = merge_results(sources, out, progress=progress)
    if isinstance(merged, Results):
        return summarise(merged, progress)
    say(f"Observations packed in {out}: {len(merged)}")
    return 1 if progress.n_problems else 0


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
    trends: Annotated[
        bool | None,
        typer.Option(
            "--trends/--no-trends",
            help="With --joint, remove the trends of T² that the calibrators show, or leave them "
            "out. Default: as in the settings, at first --trends.",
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
            source,
            out,
            calibrators=calibrators,
            config=config,
            joint=joint,
            trends=trends,
            progress=progress,
        )
    return summarise(results, progress)
