"""The commands, and how their failures become messages and exit statuses."""

import functools
from collections.abc import Callable
from typing import Annotated, Any

import typer

from vinci_jax._version import __version__
from vinci_jax.base.errors import InputError, explained
from vinci_jax.base.progress import say
from vinci_jax.cli import (
    demonstrating,
    fetching,
    inspecting,
    products,
    reducing,
    researching,
    selftest,
    simulating,
)

NOTHING_USABLE = 2
INTERRUPTED = 130
_RESUMABLE = {"fetch", "pack", "reduce", "merge", "calibrate", "reselect", "report"}
_RESUME_HINT = " What was finished is kept: run the same command again to go on."

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"vinci-jax {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Reprocess VLTI/VINCI fringe scans: raw files to visibilities and stellar diameters.

    Exit status: 0 all done; 1 some inputs failed and the rest are done; 2 wrong usage or nothing
    usable.
    """


def _with_exit_status(command: Callable[..., int]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            with explained():
                status = command(**arguments)
        except InputError as error:
            say(f"error: {error}")
            status = NOTHING_USABLE
        except KeyboardInterrupt:
            say(f"Interrupted.{_RESUME_HINT if command.__name__ in _RESUMABLE else ''}")
            status = INTERRUPTED
        raise typer.Exit(status)

    return run


for _command in (
    demonstrating.demo,
    simulating.simulate,
    fetching.fetch,
    inspecting.inspect,
    reducing.pack,
    reducing.reduce,
    reducing.merge,
    reducing.calibrate,
    products.fit,
    products.export,
    products.report,
    researching.inject,
    inspecting.explain,
    researching.reselect,
    researching.compare,
    researching.train,
    selftest.selftest,
):
    app.command()(_with_exit_status(_command))
