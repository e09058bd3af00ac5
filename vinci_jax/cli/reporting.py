"""``report``."""

from pathlib import Path
from typing import Annotated

import typer

from vinci_jax.cli.console import ConsoleProgress


def report(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A result folder.")],
    night: Annotated[
        list[str] | None,
        typer.Option(metavar="DATE", help="Draw this night and each of its observations."),
    ] = None,
    observation: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Draw this observation's diagnostics.")
    ] = None,
    all_nights: Annotated[
        bool, typer.Option("--all-nights", help="Draw every night's transfer function and fits.")
    ] = False,
) -> int:
    """Write HTML pages that work offline, and print the path of the first."""
    from vinci_jax.cli.summary import name_left_out
    from vinci_jax.report.build import Request, build_report
    from vinci_jax.store.folder import Store

    status = name_left_out(Store(out))
    request = Request(nights=night or (), observations=observation or (), all_nights=all_nights)
    with ConsoleProgress() as progress:
        path = build_report(out, request, progress)
    print(path.absolute())
    return status
