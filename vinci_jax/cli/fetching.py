"""``fetch``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from vinci_jax.base.progress import ConsoleProgress
from vinci_jax.cli.console import print_table
from vinci_jax.raw.fetch import ESO_TAP_URL, URL_VARIABLE


def fetch(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write.")],
    first: Annotated[
        str, typer.Option("--from", metavar="DATE", help="The first night, named by its evening.")
    ],
    last: Annotated[str, typer.Option("--to", metavar="DATE", help="The last night, included.")],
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
) -> int:
    """Download raw files from the ESO archive. A second run gets only what is missing."""
    from vinci_jax.archive.fetching import fetch_raw, totals

    with ConsoleProgress() as progress:
        files = fetch_raw(
            folder,
            first,
            last,
            target=target,
            calibrators=calibrators,
            dry_run=dry_run,
            parallel=parallel,
            archive_url=archive_url,
            progress=progress,
        )
    if dry_run:
        rows = [(*names, f"{size:.1f}", state) for *names, size, state in files.iterrows()]
        print_table(("night", "file", "target", "category", "MB", "state"), rows, sys.stdout)
        print(totals(files))
    return 1 if progress.n_problems else 0
