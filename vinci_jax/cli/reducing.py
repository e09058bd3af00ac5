"""``fetch``, ``pack``, ``reduce``, ``merge`` and ``calibrate``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import vinci_jax
from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import say
from vinci_jax.cli import options
from vinci_jax.cli.console import print_table
from vinci_jax.raw.fetch import ESO_TAP_URL, URL_VARIABLE

CalibratorFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--calibrators",
        metavar="FILE",
        help="A catalogue or typed list of diameters; repeat it, best first. Default: the files "
        "last used for OUT. `builtin` goes back to the built-in list.",
    ),
]


def summarise(results: "vinci_jax.Results") -> None:
    """Print a run's results. The import waits until now, so that ``--help`` is quick."""
    from vinci_jax.cli import summary

    summary.summarise(results)


def pack(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Raw files or folders.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="PACKED", help="The packed folder.")],
    config: options.Settings = None,
    layout: options.LayoutFile = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    part: options.Part = None,
) -> None:
    """Read raw files once, and keep them as arrays for quicker passes."""
    packed = options.forward(vinci_jax.pack_archive, locals())
    say(f"Observations packed in {out}: {len(packed)}")
    if not (packed or part):
        raise InputError(options.NOTHING_USABLE)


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
) -> None:
    """Reduce raw or packed files to calibrated V². A second run does only what changed."""
    summarise(options.forward(vinci_jax.reduce_archive, locals()))


def merge(
    sources: Annotated[
        list[Path], typer.Argument(metavar="OUT...", help="Result folders, or packed ones.")
    ],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="ALL", help="The merged folder.")],
) -> None:
    """Join result folders, or packed ones, such as the parts of a job array."""
    merged = options.forward(vinci_jax.merge_results, locals())
    if isinstance(merged, vinci_jax.Results):
        summarise(merged)
    else:
        say(f"Observations packed in {out}: {len(merged)}")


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
) -> None:
    """Calibrate stored results again, or a table of μ² from anywhere."""
    if out is None and not source.is_dir():
        raise InputError(f"{source}: is not a result folder; for a table, add -o OUT")
    summarise(options.forward(vinci_jax.calibrate, locals()))


def fetch(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write.")],
    start: Annotated[
        str, typer.Option("--from", metavar="DATE", help="The first night, named by its evening.")
    ],
    end: Annotated[str, typer.Option("--to", metavar="DATE", help="The last night, included.")],
    target: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this star and its calibrators. May be repeated."),
    ] = None,
    calibrators: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="A catalogue or typed list by which --target knows calibrators. May be repeated.",
        ),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List, and write nothing.")] = False,
    parallel: Annotated[int, typer.Option(min=1, max=16, metavar="N", help="Files at once.")] = 4,
    archive_url: Annotated[
        str, typer.Option(envvar=URL_VARIABLE, metavar="URL", help="The TAP service.")
    ] = ESO_TAP_URL,
) -> None:
    """Download raw files from the ESO archive. A second run gets only what is missing."""
    files = options.forward(vinci_jax.fetch_raw, locals())
    if dry_run:
        from vinci_jax.archive.fetching import totals

        rows = [(*names, f"{size:.1f}", state) for *names, size, state in files.iterrows()]
        print_table(("night", "file", "target", "category", "MB", "state"), rows, sys.stdout)
        print(totals(files))
