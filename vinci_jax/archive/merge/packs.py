"""Merging packed folders."""

import hashlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import xxhash

from vinci_jax.archive.merge import parts
from vinci_jax.archive.merge.nights import HeldNight, Source, bring_nights, raw_problems
from vinci_jax.archive.packing import describe_pack, packing_into, tell_of_gone_nights
from vinci_jax.base.errors import InputError, Problem, in_file
from vinci_jax.base.progress import Progress
from vinci_jax.packed.folder import PackFolder, reading_changes
from vinci_jax.packed.night import PackedNight
from vinci_jax.raw.night.discovery import PACK_MARK
from vinci_jax.store.checksums import CHANGED


def merge_packs(
    packs: Sequence[PackFolder], unopened: list[Problem], out: Path, progress: Progress
) -> PackFolder:
    """``unopened`` are the sources that could not be read."""
    read = [(pack, *pack.own_nights()) for pack in packs]
    offered = [night for _, nights, _ in read for night in nights]
    _check_settings(offered)
    sources = [_as_source(*each) for each in read]
    with packing_into(out) as folder:
        before, pending = None, {name for pack in packs for name in pack.description["pending"]}
        pending |= {night.name for night in offered}
        if (out / PACK_MARK).exists():
            pack = PackFolder(out)
            kept, faults = pack.own_nights()
            _check_settings(kept + offered[:1])
            before = _as_source(pack, [each for each in kept if each.has_all_files()], faults)
            pending |= {*pack.description["pending"]}
            tell_of_gone_nights(pack, pending, progress)
        problems, merged = raw_problems(sources, before), parts.at_start(sources, before)
        describe_pack(out, None, problems, pending, under_way=True, merged=merged)
        conflicts = bring_nights(sources, before, folder, _check_files, progress)
        merged = parts.at_end(merged, sources, unopened + conflicts, progress)
        pending -= {each.name for each in PackFolder(out).own_nights()[0] if each.has_all_files()}
        problems = [each for each in problems if not each.night or each.night in pending]
        describe_pack(out, None, problems, pending, under_way=False, merged=merged)
    return PackFolder(out)


def _as_source(pack: PackFolder, nights: list[PackedNight], faults: list[Problem]) -> Source:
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
