"""``fetch``."""

import sys
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vinci_jax.base.errors import InputError
from vinci_jax.cli.console import ConsoleProgress, print_table, say

if TYPE_CHECKING:
    from vinci_jax.raw.fetch.catalogue import Entry

ESO_TAP_URL = "https://archive.eso.org/tap_obs"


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
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List, and write nothing.")] = False,
    parallel: Annotated[int, typer.Option(min=1, max=16, metavar="N", help="Files at once.")] = 4,
    archive_url: Annotated[
        str, typer.Option(envvar="VINCI_JAX_ARCHIVE_URL", metavar="URL", help="The TAP service.")
    ] = ESO_TAP_URL,
) -> int:
    """Download raw files from the ESO archive. A second run gets only what is missing."""
    from vinci_jax.raw.fetch.catalogue import list_files
    from vinci_jax.raw.fetch.downloads import download
    from vinci_jax.raw.fetch.folder import missing_from
    from vinci_jax.raw.fetch.selection import for_targets

    nights = _night("--from", first), _night("--to", last)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; give a folder")
    say(f"Asking {archive_url} for the nights {first} to {last}")
    entries, problems = list_files(archive_url, *nights)
    if not entries:
        cause = f"no usable VINCI files in the nights {first} to {last}; try other dates"
        raise InputError("\n".join([f"{archive_url}: {cause}", *map(str, problems)]))
    entries = for_targets(entries, target) if target else entries
    missing = missing_from(folder, entries)
    if dry_run:
        _print_plan(entries, missing)
    else:
        say(_totals(entries, missing))
        with ConsoleProgress() as progress:
            failed = download(folder, missing, parallel, progress) if missing else []
        say(f"{len(missing) - len(failed)} downloaded to {folder}, {len(failed)} failed")
        problems += failed
    for problem in problems:
        say(f"failed: {problem}")
    return 1 if problems else 0


def _night(option: str, text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{option} {text}: is not a date; write it as 2002-07-14") from None


def _print_plan(entries: Sequence["Entry"], missing: Sequence["Entry"]) -> None:
    state = dict.fromkeys(entries, "present") | dict.fromkeys(missing, "to fetch")
    rows = [
        (each.night, each.dp_id, each.target, each.category, f"{each.n_bytes / 1e6:.1f}", word)
        for each, word in state.items()
    ]
    print_table(("night", "file", "target", "category", "MB", "state"), rows, sys.stdout)
    print(_totals(entries, missing))


def _totals(entries: Sequence["Entry"], missing: Sequence["Entry"]) -> str:
    n_nights = len({each.night for each in entries})
    return (
        f"{len(entries)} file{'s' * (len(entries) != 1)} in {n_nights} night{'s' * (n_nights != 1)}"
        f": {len(entries) - len(missing)} present, {len(missing)} to fetch, "
        f"about {sum(each.n_bytes for each in missing) / 1e6:,.1f} MB"
    )
