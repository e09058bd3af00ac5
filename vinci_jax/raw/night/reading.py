"""Raw files to observations, a night at a time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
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
from vinci_jax.raw.night.identifying import identify
from vinci_jax.raw.night.light import LightStatistics, measure_light
from vinci_jax.raw.scans.batches import RawBatch, read_batch
from vinci_jax.raw.scans.reads import Reads, shows_light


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
