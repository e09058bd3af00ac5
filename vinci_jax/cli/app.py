"""The commands, and how their failures become messages and exit statuses."""

import functools
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from vinci_jax._version import __version__
from vinci_jax.base.errors import InputError, explained
from vinci_jax.base.progress import reporting, say
from vinci_jax.cli import inspecting, products, reducing, researching, simulating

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

    Publish from `reduce --estimator optimal`. The default, `paper`, is the published recipe.

    Exit status: 0 all done; 1 some inputs failed and the rest are done; 2 wrong usage or nothing
    usable.
    """


class _Command(TyperCommand):
    """Its help names arguments as the manual does, without Typer's braces and Python's types."""

    def _arguments(self) -> list[Any]:
        return [each for each in self.params if each.param_type_name == "argument"]

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(each.metavar for each in self._arguments())]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        arguments = self._arguments()
        options = (each for each in self.get_params(ctx) if each not in arguments)
        sections = {
            "Arguments": [(each.metavar, each.help) for each in arguments],
            "Options": [row for each in options if (row := each.get_help_record(ctx))],
        }
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


def _with_exit_status(command: Callable[..., int | None]) -> Callable[..., None]:
    """Wrap a command. Unless it returns a status, that is 1 if it reported any problem."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            with explained(), reporting(True) as progress:
                status = command(**arguments) or int(progress.n_problems > 0)
        except InputError as error:
            say(f"error: {error}")
            status = NOTHING_USABLE
        except KeyboardInterrupt:
            say(f"Interrupted.{_RESUME_HINT if command.__name__ in _RESUMABLE else ''}")
            status = INTERRUPTED
        raise typer.Exit(status)

    return run


for _command in (
    simulating.demo,
    simulating.simulate,
    reducing.fetch,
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
    researching.selftest,
):
    # A summary that is given is wrapped, where one taken from the docstring would be cut off.
    _summary = (_command.__doc__ or "").splitlines()[0].partition(". ")[0].removesuffix(".")
    app.command(cls=_Command, short_help=f"{_summary}.")(_with_exit_status(_command))
