"""Which nights a run has to reduce."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from vinci_jax.archive.index import Entry
from vinci_jax.archive.recipe import Recipe
from vinci_jax.archive.store import Store, StoredNight
from vinci_jax.errors import InputError, Problem

RAW = "raw files"


def check_compatible(store: Store | None, recipe: Recipe, overwrite: bool) -> None:
    """Refuse to mix with, or to replace unasked, results that were made another way."""
    if store is None or not store.night_names():
        return
    if store.description["source"] != RAW:
        raise InputError(
            f"{store.folder}: holds results made from {store.description['source']}; give "
            "another folder"
        )
    changes = recipe.changes_from(store.recipe)
    if changes and not overwrite:
        raise InputError(
            f"{store.folder}: holds results made with other settings ({'; '.join(changes)}); "
            "give the same settings, another folder, or --overwrite to reduce these nights again"
        )


def describe_inputs(entries: Sequence[Entry]) -> list[dict[str, Any]]:
    """A night's files, as its provenance lists them."""
    return [
        {"name": each.name, "path": each.path, "size": each.size, "mtime_ns": each.mtime_ns}
        for each in sorted(entries, key=lambda each: each.path)
    ]


def is_done(store: Store, night: StoredNight, inputs: list[dict[str, Any]]) -> bool:
    """Whether the stored night was made from these files. Moving a file does not change it."""

    def identities(files: list[dict[str, Any]]) -> list[tuple[str, int, int]]:
        return sorted((each["name"], each["size"], each["mtime_ns"]) for each in files)

    return store.is_current(night) and identities(night.provenance["inputs"]) == identities(inputs)


def earlier_inputs(
    night: StoredNight, entries: Sequence[Entry], roots: Sequence[Path]
) -> list[Path] | Problem:
    """Files that the night was made from and that this run was not pointed at.

    They stay part of it, so that adding a file from elsewhere never drops an observation.
    """
    if not night.is_whole:
        return []
    names = {each.name for each in entries}
    paths = [Path(each["path"]) for each in night.provenance["inputs"] if each["name"] not in names]
    elsewhere = [path for path in paths if not any(path.is_relative_to(root) for root in roots)]
    if gone := [path for path in elsewhere if not path.is_file()]:
        return Problem(
            str(gone[0]),
            f"was part of night {night.name} and is gone, so the stored night is kept and its new "
            "files are not used; restore it, or delete the night's folder",
        )
    return elsewhere
