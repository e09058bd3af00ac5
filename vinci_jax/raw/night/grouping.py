"""Which calibration files go with each on-source file."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from vinci_jax.base.errors import Problem
from vinci_jax.base.names import identity
from vinci_jax.config.grouping import GroupingSettings
from vinci_jax.raw.layout import BEAM_A, BEAM_B, OFF, ON
from vinci_jax.raw.night.identifying import KIND_TEXT, KnownBatch

CALIBRATION_KINDS = (OFF, BEAM_A, BEAM_B)
_MINUTES_PER_DAY = 1440
_ENOUGH_SCANS = 10
_SETUP_TOLERANCE = 0.05


class Group(NamedTuple):
    """The four files of an observation."""

    on: KnownBatch
    calibration: dict[str, KnownBatch]
    borrowed: tuple[str, ...]
    """The kinds taken from another sequence."""


def group(
    batches: Sequence[KnownBatch], settings: GroupingSettings
) -> tuple[list[Group], list[Problem]]:
    """Group a night's batches, which are in time order."""
    sequences = _sequence_numbers(batches, settings)
    groups, problems = [], []
    for rank, on in enumerate(batches):
        if on.kind != ON:
            continue
        found = {
            kind: _best(batches, sequences, rank, kind, settings) for kind in CALIBRATION_KINDS
        }
        ranks = {kind: each for kind, each in found.items() if each is not None}
        if missing := [KIND_TEXT[kind] for kind in CALIBRATION_KINDS if kind not in ranks]:
            problem = (
                f"has no usable {' or '.join(missing)} file of the same set-up within "
                f"{settings.borrow_minutes:g} minutes; add it, or raise grouping.borrow_minutes"
            )
            problems.append(Problem(on.batch.header.path, problem))
            continue
        borrowed = tuple(kind for kind, each in ranks.items() if sequences[each] != sequences[rank])
        groups.append(Group(on, {kind: batches[each] for kind, each in ranks.items()}, borrowed))
    used = {each.batch for found_group in groups for each in found_group.calibration.values()}
    for each in batches:
        if each.kind != ON and each.batch not in used:
            problem = (
                f"is a spare {KIND_TEXT[each.kind]} file, of an aborted or repeated sequence or of "
                "one whose on-source file is missing or unusable"
            )
            problems.append(Problem(each.batch.header.path, problem, failed=False))
    return groups, problems


def _sequence_numbers(batches: Sequence[KnownBatch], settings: GroupingSettings) -> list[int]:
    """A sequence is a template; without TPL START, a star's calibration files and what follows."""
    numbers = [0]
    for before, after in pairwise(batches):
        first, second = before.batch.header, after.batch.header
        if first.template and second.template:
            apart = first.template != second.template
        else:
            apart = before.kind == ON and after.kind != ON
        if first.target and second.target:
            apart |= identity(first.target) != identity(second.target)
        apart |= (second.mjd - first.mjd) * _MINUTES_PER_DAY > settings.sequence_gap_minutes
        numbers.append(numbers[-1] + apart)
    return numbers


def _best(
    batches: Sequence[KnownBatch],
    sequences: list[int],
    rank: int,
    kind: str,
    settings: GroupingSettings,
) -> int | None:
    """A file of its own sequence, the last one before it if several; else the nearest in time."""
    on = batches[rank]
    choices = []
    for index, other in enumerate(batches):
        if other.kind != kind or not _same_setup(on, other):
            continue
        minutes = abs(other.batch.header.mjd - on.batch.header.mjd) * _MINUTES_PER_DAY
        own = sequences[index] == sequences[rank]
        if own or minutes <= settings.borrow_minutes:
            aborted = len(other.batch.good) < _ENOUGH_SCANS
            choices.append((not own, aborted, own and index > rank, minutes, index))
    return min(choices)[-1] if choices else None


def _same_setup(on: KnownBatch, other: KnownBatch) -> bool:
    first, second = on.batch, other.batch
    stated = [
        (first.header.band, second.header.band),
        (first.header.mode, second.header.mode),
        (sorted(first.header.stations or ()), sorted(second.header.stations or ())),
    ]
    measured = [
        (first.sample_period_s, second.sample_period_s),
        (first.motion.step_um, second.motion.step_um),
    ]
    length, other_length = first.counts.shape[2], second.counts.shape[2]
    # With the piezo at rest, a calibration scan also keeps the samples of the flyback.
    longest = 1 + _SETUP_TOLERANCE if second.motion.step_um else math.inf
    return (
        on.order == other.order
        and first.reads == second.reads
        and all(a == b for a, b in stated if a and b)
        and all(math.isclose(a, b, rel_tol=_SETUP_TOLERANCE) for a, b in measured if a and b)
        and (not second.scans_known or 1 - _SETUP_TOLERANCE <= other_length / length <= longest)
    )
