"""Bringing each night once into a merged folder, and keeping count of the parts it holds."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from vinci_jax.base.arguments import Part
from vinci_jax.base.errors import FileError, Problem
from vinci_jax.base.files import link_or_copy, wait_for_disk
from vinci_jax.base.progress import Progress
from vinci_jax.base.words import plural
from vinci_jax.packed.folder import covers
from vinci_jax.store.locking import LockedFolder, new_night_folder
from vinci_jax.store.merged import Merged
from vinci_jax.store.pending import inputs_digest

Adopt = Callable[[Path, Path], None]
"""Given a night's folder and its staged copy, makes the copy ready or raises ``FileError``."""

_INTERRUPTED = "a `merge` was interrupted, met a full disk or is still under way; run it again"


class HeldNight(NamedTuple):
    """A night in one of the folders."""

    folder: Path
    inputs: list[dict[str, Any]]
    measurements: Callable[[], object]
    """Gives what tells whether files of the same names and sizes held the same."""
    is_lost: Callable[[], bool] = lambda: False
    """Tells whether an earlier release's kernels lost some of its scans."""


class Source(NamedTuple):
    """A folder that is merged, or merged into."""

    folder: Path
    part: Part | None
    merged: Merged
    nights: dict[str, HeldNight]
    faults: list[Problem]
    """What it should hold, and does not."""
    problems: list[Problem]
    """Those of raw files that belong to none of its nights."""

    def whole_parts(self) -> dict[Part, str]:
        """The parts that are all there, with their paths."""
        own = {self.part: str(self.folder.absolute())} if self.part else {}
        return {} if self.faults else self.merged.parts | own


def bring_nights(
    sources: Sequence[Source],
    before: Source | None,
    into: LockedFolder,
    adopt: Adopt,
    progress: Progress,
) -> list[Problem]:
    """Give the conflicts between sources. A damaged night joins the ``faults`` of its source."""
    offers = defaultdict(list)
    for source in sources:
        for name, night in source.nights.items():
            offers[name].append((source, night))
    conflicts, n_kept = [], 0
    progress.start("Merging", len(offers))
    for name, offered in sorted(offers.items()):
        used = kept = before.nights.get(name) if before else None
        for source, night in sorted(offered, key=lambda each: -len(each[1].inputs)):
            is_mended = used and covers(night.inputs, used.inputs) and _mends(night, used)
            if used and not is_mended and _includes(used, night):
                continue
            # A night gives way only to one with all of its files, as its source may be deleted.
            if (
                used
                and not is_mended
                and (covers(used.inputs, night.inputs) or not _includes(night, used))
            ):
                cause = (
                    f"was made from other raw files than {used.folder}, which is used in its "
                    "place; make that night from all its files, or move the wrong one away"
                )
                conflicts.append(Problem(str(night.folder), cause))
            elif damage := _bring(night.folder, into, adopt):
                cause = f"is damaged ({damage}), and is left out; make it again"
                source.faults.append(Problem(str(night.folder), cause))
            else:
                used = night
        n_kept += kept is not None and used is kept
        progress.advance()
    if n_kept:
        progress.say(f"{plural(n_kept, 'night is', 'nights are')} already merged")
    return conflicts


def raw_problems(sources: Sequence[Source], before: Source | None) -> list[Problem]:
    """The sources', and the merged folder's own unless the sources show them to be mended."""
    problems = [each for source in sources for each in source.problems]
    names = {name for source in sources for name in source.nights}
    if before and not (before.nights and before.nights.keys() <= names):
        nights = (night for source in sources for night in source.nights.values())
        used = {each["path"] for night in nights for each in night.inputs}
        problems += [each for each in before.problems if each.file not in used]
    return problems


def _mends(night: HeldNight, other: HeldNight) -> bool:
    return other.is_lost() and not night.is_lost()


def _includes(night: HeldNight, other: HeldNight) -> bool:
    if not covers(night.inputs, other.inputs):
        return False
    if not covers(other.inputs, night.inputs):
        return True
    same_times = inputs_digest(night.inputs) == inputs_digest(other.inputs)
    return same_times or night.measurements() == other.measurements()


def _bring(night: Path, into: LockedFolder, adopt: Adopt) -> str | None:
    """Give its damage, if any. The copy is what is checked, since it is what stays."""
    staged = new_night_folder(into.staging, night.name)
    try:
        files = [each for each in night.iterdir() if each.is_file() and each.name[0] != "."]
        wait_for_disk([staged / x.name for x in files if link_or_copy(x, staged / x.name)])
        adopt(night, staged)
    except FileError as error:
        return error.cause
    except (FileNotFoundError, PermissionError) as error:
        return f"{Path(error.filename).name} cannot be read: {error.strerror}"
    into.commit(night.name, staged)
    return None


def at_start(sources: Sequence[Source], before: Source | None) -> Merged:
    """The record that stands until the merge has ended."""
    if before is None:
        return Merged({}, [_INTERRUPTED])
    earlier = Merged(before.merged.parts | before.whole_parts(), [])
    # New nights in a part of a set that was complete begin another set, as in a second job array.
    renewed = {
        each.part.total
        for each in sources
        if each.part
        and not earlier.missing(each.part.total)
        and each.nights.keys() - before.nights.keys()
    }
    parts = {part: path for part, path in earlier.parts.items() if part.total not in renewed}
    return Merged(parts, [_INTERRUPTED])


def at_end(
    start: Merged, sources: Sequence[Source], left_out: Sequence[Problem], progress: Progress
) -> Merged:
    """``left_out`` are the paths that could not be opened, and the nights in conflict."""
    parts, faults = dict(start.parts), []
    for problem in left_out:
        path = Path(problem.file)
        if not path.exists() and str(path.absolute()) in start.parts.values():
            progress.say(f"{path} is gone, and was merged before")
        else:
            faults.append(str(problem))
    for source in sources:
        parts |= source.whole_parts()
        faults += map(str, source.faults)
        if not source.merged.parts:
            faults += source.merged.faults
    given = {part.total for source in sources for part in source.whole_parts()}
    if any(not Merged(parts, []).missing(total) for total in given):
        # One whole set has every night, so a set of another N that was given up is not awaited.
        parts = {part: path for part, path in parts.items() if part.total in given}
    return Merged(parts, list(dict.fromkeys(faults)))
