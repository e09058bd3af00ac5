"""Keeping count of the parts that a merged folder holds, and of those that it lacks."""

from collections.abc import Sequence
from pathlib import Path

from vinci_jax.archive.merge.nights import Source
from vinci_jax.base.errors import Problem
from vinci_jax.base.progress import Progress
from vinci_jax.store.merged import Merged

_INTERRUPTED = "a `merge` was interrupted, met a full disk or is still under way; run it again"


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
