"""Whether result folders were made in one way, and the calibrator lists that they share."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from vinci_jax.archive.reduce.resuming import RAW, is_under
from vinci_jax.base.errors import InputError
from vinci_jax.base.files import replace_file
from vinci_jax.store.folder import Store
from vinci_jax.store.recipe import digest

_LISTS = "lists"


def agreed(stores: Sequence[Store]) -> Store:
    """The first that has nights, if all that have any agree with it; else the error says why."""
    first, *others = [each for each in stores if each.night_names()] or stores[-1:]
    for store in (first, *others):
        if store.description["source"] != RAW:
            raise InputError(
                f"{store.folder}: holds results made from {store.description['source']}, which "
                "cannot be merged; join the tables, and `calibrate` that"
            )
    content = cache(Path.read_bytes)
    lists = _lists(first)
    for store in others:
        way_out = "`reduce` them with the same"
        if not (changes := store.recipe.changes_from(first.recipe)):
            way_out = "`calibrate` them with the same"
            changes = store.recipe.calibration_changes(first.recipe)
            if list(map(content, own := _lists(store))) != list(map(content, lists)):
                changes.append(f"calibrator lists: {_named(lists)} → {_named(own)}")
        if changes:
            raise InputError(
                f"{store.folder}: was made with other settings than {first.folder} "
                f"({'; '.join(changes)}); {way_out}"
            )
    return first


def lasting_lists(store: Store, sources: Sequence[Path], out: Path) -> list[Path]:
    """Its calibrator lists. One that lies in a source is copied, as sources get deleted."""
    roots, lists = [each.resolve() for each in sources], []
    for path in _lists(store):
        lists.append(path)
        if is_under(path.resolve(), roots):
            # It keeps its name, which the tables cite.
            content = path.read_bytes()
            lists[-1] = out / _LISTS / digest(content) / path.name
            lists[-1].parent.mkdir(parents=True, exist_ok=True)
            replace_file(lists[-1], content)
    return lists


def _lists(store: Store) -> list[Path]:
    """A list that was saved in the folder is found even if that was moved."""
    found = []
    for path in map(Path, store.description["calibrators"]):
        places = path, store.folder / path.name, store.folder / _LISTS / Path(*path.parts[-2:])
        if not (place := next(filter(Path.is_file, places), None)):
            raise InputError(
                f"{path}: {store.folder} was calibrated with this file, which is gone; restore "
                "it, or `calibrate` that folder with --calibrators FILE"
            )
        found.append(place)
    return found


def _named(lists: Sequence[Path]) -> str:
    return ", ".join(map(str, lists)) or "the built-in one"
