"""``merge_results``: one folder from several that were made in one way, of results or packed."""

import hashlib
import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

import xxhash

from vinci_jax.archive import gathering
from vinci_jax.archive.gathering import HeldNight, Source, bring_nights, raw_problems
from vinci_jax.archive.nights.storing import pack_places
from vinci_jax.archive.packing import describe_pack, packing_into, tell_of_gone_nights
from vinci_jax.archive.updating.kept_lists import (
    BUILT_IN,
    CalibratorList,
    joined,
    recorded_lists,
    without_feedback,
)
from vinci_jax.archive.updating.update import Update
from vinci_jax.archive.warnings import review, tell_problems
from vinci_jax.base.arguments import PathLike, as_path, as_paths
from vinci_jax.base.errors import InputError, Problem, explained, in_file
from vinci_jax.base.files import replace_file
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.base.words import some
from vinci_jax.packed.folder import PackFolder, reading_changes
from vinci_jax.packed.night import PackedNight
from vinci_jax.packed.opening import PackedArchive
from vinci_jax.raw.night.discovery import PACK_MARK, STORE_MARK
from vinci_jax.store.checksums import CHANGED, sealed
from vinci_jax.store.folder import RAW, Store
from vinci_jax.store.lost import lost_by_kernels
from vinci_jax.store.night import PROVENANCE, StoredNight
from vinci_jax.store.pending import awaiting
from vinci_jax.store.results import Results
from vinci_jax.store.writer import writing

_Folder = TypeVar("_Folder", Store, PackFolder)


def agreed(stores: Sequence[Store]) -> Store:
    """The first that has nights, if all that have any agree with it; else the error says why."""
    with_nights = [store for store in stores if store.night_names()] or list(stores[-1:])
    # A folder that knows its metrics only by their source cannot tell two others apart.
    first, *others = sorted(with_nights, key=_lacks_computations)
    for store in (first, *others):
        if store.description["source"] != RAW:
            raise InputError(
                f"{store.folder}: holds results made from {store.description['source']}, which "
                "cannot be merged; join the tables, and `calibrate` that"
            )
    lists = recorded_lists(first)
    for store in others:
        way_out = "`reduce` them with the same"
        if not (changes := store.recipe.changes_from(first.recipe)):
            way_out = "`calibrate` them with the same"
            changes = store.recipe.calibration_changes(first.recipe)
            if not _are_same(own := recorded_lists(store), lists):
                changes.append(f"calibrator lists: {_named(lists)} → {_named(own)}")
        if changes:
            raise InputError(
                f"{store.folder}: was made with other settings than {first.folder} "
                f"({'; '.join(changes)}); {way_out}"
            )
    return first


def shared_lists(model: Store, stores: Sequence[Store]) -> list[CalibratorList]:
    """The lists of ``model``. One that is gone has the entries that any of the stores kept."""
    lists = recorded_lists(model)
    if not any(each.kept for each in lists):
        return lists
    others = [recorded_lists(each) for each in stores if each.night_names()]
    return [joined(copies) for copies in zip(lists, *others, strict=True)]


def _lacks_computations(store: Store) -> bool:
    return any(rule.target and not rule.computation for rule in store.recipe.config.metrics)


def _are_same(these: Sequence[CalibratorList], those: Sequence[CalibratorList]) -> bool:
    return these == those or [x.fingerprint for x in these] == [x.fingerprint for x in those]


def _named(lists: Sequence[CalibratorList]) -> str:
    return ", ".join(str(each.path) for each in lists) or "the built-in one"


def merge_stores(
    stores: Sequence[Store], unopened: list[Problem], out: Path, progress: Progress
) -> Store:
    """The nights are then calibrated as one archive. ``unopened`` could not be read."""
    model, sources = agreed(stores), list(map(_store_source, stores))
    with writing(out) as writer:
        existing = writer.existing()
        before = _store_source(existing) if existing else None
        joint = any(each.joint for each in ([existing, *stores] if existing else stores))
        if existing and existing.night_names():
            model, joint = agreed([existing, model]), existing.joint
        recipe, lists = model.recipe, shared_lists(model, [*stores, *filter(None, [existing])])
        kept = {each.path: each for each in lists}
        lists = without_feedback([*kept] or [BUILT_IN], out, out, joint, progress)
        update = Update(recipe, [kept.get(each.path, each) for each in lists], joint, progress)

        offered = {name: awaiting(x.inputs) for each in sources for name, x in each.nights.items()}
        earlier = existing.pending() if existing else {}
        awaited = {name: each for name, each in earlier.items() if name not in offered}
        awaited |= {name: each for store in stores for name, each in store.pending().items()}
        update.problems, merged = raw_problems(sources, before), gathering.at_start(sources, before)
        with update.applied(writer) as store:
            writer.name_origins(store, None, merged)
            new = offered.keys() - (before.nights if before else ())
            writer.record(store, pending=awaited | {name: offered[name] for name in sorted(new)})
            conflicts = bring_nights(sources, before, writer, partial(_adopt, out=out), progress)
            held = {night.name for night in store.current_nights()}
            writer.record(
                store, pending=awaited | {name: offered[name] for name in sorted(new - held)}
            )
            held -= store.pending().keys()
            update.problems = [each for each in update.problems if each.night not in held]
            merged = gathering.at_end(merged, sources, unopened + conflicts, progress)
            writer.name_origins(store, None, merged)
    return store


def _store_source(store: Store) -> Source:
    # `current_nights` would write its cache of checksums into the source.
    stored = list(map(store.night, store.night_names()))
    nights = [each for each in stored if store.is_current(each)]
    faults = [each.left_out() for each in stored if not store.is_current(each)]
    of_nights = {problem for night in nights for problem in night.problems()}
    left_out = {each.problem for each in faults}
    problems = [
        each
        for each in store.problems()
        if each.kind != "pending" and each not in of_nights and each.problem not in left_out
    ]
    if (pending := sorted(store.pending())) or store.description.get("under_way"):
        lacking = f" without {some(pending)}" if pending else ""
        cause = f"is unfinished{lacking}; finish it, and `merge` it again"
        faults.append(Problem(str(store.folder), cause))
    if gone := sorted({*store.description.get("nights", ())} - {x.name for x in stored}):
        cause = f"the folders of these nights are gone: {some(gone)}; reduce them again"
        faults.append(Problem(str(store.folder), cause))
    held = {
        x.name: HeldNight(
            x.folder, x.provenance["inputs"], partial(_measured, x), partial(lost_by_kernels, x)
        )
        for x in nights
    }
    return Source(store.folder, store.part, store.merged, held, faults, problems)


def _measured(night: StoredNight) -> list[tuple[object, ...]]:
    return [(row["file"], row["target"], row["mjd"], row["mu2"]) for row in night.rows()]


def _adopt(night: Path, staged: Path, out: Path) -> None:
    """Check every file in full, and say where its pack is as seen from ``out``."""
    copy = StoredNight(staged)
    if copy.damage:
        raise in_file(night, copy.damage)
    if places := [night.parents[1] / each for each in copy.provenance.get("packed", ())]:
        pack = next(filter(os.path.isdir, places), places[0]).resolve()
        moved = {"packed": pack_places(pack, out.resolve())}
        replace_file(staged / PROVENANCE, sealed(copy.provenance | moved))


def merge_packs(
    packs: Sequence[PackFolder], unopened: list[Problem], out: Path, progress: Progress
) -> PackFolder:
    """``unopened`` are the sources that could not be read."""
    read = [(pack, *pack.own_nights()) for pack in packs]
    offered = [night for _, nights, _ in read for night in nights]
    _check_settings(offered)
    sources = [_pack_source(*each) for each in read]
    with packing_into(out) as folder:
        before, pending = None, {name for pack in packs for name in pack.description["pending"]}
        pending |= {night.name for night in offered}
        if (out / PACK_MARK).exists():
            pack = PackFolder(out)
            kept, faults = pack.own_nights()
            _check_settings(kept + offered[:1])
            before = _pack_source(pack, [each for each in kept if each.has_all_files()], faults)
            pending |= {*pack.description["pending"]}
            tell_of_gone_nights(pack, pending, progress)
        problems, merged = raw_problems(sources, before), gathering.at_start(sources, before)
        describe_pack(out, None, problems, pending, under_way=True, merged=merged)
        conflicts = bring_nights(sources, before, folder, _check_files, progress)
        merged = gathering.at_end(merged, sources, unopened + conflicts, progress)
        pending -= {each.name for each in PackFolder(out).own_nights()[0] if each.has_all_files()}
        problems = [each for each in problems if not each.night or each.night in pending]
        describe_pack(out, None, problems, pending, under_way=False, merged=merged)
    return PackFolder(out)


def _pack_source(pack: PackFolder, nights: list[PackedNight], faults: list[Problem]) -> Source:
    held = {x.name: HeldNight(x.folder, x.inputs, partial(_checksums, x)) for x in nights}
    return Source(pack.folder, pack.part, pack.merged, held, faults, pack.problems)


def _checksums(night: PackedNight) -> list[str]:
    return [each.checksum for each in night.observations]


def _check_settings(nights: Sequence[PackedNight]) -> None:
    for night in {repr(each.record["recipe"]): each for each in nights}.values():
        if changes := reading_changes(night.recipe, nights[0].recipe):
            raise InputError(
                f"{night.folder.parents[1]}: was packed with other settings than "
                f"{nights[0].folder.parents[1]} ({'; '.join(changes)}); `pack` them with the same"
            )


def _check_files(night: Path, staged: Path) -> None:
    for member in PackedNight(staged).observations:
        with (staged / member.name).open("rb") as file:
            found = hashlib.file_digest(file, xxhash.xxh3_64)  # type: ignore[arg-type]
        if found.hexdigest() != member.checksum:
            raise in_file(night, f"{member.name} {CHANGED}")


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
