"""The nights that a run is given, each from its raw files or from a pack."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from vinci_jax.archive.reduce.index import IndexedFile
from vinci_jax.base.errors import Problem
from vinci_jax.base.parts import Part
from vinci_jax.base.rows import Row
from vinci_jax.instrument.geometry import night_of
from vinci_jax.packed.folder import covers, once_each
from vinci_jax.packed.night import PackedNight
from vinci_jax.raw.night.discovery import Copies, by_night


class NightInput(NamedTuple):
    """One of the two is empty."""

    entries: list[IndexedFile]
    packed: PackedNight | None = None

    @property
    def inputs(self) -> list[dict[str, Any]]:
        """The raw files, as a night's provenance lists them. A pack remembers its own."""
        return self.packed.inputs if self.packed else describe_inputs(self.entries)

    @property
    def files(self) -> list[Copies]:
        """The raw files that are to be read, in time order."""
        return [
            each for night in by_night(x.header for x in self.entries).values() for each in night
        ]

    @property
    def stars(self) -> list[Row]:
        """The names and places that its headers give."""
        headers = self.packed.observations if self.packed else [x.header for x in self.entries]
        return [{"target": x.target, "ra_deg": x.ra_deg, "dec_deg": x.dec_deg} for x in headers]


def describe_inputs(entries: Sequence[IndexedFile]) -> list[dict[str, Any]]:
    """Name, path, size and modification time of each file."""
    return [
        {"name": each.name, "path": each.path, "size": each.size, "mtime_ns": each.mtime_ns}
        for each in sorted(entries, key=lambda each: each.path)
    ]


def night_inputs(
    entries: Sequence[IndexedFile], packs: Sequence[PackedNight], part: Part | None = None
) -> tuple[dict[str, NightInput], list[Problem]]:
    """In time order. A night that is both raw and packed counts once, from where it is whole."""
    raw: dict[str, list[IndexedFile]] = defaultdict(list)
    for entry in entries:
        raw[night_of(entry.header.mjd)].append(entry)
    packed, problems = once_each(x for x in packs if part is None or part.holds(x.name))
    nights = {}
    for name in sorted(x for x in {*raw, *packed} if part is None or part.holds(x)):
        night, files = packed.get(name), describe_inputs(raw[name])
        if night is None or (covers(files, night.inputs) and not covers(night.inputs, files)):
            nights[name] = NightInput(raw[name])
            continue
        nights[name] = NightInput([], night)
        cause = f"is not among the files of {night.folder}, which is used; `pack` them all together"
        problems += [Problem(x["path"], cause) for x in files if not covers(night.inputs, [x])]
    return nights, problems
