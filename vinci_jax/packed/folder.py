"""Packed folders, found among the paths that a command is given."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from vinci_jax.base.arguments import Part, as_part
from vinci_jax.base.errors import FileError, InputError, Problem
from vinci_jax.base.words import some
from vinci_jax.packed.night import PackedNight, read_record
from vinci_jax.raw.night.discovery import PACK_MARK, PACKED_NIGHT_MARK, PathLike, find_inputs
from vinci_jax.store.merged import Merged
from vinci_jax.store.pending import file_identity
from vinci_jax.store.recipe import Recipe

_READING_SETTINGS = (
    "layout.",
    "grouping.",
    "quality.max_dark_drift",
    "quality.max_frequency_offset",
)


class PackFolder:
    """What ``pack`` wrote."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not (folder / PACK_MARK).is_file():
            raise InputError(f"{folder}: is not a packed folder; give one made by `pack`")
        self.description = read_record(folder / PACK_MARK, "restore it, or give its `nights`")
        self.part: Part | None = as_part(self.description["part"])
        self.merged = Merged.of(self.description)
        self.problems = [Problem(*each) for each in self.description["problems"]]
        """Those of raw files that belong to no night."""

    def nights(self) -> tuple[list[PackedNight], list[Problem]]:
        """Those that can be opened; and what is damaged, gone or yet to come."""
        nights, problems = self.own_nights()
        lacking = (f"is incomplete: {cause}" for cause in self.merged.lacking())
        return nights, problems + [Problem(str(self.folder), each) for each in lacking]

    def own_nights(self) -> tuple[list[PackedNight], list[Problem]]:
        """The same, without the parts that a ``merge`` into it did not get."""
        folders = sorted((self.folder / "nights").glob("????-??-??"))
        nights, problems = open_nights(folders)
        if gone := sorted({*self.description["nights"]} - {each.name for each in folders}):
            cause = f"the folders of these nights are gone: {some(gone)}; `pack` them again"
            problems.append(Problem(str(self.folder), cause))
        pending = sorted({*self.description["pending"]} - {each.name for each in folders})
        if self.description["under_way"] or self.description["pending"]:
            lacking = f" without {some(pending)}" if pending else ""
            cause = f"is unfinished{lacking}; run the command that makes it again, or let it end"
            problems.append(Problem(str(self.folder), cause))
        return nights, problems


class Sources(NamedTuple):
    """What some paths hold."""

    files: list[Path]
    """Those outside any pack."""
    packed: list[PackedNight]
    problems: list[Problem]


def find_sources(paths: PathLike | Iterable[PathLike]) -> Sources:
    """Raw files and packed nights. A pack brings the problems that its raw files had."""
    files, folders, problems = find_inputs(paths)
    packed, damaged = open_nights(x for x in folders if (x / PACKED_NIGHT_MARK).exists())
    for folder in (each for each in folders if (each / PACK_MARK).exists()):
        try:
            pack = PackFolder(folder)
        except FileError as error:
            nights, lacking = open_nights(sorted((folder / "nights").glob("????-??-??")))
            lacking.append(Problem(str(folder / PACK_MARK), f"{error.cause}; {error.way_out}"))
        else:
            nights, lacking = pack.nights()
            lacking += pack.problems
        packed += nights
        problems += lacking
    return Sources(files, packed, list(dict.fromkeys(problems + damaged)))


def open_nights(folders: Iterable[Path]) -> tuple[list[PackedNight], list[Problem]]:
    """Those whose records are sound, and a problem for each of the others."""
    nights, problems = [], []
    for folder in folders:
        try:
            nights.append(PackedNight(folder))
        except FileError as error:
            problem = f"{error.cause}; {error.way_out}"
            problems.append(Problem(str(folder / PACKED_NIGHT_MARK), problem))
    return nights, problems


def once_each(nights: Iterable[PackedNight]) -> tuple[dict[str, PackedNight], list[Problem]]:
    """A night that is in several packs counts once: from the one with the most raw files."""
    chosen: dict[str, PackedNight] = {}
    problems = []
    for night in sorted(nights, key=lambda each: (each.name, -len(each.inputs))):
        best = chosen.setdefault(night.name, night)
        if not covers(best.inputs, night.inputs):
            cause = f"was packed from other files than {best.folder}, which is used in its place"
            problems.append(Problem(str(night.folder), f"{cause}; `pack` them all together"))
    return chosen, problems


def covers(inputs: Iterable[dict], others: Iterable[dict]) -> bool:
    """Whether some raw files include the others. A file that was fetched again is the same."""
    return {file_identity(x)[:2] for x in others} <= {file_identity(x)[:2] for x in inputs}


def reading_changes(recipe: Recipe, other: Recipe) -> list[str]:
    """In words, the differences in the settings that act while raw files are read."""
    changes = recipe.changed_settings(other)
    return [words for name, words in changes.items() if name.startswith(_READING_SETTINGS)]


def as_packed(recipe: Recipe, nights: Sequence[PackedNight]) -> Recipe:
    """With the packs' settings for reading, unless it has its own; those must be the same."""
    distinct = {repr(each.record["recipe"]): each for each in nights}.values()
    if nights and not reading_changes(recipe, Recipe()):
        theirs = nights[0].recipe.config
        limits = ("max_dark_drift", "max_frequency_offset")
        quality = replace(recipe.config.quality, **{x: getattr(theirs.quality, x) for x in limits})
        config = replace(recipe.config, grouping=theirs.grouping, quality=quality)
        recipe = replace(recipe, config=config, layout=nights[0].recipe.layout)
    for night in distinct:
        if changes := reading_changes(recipe, night.recipe):
            raise InputError(
                f"{night.folder}: its raw files were read with other settings "
                f"({'; '.join(changes)}); leave those out, or `pack` the raw files again with them"
            )
    return recipe
