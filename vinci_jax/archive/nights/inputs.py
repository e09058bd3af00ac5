"""The nights that a run is given, and the index of primary headers that finds them quickly."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from vinci_jax._version import __version__
from vinci_jax.base.arguments import Part
from vinci_jax.base.errors import Problem
from vinci_jax.base.files import replace_file
from vinci_jax.base.processes import in_processes
from vinci_jax.base.progress import Progress
from vinci_jax.instrument.geometry import night_of
from vinci_jax.packed.folder import covers, once_each
from vinci_jax.packed.night import PackedNight
from vinci_jax.raw.header.primary import FileHeader
from vinci_jax.raw.layout import Layout
from vinci_jax.raw.night.discovery import Copies, by_night, examine
from vinci_jax.schema.columns import Row
from vinci_jax.store.recipe import digest

INDEX = ".index.json"
_FILES_WORTH_A_PROCESS = 1500
_FILES_A_CHUNK = 100


class IndexedFile(NamedTuple):
    """A raw file as it was when its header was read."""

    path: str
    size: int
    mtime_ns: int
    header: FileHeader

    @property
    def name(self) -> str:
        """What the outputs call it."""
        return self.header.name


class Index:
    """A cache: if it is missing, damaged or from another release, it is only built again."""

    def __init__(self, folder: Path, layout: Layout) -> None:
        self._path, self._layout = folder / INDEX, layout
        self._key = digest([__version__, layout])
        self._changed = False
        try:
            stored = json.loads(self._path.read_bytes())
            entries = map(_entry, stored["files"]) if stored["key"] == self._key else ()
            self._entries = {entry.path: entry for entry in entries}
        except (OSError, ValueError, KeyError, TypeError):
            self._entries = {}

    def look_up(
        self, paths: Sequence[Path], workers: int, progress: Progress
    ) -> tuple[list[IndexedFile], list[Problem]]:
        """The header of each file, read anew only if its size or modification time changed."""
        entries, problems, unread = [], [], {}
        for path in paths:
            try:
                status = path.stat()
            except OSError as error:
                problems.append(
                    Problem(str(path), f"cannot be read ({error.strerror}); restore it")
                )
                continue
            stamp = (str(path), status.st_size, status.st_mtime_ns)
            known = self._entries.get(stamp[0])
            if known and known[:3] == stamp:
                entries.append(known)
            else:
                unread[path] = stamp
        found = self._examine(list(unread), workers, progress)
        for stamp, header in zip(unread.values(), found, strict=True):
            if isinstance(header, FileHeader):
                self._entries[stamp[0]] = IndexedFile(*stamp, header)
                entries.append(self._entries[stamp[0]])
                self._changed = True
            elif header is not None:
                problems.append(header)
        return entries, problems

    def save(self) -> None:
        """Keep what was learnt."""
        if self._changed:
            files = [[*entry[:3], vars(entry.header)] for entry in self._entries.values()]
            replace_file(self._path, json.dumps({"key": self._key, "files": files}).encode())

    def _examine(
        self, paths: list[Path], workers: int, progress: Progress
    ) -> Iterator[FileHeader | Problem | None]:
        look = partial(_examine_all, layout=self._layout)
        workers = min(workers, len(paths) // _FILES_WORTH_A_PROCESS)
        if workers < 2:
            yield from look(paths)
            return
        progress.start("Reading headers", len(paths), "files")
        chunks = [paths[at : at + _FILES_A_CHUNK] for at in range(0, len(paths), _FILES_A_CHUNK)]
        for found in chain.from_iterable(in_processes(look, chunks, workers)):
            progress.advance()
            yield found


def _examine_all(paths: Sequence[Path], layout: Layout) -> list[FileHeader | Problem | None]:
    return [examine(path, layout) for path in paths]


def _entry(stored: list[Any]) -> IndexedFile:
    path, size, mtime_ns, header = stored
    fields: dict[str, Any] = {
        k: tuple(value) if isinstance(value, list) else value for k, value in header.items()
    }
    return IndexedFile(path, size, mtime_ns, FileHeader(**fields))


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
