"""What a run set out to do and has not done, as ``store.json`` records it."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from vinci_jax.base.errors import Problem
from vinci_jax.base.words import plural, some
from vinci_jax.store.recipe import digest

Awaited = dict[str, list[str]]
"""For each night, the fingerprint of the raw files that it is to be made from, and one's path."""


class Incomplete(Problem):
    """Says that a store lacks something, and carries its pending nights to one made from it."""

    nights: Awaited


def file_identity(file: Mapping[str, Any]) -> tuple[str, int, int]:
    """Of an input in a night's provenance. Moving the file does not change it."""
    return file["name"], file["size"], file["mtime_ns"]


def inputs_digest(inputs: Iterable[Mapping[str, Any]]) -> str:
    """A fingerprint of a night's raw files."""
    return digest(sorted(map(file_identity, inputs)))


def awaiting(inputs: Sequence[Mapping[str, Any]]) -> list[str]:
    """The entry of a night that is to be made from these files."""
    return [inputs_digest(inputs), inputs[0]["path"] if inputs else ""]


def incomplete(folder: Path, nights: Awaited, stopped_short: bool) -> Incomplete:
    """What to tell the user."""
    cause = "a run was interrupted, met a full disk or is still under way"
    if nights:
        count = plural(len(nights), "night is", "nights are")
        cause = f"{count} pending ({some(sorted(nights))}), as " + (
            cause if stopped_short else "an earlier run failed or was interrupted"
        )
    return notice(folder, f"{cause}; run that command again, or let it end", nights)


def notice(folder: Path, cause: str, nights: Awaited) -> Incomplete:
    """That a store is incomplete, for any ``cause``."""
    problem = Incomplete(str(folder), f"its results are incomplete: {cause}", kind="pending")
    problem.nights = nights
    return problem
