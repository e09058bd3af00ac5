"""Options that several commands share."""

from collections.abc import Callable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from vinci_jax.base.progress import current_progress

Result = TypeVar("Result")
NOTHING_USABLE = "nothing was usable; `vinci-jax inspect PATH` shows how files are read"


class Backend(StrEnum):
    """Which implementation does the reduction."""

    JAX = "jax"
    NUMPY = "numpy"


class Estimator(StrEnum):
    """How μ² is estimated."""

    PAPER = "paper"
    OPTIMAL = "optimal"


RawPaths = Annotated[
    list[Path], typer.Argument(metavar="PATH...", help="Raw files or folders, or packed ones.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Out = Annotated[Path, typer.Option("--out", "-o", metavar="OUT", help="The result folder.")]
Settings = Annotated[
    Path | None,
    typer.Option("--config", metavar="TOML", help="Settings; see docs/reference/settings.md."),
]
LayoutFile = Annotated[
    Path | None,
    typer.Option("--layout", metavar="TOML", help="How to read the files; see `inspect --all`."),
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Processes. Default: as cores and memory allow."),
]
ModelFile = Annotated[
    Path | None, typer.Option("--model", metavar="MODEL", help="A weighting written by `train`.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Part = Annotated[
    str | None,
    typer.Option(metavar="I/N", help="Only the I-th of N shares of the nights, I from 1."),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace nights made with other settings.")
]


def forward(function: Callable[..., Result], arguments: Mapping[str, Any]) -> Result:
    """Call a public function with a command's arguments, which have the same names.

    An option that was not given is left out, so that the function's default holds.
    """
    given = {name: value for name, value in arguments.items() if value is not None}
    plain = {name: x.value if isinstance(x, StrEnum) else x for name, x in given.items()}
    return function(**{"progress": current_progress()} | plain)
