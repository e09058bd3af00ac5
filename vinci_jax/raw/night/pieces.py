"""A night read in pieces, with the same outcome as if it were read whole.

Which file is which, and which belong together, is decided over the whole night. A piece makes the
same decisions from its own files, and keeps only their summaries. Its observations are nearly
always those of the whole night; the few that are not are read again.
"""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from vinci_jax.base.errors import InputError, Problem
from vinci_jax.config import Config
from vinci_jax.instrument.observation import Observation
from vinci_jax.raw.header.primary import are_apart
from vinci_jax.raw.layout import Layout
from vinci_jax.raw.night.discovery import Copies
from vinci_jax.raw.night.grouping import Group, group
from vinci_jax.raw.night.identifying import KnownBatch, identify
from vinci_jax.raw.night.reading import ScannedFiles, assembled, read_batches
from vinci_jax.raw.scans.batches import RawBatch, read_batch

FILES_IN_A_PIECE = 16
_LONGEST_SEQUENCE = 32

Signature = tuple[object, ...]
"""All that an observation takes from its group."""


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
