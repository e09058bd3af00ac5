"""``merge_results``: public, and behind the ``merge`` command."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from vinci_jax.archive.merge.packs import merge_packs
from vinci_jax.archive.merge.stores import merge_stores
from vinci_jax.archive.warnings import review, tell_problems
from vinci_jax.base.arguments import PathLike, as_path, as_paths
from vinci_jax.base.errors import InputError, Problem, explained
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.packed.folder import PackFolder
from vinci_jax.packed.opening import PackedArchive
from vinci_jax.raw.night.discovery import PACK_MARK, STORE_MARK
from vinci_jax.store.folder import Store
from vinci_jax.store.results import Results

_Folder = TypeVar("_Folder", Store, PackFolder)


def merge_results(
    sources: PathLike | Sequence[PathLike], out: PathLike, *, progress: bool | Progress = True
) -> Results | PackedArchive:
    """Join result folders, or packed ones, in ``out``, which may already hold some nights.

    The sources must have been made with the same settings. They are not changed, and can be
    deleted afterwards. One that is missing or unfinished is listed in the ``problems``, and
    ``out`` says that it is incomplete until that one is merged too.
    """
    folder = as_path("out", out)
    with explained(), reporting(progress) as told:
        distinct = {each.resolve(): each for each in as_paths("sources", sources)}
        paths = [each for place, each in distinct.items() if place != folder.resolve()]
        if not paths:
            raise InputError(f"{folder}: is the only folder to merge; give another one after -o")
        pack, store = (
            next((each for each in (*paths, folder) if (each / mark).exists()), None)
            for mark in (PACK_MARK, STORE_MARK)
        )
        if pack and store:
            raise InputError(
                f"{pack}: is a packed folder, and {store} holds results; merge each kind by itself"
            )
        if not pack:
            return Results(review(merge_stores(*_opened(paths, Store), folder, told), told))
        packed = PackedArchive(merge_packs(*_opened(paths, PackFolder), folder, told))
        tell_problems([*packed._lacking, *packed._problems], "what `inspect` prints", told)
        return packed


def _opened(
    paths: Sequence[Path], kind: Callable[[Path], _Folder]
) -> tuple[list[_Folder], list[Problem]]:
    folders, problems = [], []
    for path in paths:
        try:
            folders.append(kind(path))
        except InputError as error:
            cause = str(error).removeprefix(f"{path}: ")
            absent = "does not exist; check the path, or run the job that makes it"
            problems.append(Problem(str(path), cause if path.exists() else absent))
    if not folders:
        raise InputError("\n".join(map(str, problems)))
    return folders, problems
