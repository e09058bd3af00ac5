"""Raw files to observations, a night at a time or in pieces with the same outcome.

Which file is which, and which belong together, is decided over the whole night. A piece makes the
same decisions from its own files, and keeps only their summaries. Its observations are nearly
always those of the whole night; the few that are not are read again.
"""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vinci_jax.base.errors import InputError, Problem
from vinci_jax.config import Config
from vinci_jax.instrument.observation import Observation
from vinci_jax.raw.header.primary import FileHeader, are_apart
from vinci_jax.raw.layout import DOUBLE, DOUBLE_REVERSED, SINGLE, Layout
from vinci_jax.raw.night.assembly import assemble
from vinci_jax.raw.night.discovery import Copies, PathLike, by_night, examine, find_files
from vinci_jax.raw.night.grouping import Group, group
from vinci_jax.raw.night.identifying import KnownBatch, LightStatistics, identify, measure_light
from vinci_jax.raw.scans.batches import RawBatch, read_batch
from vinci_jax.raw.scans.reads import Reads, shows_light

FILES_IN_A_PIECE = 16
_LONGEST_SEQUENCE = 32

Signature = tuple[object, ...]
"""All that an observation takes from its group."""


@dataclass
class NightReading:
    """A night's observations, with how each came about and what was left out."""

    observations: list[Observation] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    """The files of each observation."""
    batches: list[RawBatch] = field(default_factory=list)
    """Every file that could be cut into scans."""
    problems: list[Problem] = field(default_factory=list)
    conflicts: list[Problem] = field(default_factory=list)
    """Contradictions in files that were used all the same."""


class ScannedFiles(NamedTuple):
    """The files that could be cut into scans, with their light; and why the others could not."""

    batches: list[RawBatch]
    lights: list[LightStatistics]
    problems: list[Problem]


def read_night(files: Sequence[Copies], layout: Layout, config: Config) -> NightReading:
    """Never raises for bad input: each file that is left out gives a problem."""
    batches, lights, problems = read_batches(files, layout)
    known, unknown = identify(batches, layout, lights)
    groups, ungrouped = group(known, config.grouping)
    night = NightReading(batches=batches, problems=problems + unknown + ungrouped)
    for each in groups:
        observation, remarks = assembled(each, config)
        (night.conflicts if observation else night.problems).extend(remarks)
        if observation:
            night.observations.append(observation)
            night.groups.append(each)
    night.problems.sort()
    return night


@np.errstate(all="ignore")
def read_batches(files: Sequence[Copies], layout: Layout) -> ScannedFiles:
    """The first readable copy of each file."""
    read = ScannedFiles([], [], [])
    for copies in files:
        if batch := _first_readable(copies, layout, read.problems):
            read.batches.append(batch)
            read.lights.append(measure_light(batch))
    if layout.reads in ("", DOUBLE, DOUBLE_REVERSED):
        _share_reads(read, layout)
    return read


def _share_reads(read: ScannedFiles, layout: Layout) -> None:
    """A file with no light to show how it was read follows the nearest of its sequence."""
    if all(each.reads.kind == SINGLE for each in read.batches):
        return
    shown = [
        each
        for each in read.batches
        if each.reads_shown or (2 not in each.frame_shape and shows_light(each.counts))
    ]
    for rank, batch in enumerate(read.batches):
        reads = None if batch in shown else _nearest_reads(batch, shown)
        if reads and reads != batch.reads:
            try:
                read.batches[rank] = read_batch(batch.header, layout, reads)
            except InputError as error:
                read.problems.append(Problem(batch.header.path, str(error)))
            read.lights[rank] = measure_light(read.batches[rank])


def _nearest_reads(batch: RawBatch, shown: Sequence[RawBatch]) -> Reads | None:
    like = [
        each
        for each in shown
        if each.frame_shape == batch.frame_shape and not are_apart(each.header, batch.header)
    ]
    nearest = min(like, key=lambda each: abs(each.header.mjd - batch.header.mjd), default=None)
    return nearest.reads if nearest else None


@np.errstate(all="ignore")
def assembled(files: Group, config: Config) -> tuple[Observation | None, list[Problem]]:
    """The observation with its contradictions; or none, and why."""
    path = files.on.batch.header.path
    try:
        observation, conflicts = assemble(files, config)
    except InputError as error:
        return None, [Problem(path, str(error))]
    return observation, [Problem(path, conflict, failed=False) for conflict in conflicts]


def _first_readable(copies: Copies, layout: Layout, problems: list[Problem]) -> RawBatch | None:
    for rank, header in enumerate(copies):
        try:
            batch = read_batch(header, layout)
        except InputError as error:
            problems.append(Problem(header.path, str(error)))
            continue
        second = f"is a second copy of {header.path}, which was used; nothing needs doing"
        problems += [Problem(other.path, second, failed=False) for other in copies[rank + 1 :]]
        return batch
    return None


def survey(
    paths: PathLike | Iterable[PathLike], layout: Layout
) -> tuple[dict[str, list[Copies]], list[Problem]]:
    """The files of each night, from their primary headers alone."""
    files, problems = find_files(paths)
    found = [examine(path, layout) for path in files]
    problems += [each for each in found if isinstance(each, Problem)]
    return by_night(each for each in found if isinstance(each, FileHeader)), problems


class Assembled(NamedTuple):
    """A group of files, read."""

    signature: Signature | str
    observation: Observation | None
    problems: list[Problem]
    """Why there is no observation; or the contradictions in it."""


def split(files: Sequence[Copies], size: int = FILES_IN_A_PIECE) -> list[list[Copies]]:
    """Runs of about ``size`` files, cut between sequences wherever the headers show them."""
    pieces = [list(files[:1])]
    for before, after in pairwise(files):
        limit = size if are_apart(before[0], after[0]) else _LONGEST_SEQUENCE
        if len(pieces[-1]) >= limit:
            pieces.append([])
        pieces[-1].append(after)
    return pieces


def prefetch(files: Sequence[Copies]) -> None:
    """Have the system read ahead, so that a slow disk works while the processor does."""
    if not hasattr(os, "posix_fadvise"):
        return
    for header, *_ in files:
        try:
            with open(header.path, "rb", buffering=0) as file:  # noqa: PTH123
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_WILLNEED)
        except OSError:
            continue  # The read that follows reports it.


def read_piece(
    files: Sequence[Copies], layout: Layout, config: Config
) -> tuple[ScannedFiles, list[Assembled]]:
    """The summaries, and the observations that these files alone suggest."""
    read = read_batches(files, layout)
    groups, _ = group(identify(read.batches, layout, read.lights)[0], config.grouping)
    without_counts = [replace(each, counts=each.counts[:0].copy()) for each in read.batches]
    return read._replace(batches=without_counts), [_assemble(each, config) for each in groups]


def night_groups(
    surveys: Sequence[ScannedFiles], layout: Layout, config: Config
) -> tuple[list[Group], list[Problem]]:
    """The observations of the whole night, without their counts."""
    batches = [batch for each in surveys for batch in each.batches]
    lights = [light for each in surveys for light in each.lights]
    problems = [problem for each in surveys for problem in each.problems]
    known, unknown = identify(batches, layout, lights)
    groups, ungrouped = group(known, config.grouping)
    return groups, problems + unknown + ungrouped


def read_again(groups: Sequence[Group], layout: Layout, config: Config) -> Iterator[Assembled]:
    """Groups from ``night_groups``. Files that one shares with the one before are read once."""
    held: dict[str, RawBatch] = {}
    for each in groups:
        members = [each.on, *each.calibration.values()]
        batches = {member.batch.header.path: member.batch for member in members}
        try:
            held = {
                path: held.get(path) or _read_batch_again(x, layout) for path, x in batches.items()
            }
        except InputError as error:
            problem = f"one of its files changed while it was being read: {error}"
            yield Assembled(signature(each), None, [Problem(each.on.batch.header.path, problem)])
            continue
        on, *others = (member._replace(batch=held[member.batch.header.path]) for member in members)
        calibration = dict(zip(each.calibration, others, strict=True))
        yield _assemble(each._replace(on=on, calibration=calibration), config)


def signature(files: Group) -> Signature:
    """Equal for two groups that give the same observation."""
    members: list[KnownBatch] = [files.on, *files.calibration.values()]
    return files.borrowed, *(
        (x.batch.header.path, x.batch.reads, x.order, x.conflicts) for x in members
    )


def _read_batch_again(batch: RawBatch, layout: Layout) -> RawBatch:
    # Its header has been checked against its table already.
    return replace(read_batch(batch.header, layout, batch.reads), header=batch.header)


def _assemble(files: Group, config: Config) -> Assembled:
    return Assembled(signature(files), *assembled(files, config))
