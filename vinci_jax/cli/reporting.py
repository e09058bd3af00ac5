"""``report``."""

from pathlib import Path
from typing import Annotated

import typer

from vinci_jax.base.progress import ConsoleProgress


def report(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A result folder.")],
    night: Annotated[
        list[str] | None,
        typer.Option(metavar="DATE", help="Fit this night alone, and draw its observations."),
    ] = None,
    observation: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Draw this observation's diagnostics.")
    ] = None,
    all_nights: Annotated[
        bool, typer.Option("--all-nights", help="Fit each night alone, also in a large archive.")
    ] = False,
) -> int:
    """Write HTML pages that work offline, and print the path of the first."""
    from vinci_jax.report.build import write_report

    with ConsoleProgress() as progress:
        path = write_report(
            out, night=night, observation=observation, all_nights=all_nights, progress=progress
        )
    print(path.absolute())
    return 1 if progress.n_problems else 0
