"""A packed night: a file for each observation, and a record of all that the reader concluded."""

import uuid
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from vinci_jax.base.errors import InputError, Problem, in_file
from vinci_jax.base.files import json_object, read_stored
from vinci_jax.instrument.observation import Observation
from vinci_jax.raw.night.discovery import PACKED_NIGHT_MARK
from vinci_jax.store.checksums import CHANGED, seal_holds
from vinci_jax.store.recipe import Recipe

FORMAT_VERSION = 1
PACK_AGAIN = (
    "restore it from a copy, or move its night's folder out of the pack and `pack` that night's "
    "raw files again"
)
"""The way out for a damaged night. Its folder may be the only copy of the other observations."""


class PackedObservation(NamedTuple):
    """What a night's record says of an observation."""

    name: str
    """Of its Arrow file."""
    size: int
    checksum: str
    file: str
    target: str
    mjd: float | None
    ra_deg: float | None
    dec_deg: float | None
    shape: list[int]
    """Of the on-source batch."""
    paths: list[str]
    """Where its raw files were: the on-source one first."""


class PackedNight:
    """Its record is read and checked at once, and an observation only when it is asked for."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.record = read_record(folder / PACKED_NIGHT_MARK, PACK_AGAIN)
        self.name: str = self.record["night"]
        self.inputs: list[dict[str, Any]] = self.record["inputs"]
        self.observations = [PackedObservation(**each) for each in self.record["observations"]]
        self.problems = [Problem(*each) for each in self.record["problems"]]
        self.conflicts = [Problem(*each) for each in self.record["conflicts"]]

    @cached_property
    def recipe(self) -> Recipe:
        """The layout and the settings that its raw files were read with."""
        return Recipe.from_json(self.record["recipe"])

    def read(self, member: PackedObservation, copy: bool = True) -> Observation:
        """Raise ``InputError`` unless its file is exactly as it was written."""
        from vinci_jax.packed.arrays import read_observation

        return read_observation(self.folder / member.name, member.checksum, copy)

    def try_read(self, member: PackedObservation, copy: bool = True) -> Observation | Problem:
        """``read``, for when the night's other observations are to go on."""
        try:
            return self.read(member, copy)
        except InputError as error:
            cause, way_out = getattr(error, "cause", error), getattr(error, "way_out", PACK_AGAIN)
            problem = f"{cause}, so {member.file} is left out; {way_out}"
            return Problem(str(self.folder / member.name), problem)

    def has_all_files(self) -> bool:
        """By their sizes, which is quick. Their checksums are compared when they are read."""
        paths = ((self.folder / each.name, each.size) for each in self.observations)
        return all(path.is_file() and path.stat().st_size == size for path, size in paths)


def packed_observation(folder: Path, observation: Observation) -> PackedObservation:
    """Write it under a name of its own, which the night's record replaces."""
    from vinci_jax.packed.arrays import write_observation

    path, meta = folder / f"{uuid.uuid4().hex}.arrow", observation.meta
    checksum = write_observation(path, observation)
    about = meta.file, meta.target, meta.mjd, meta.ra_deg, meta.dec_deg, list(observation.on.shape)
    return PackedObservation(path.name, path.stat().st_size, checksum, *about, [])


def read_record(path: Path, way_out: str) -> Mapping[str, Any]:
    """One of a pack's JSON files, which all carry the format version and a checksum."""
    content = read_stored(path, way_out)
    record = json_object(path, content, way_out)
    version = record.get("pack_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        cause = f"has pack format {version}, and this release reads up to {FORMAT_VERSION}"
        raise in_file(path, cause, "upgrade vinci-jax")
    if not (version and seal_holds(content)):
        raise in_file(path, CHANGED, way_out)
    return record
