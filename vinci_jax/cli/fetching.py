"""``fetch``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import vinci_jax
from vinci_jax.cli import options
from vinci_jax.cli.console import print_table
from vinci_jax.raw.fetch import ESO_TAP_URL, URL_VARIABLE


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
