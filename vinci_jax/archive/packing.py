"""``pack_archive``: public, and behind the ``pack`` command."""

import os
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, closing
from functools import partial
from pathlib import Path

from vinci_jax.archive import options
from vinci_jax.archive.nights.inputs import Index, NightInput, night_inputs
from vinci_jax.archive.nights.resuming import is_under
from vinci_jax.archive.nights.storing import PACK
from vinci_jax.archive.nights.work import Executor, NightTask, Outcome
from vinci_jax.archive.reducing import run_tasks
from vinci_jax.archive.warnings import tell_problems
from vinci_jax.base.arguments import Part, PathLike, as_part, as_path, as_paths, check_part
from vinci_jax.base.errors import InputError, Problem, explained
from vinci_jax.base.files import replace_file
from vinci_jax.base.machine import allowed_workers
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.base.words import plural, some
from vinci_jax.config import Config
from vinci_jax.packed.folder import PackFolder, as_packed, covers
from vinci_jax.packed.night import FORMAT_VERSION, PackedNight
from vinci_jax.packed.opening import PackedArchive
from vinci_jax.raw.layout import Layout
from vinci_jax.raw.night.discovery import PACK_MARK, find_inputs
from vinci_jax.store.checksums import sealed
from vinci_jax.store.locking import LockedFolder, locked
from vinci_jax.store.merged import Merged
from vinci_jax.store.pending import inputs_digest
from vinci_jax.store.recipe import Recipe


def pack_archive(
    paths: PathLike | Sequence[PathLike],
    out: PathLike,
    *,
    config: options.Settings = None,
    layout: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    part: str | tuple[int, int] | None = None,
    progress: bool | Progress = True,
) -> PackedArchive:
    """Read raw files once, and keep their scans as arrays in ``out``, which can then replace them.

    A second run packs only what is new or changed. The other arguments are those of
    ``reduce_archive``. The result is what ``open_packed`` gives.
    """
    sources, folder = as_paths("paths", paths), as_path("out", out)
    execute, share = options.executor(workers, scheduler), as_part(part)
    with explained(), reporting(progress) as told:
        given = options.settings_from(Config(), config)
        recipe = Recipe(
            config=Config(grouping=given.grouping, quality=given.quality, passband=given.passband),
            layout=Layout.from_toml(as_path("layout", layout)) if layout else Layout(),
        )
        _pack(sources, folder, recipe, share, workers or allowed_workers(), execute, told)
        packed = PackedArchive(PackFolder(folder))
        # The pack remembers raw files that failed and were deleted, but they are no news.
        present = (each for each in packed._problems if Path(each.file).exists())
        tell_problems([*present, *packed._lacking], "what `inspect` prints", told)
        return packed


def packing_into(folder: Path) -> AbstractContextManager[LockedFolder]:
    """Lock a packed folder, which is made if need be."""
    return locked(folder, "packed", PACK_MARK, ())


def describe_pack(
    folder: Path,
    part: Part | None,
    problems: Iterable[Problem],
    pending: Iterable[str],
    under_way: bool,
    merged: Merged,
) -> None:
    """Write ``pack.json``. ``pending`` are the nights that are meant to be there and are not."""
    description = {
        "pack_version": FORMAT_VERSION,
        "part": part,
        "merged": merged.to_json(),
        "under_way": under_way,
        "nights": sorted(each.name for each in (folder / "nights").glob("????-??-??")),
        "pending": sorted(pending),
        "problems": sorted(set(problems)),
    }
    replace_file(folder / PACK_MARK, sealed(description))


def tell_of_gone_nights(pack: PackFolder, pending: set[str], progress: Progress) -> None:
    """For the last time, since ``describe_pack`` lists only those that are there."""
    listed, nights = pack.description["nights"], pack.folder / "nights"
    if gone := [x for x in listed if x not in pending and not (nights / x).exists()]:
        cause = f"the folders of these nights are gone, and no longer listed: {some(gone)}"
        progress.problem(f"{pack.folder}: {cause}; `pack` their raw files to have them back")


def _pack(
    paths: list[Path],
    out: Path,
    recipe: Recipe,
    part: Part | None,
    workers: int,
    execute: Executor,
    progress: Progress,
) -> None:
    files, packs, problems = find_inputs(paths)
    if not files:
        way_out = "is packed already; `merge` joins packs" if packs else "holds no file; check it"
        raise InputError("\n".join(map(str, problems)) or f"{paths[0]}: {way_out}")
    # A mistyped path is no fault of the pack, which would otherwise report it for ever.
    for mistyped in [each for each in problems if not os.path.lexists(each.file)]:
        progress.problem(str(mistyped))
        problems.remove(mistyped)
    with packing_into(out) as folder:
        before = PackFolder(out) if (out / PACK_MARK).exists() else None
        check_part(out, before.part if before else None, part)
        kept = {night.name: night for night in before.nights()[0]} if before else {}
        # As with `reduce`, a folder keeps the settings that it was first given.
        recipe = as_packed(recipe, list(kept.values()))
        index = Index(out, recipe.layout)
        entries, unreadable = index.look_up(files, workers, progress)
        roots = [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100
        earlier = before.problems if before else []
        problems += unreadable + [
            each
            for each in earlier
            if not (is_under(each.file, roots) and Path(each.file).exists())
        ]
        nights, _ = night_inputs(entries, [], part)
        tasks = [
            NightTask(
                night=name,
                work=PACK,
                recipe=recipe,
                inputs=night.inputs,
                files=night.files,
                staging=folder.staging,
            )
            for name, night in nights.items()
            if _needs_packing(night, kept.get(name), problems)
        ]
        if n_kept := len(kept.keys() - {task.night for task in tasks}):
            progress.say(f"{plural(n_kept, 'night is', 'nights are')} already packed")
        pending = {task.night for task in tasks}
        pending |= set(before.description["pending"]) - {*kept} if before else set()
        if before:
            tell_of_gone_nights(before, pending, progress)
        merged = before.merged.after_run(kept, nights) if before else Merged({}, [])
        describe_pack(out, part, problems, pending, under_way=True, merged=merged)
        index.save()
        if tasks:
            refused: set[str] = set()
            guarded = partial(_losing_nothing, execute, kept, refused)
            pending -= run_tasks("Packing", tasks, guarded, folder, problems, progress) | refused
        describe_pack(out, part, problems, pending, under_way=False, merged=merged)


def _losing_nothing(
    execute: Executor,
    kept: Mapping[str, PackedNight],
    refused: set[str],
    tasks: Sequence[NightTask],
    progress: Progress,
) -> Generator[Outcome, None, None]:
    """A raw file may have been damaged since it was packed, and the pack be its only good copy."""
    with closing(execute(tasks, progress)) as outcomes:
        for outcome in outcomes:
            old, lost = kept.get(outcome.night), []
            if old and outcome.staged and old.has_all_files():
                scans = {x.file: x.shape[0] for x in PackedNight(outcome.staged).observations}
                lost = [x.file for x in old.observations if scans.get(x.file, 0) < x.shape[0]]
            if not (old and lost):
                yield outcome
                continue
            refused.add(outcome.night)
            progress.problem(
                f"{old.folder}: is kept as it was, since its raw files have changed and no longer "
                f"give all of {some(lost)}; `inspect` and mend them. To pack them as they are, "
                "first move this folder out of the pack"
            )
            progress.advance(0)


def _needs_packing(night: NightInput, packed: PackedNight | None, problems: list[Problem]) -> bool:
    """A packed night is never replaced by one of fewer files, as the others may be deleted."""
    if packed is None:
        return True
    names = {each["name"] for each in night.inputs}
    if gone := [each for each in packed.inputs if each["name"] not in names]:
        cause = (
            f"is not packed, as its night was packed with files that are not given now, such as "
            f"{gone[0]['name']}; give them all together"
        )
        problems += [
            Problem(x["path"], cause) for x in night.inputs if not covers(packed.inputs, [x])
        ]
        return False
    return inputs_digest(night.inputs) != inputs_digest(packed.inputs) or not packed.has_all_files()
