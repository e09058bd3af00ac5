"""Which nights a run has to reduce."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from vinci_jax.base.errors import InputError, Problem
from vinci_jax.base.files import replace_file
from vinci_jax.base.progress import Progress
from vinci_jax.store.checksums import sealed
from vinci_jax.store.folder import RAW, Store
from vinci_jax.store.night import PROVENANCE, StoredNight
from vinci_jax.store.pending import Awaited, file_identity
from vinci_jax.store.recipe import Recipe


def check_compatible(store: Store | None, recipe: Recipe, overwrite: bool) -> None:
    """Refuse to mix with, or to replace unasked, results that were made another way."""
    if store is None or not store.night_names():
        return
    if store.description["source"] != RAW:
        raise InputError(
            f"{store.folder}: holds results made from {store.description['source']}; give "
            "another folder"
        )
    changes = recipe.changed_settings(store.recipe)
    if changes and not overwrite:
        # No setting brings back another version of the method.
        same_method = "method_version" not in changes
        differences = "; ".join(changes.values())
        way_out = "the same settings, another folder," if same_method else "another folder,"
        raise InputError(
            f"{store.folder}: holds results made with other settings ({differences}); "
            f"give {way_out} or --overwrite to reduce these nights again"
        )


def check_method(out: Path, recipe: Recipe) -> None:
    """Refuse to store new measurements under the version of another method."""
    if recipe.method_version != recipe.latest_version:
        raise InputError(
            f"{out}: cannot be reduced with version {recipe.method_version} of the "
            f"{recipe.estimator} estimator, as this release has version {recipe.latest_version}; "
            "leave method_version out of the recipe"
        )


def is_done(store: Store, night: StoredNight, inputs: list[dict[str, Any]]) -> bool:
    """Whether the stored night was made from these files. Moving a file does not change it."""

    def identities(files: list[dict[str, Any]]) -> list[tuple[str, int, int]]:
        return sorted(map(file_identity, files))

    return store.is_current(night) and identities(night.provenance["inputs"]) == identities(inputs)


def earlier_inputs(
    night: StoredNight, given: Sequence[dict[str, Any]], roots: Sequence[Path]
) -> list[Path] | Problem:
    """Files that the night was made from and that this run was not pointed at.

    They stay part of it, so that adding a file from elsewhere never drops an observation.
    """
    try:
        inputs = night.provenance["inputs"]
    except InputError:
        return []
    names = {each["name"] for each in given}
    paths = [Path(each["path"]) for each in inputs if each["name"] not in names]
    elsewhere = [path for path in paths if not is_under(path, roots)]
    if gone := [path for path in elsewhere if not path.is_file()]:
        return Problem(
            str(gone[0]),
            f"was part of night {night.name} and is gone, so the stored night is kept and its new "
            "files are not used; restore it, or move the night's folder out of the results",
        )
    return elsewhere


def is_under(path: str | Path, roots: Sequence[Path]) -> bool:
    """Whether this run was pointed at a file."""
    return any(Path(path).is_relative_to(root) for root in roots)


def earlier_failures(store: Store | None, roots: Sequence[Path]) -> list[Problem]:
    """Files that failed before, belong to no stored night, and are not looked at by this run."""
    if store is None or not (listed := store.problems()):
        return []
    of_nights = {problem for night in store.current_nights() for problem in night.problems()}
    others = (each for each in listed if each not in of_nights and not is_under(each.file, roots))
    return [each for each in others if Path(each.file).is_file()]


def pending_elsewhere(
    store: Store, seen: Collection[str], roots: Sequence[Path], progress: Progress
) -> Awaited:
    """Nights that an earlier run left pending, and whose files this run is not pointed at."""
    kept = {}
    for night, (fingerprint, path) in store.pending().items():
        if night in seen:
            continue
        if Path(path).is_file() and not is_under(path, roots):
            kept[night] = [fingerprint, path]
        else:
            progress.warn(f"night {night} is no longer awaited, as {path} is gone or unreadable")
    return kept


def note_moves(night: StoredNight, inputs: list[dict[str, Any]], packed: list[str]) -> None:
    """Record where the unchanged files of a finished night now are, or its pack."""
    stored = night.provenance
    if packed:
        if packed != stored.get("packed"):
            replace_file(night.folder / PROVENANCE, sealed(stored | {"packed": packed}))
        return

    def paths(files: list[dict[str, Any]]) -> list[str]:
        return [each["path"] for each in sorted(files, key=file_identity)]

    moves = dict(zip(paths(stored["inputs"]), paths(inputs), strict=True))
    if all(old == new for old, new in moves.items()):
        return
    changed: dict[str, Any] = {
        name: [[moves.get(path, path), *rest] for path, *rest in stored[name]]
        for name in ("problems", "conflicts")
    }
    groups = {file: [moves[path] for path in group] for file, group in stored["groups"].items()}
    content = sealed(stored | changed | {"inputs": inputs, "groups": groups})
    replace_file(night.folder / PROVENANCE, content)
