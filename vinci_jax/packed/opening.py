"""Opening and inspecting observations, from a packed folder or from raw files alike."""

import operator
import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, overload

from vinci_jax.base.arguments import as_path
from vinci_jax.base.errors import InputError, Problem
from vinci_jax.base.progress import current_progress
from vinci_jax.base.words import at_most, plural
from vinci_jax.config import Config
from vinci_jax.instrument.observation import Observation
from vinci_jax.packed.arrays import BATCHES
from vinci_jax.packed.folder import PackFolder, as_packed, find_sources, once_each
from vinci_jax.raw.layout import Layout
from vinci_jax.raw.night import inspection
from vinci_jax.raw.night.discovery import PathLike
from vinci_jax.raw.night.reading import read_night, survey
from vinci_jax.schema.columns import PROBLEM_COLUMNS
from vinci_jax.store.ecsv import as_table
from vinci_jax.store.recipe import Recipe

if TYPE_CHECKING:
    from astropy.table import Table


class PackedArchive(Sequence[Observation]):
    """The observations of a packed folder in time order, each read only when it is asked for.

    Index it by rank or by ``file``. It can be given wherever its folder's path can.
    """

    def __init__(self, pack: PackFolder) -> None:
        self.folder = pack.folder
        """Where it is stored."""
        nights, self._lacking = pack.nights()
        self._problems = pack.problems + [each for night in nights for each in night.problems]
        self._members = [(night, each) for night in nights for each in night.observations]
        self._ranks = {each.file: rank for rank, (_, each) in enumerate(self._members)}

    def __fspath__(self) -> str:
        return str(self.folder)

    def __repr__(self) -> str:
        n_nights = len({night.name for night, _ in self._members})
        held = f"{plural(len(self), 'observation')}, {plural(n_nights, 'night')}"
        return f"<PackedArchive in {self.folder}: {held}>"

    def __len__(self) -> int:
        return len(self._members)

    @overload
    def __getitem__(self, which: int | str) -> Observation: ...

    @overload
    def __getitem__(self, which: slice) -> list[Observation]: ...

    def __getitem__(self, which: int | str | slice) -> Observation | list[Observation]:
        if isinstance(which, slice):
            return [night.read(each) for night, each in self._members[which]]
        if isinstance(which, str) and which not in self._ranks:
            raise KeyError(f"{self.folder} has no observation {which!r}; see its `observations`")
        rank = self._ranks[which] if isinstance(which, str) else operator.index(which)
        night, member = self._members[rank]
        return night.read(member)

    @cached_property
    def observations(self) -> "Table":
        """A row for each: its ``file``, ``night``, ``target``, ``mjd`` and on-source ``shape``."""
        from astropy.table import Table

        rows = [
            (x.file, night.name, x.target, x.mjd, x.shape, x.shape[0], x.shape[2])
            for night, x in self._members
        ]
        names = "file", "night", "target", "mjd", "shape", "n_scans", "n_samples"
        return Table(rows=rows or None, names=names, units={"mjd": "d"})

    @cached_property
    def problems(self) -> "Table":
        """Each raw file that was not used, and each night that is damaged or missing."""
        problems = sorted(self._problems + self._lacking)
        return as_table((each._asdict() for each in problems), PROBLEM_COLUMNS)


def open_packed(folder: PathLike) -> PackedArchive:
    """Open what ``vinci-jax pack`` wrote. No scan is read until it is asked for.

    Nights that are unfinished or damaged are named on standard error.
    """
    packed = PackedArchive(PackFolder(as_path("folder", folder)))
    for problem in packed._lacking:
        current_progress().warn(str(problem))
    return packed


def read_observations(
    paths: PathLike | Iterable[PathLike],
    config: Config | None = None,
    layout: PathLike | None = None,
) -> list[Observation]:
    """Read raw files, folder trees or packed folders into memory, in time order.

    ``layout`` is a layout file. Each file that fails gives a ``UserWarning`` and the rest go on. If
    nothing is usable, the result is an ``InputError``.
    """
    files, nights, problems = find_sources(paths)
    overrides = Layout() if layout is None else Layout.from_toml(layout)
    recipe = as_packed(Recipe(config=config or Config(), layout=overrides), nights)
    (packed, doubled), (raw, unreadable) = once_each(nights), survey(files, recipe.layout)
    problems += doubled + unreadable
    read: list[Observation | Problem] = []
    for name in sorted({*packed, *raw}):
        names = {copies[0].name for copies in raw.get(name, ())}
        if (night := packed.get(name)) and names <= {each["name"] for each in night.inputs}:
            read += [*map(night.try_read, night.observations), *night.problems]
            continue
        reading = read_night(raw[name], recipe.layout, recipe.config)
        files_read = {each.meta.file for each in reading.observations}
        others = [x for x in night.observations if x.file not in files_read] if night else []
        read += [*reading.observations, *reading.problems]
        read += map(night.try_read, others) if night else ()
    problems += [each for each in read if isinstance(each, Problem)]
    observations = [each for each in read if isinstance(each, Observation)]
    if not observations:
        causes = "".join(f"\n{each}" for each in at_most(map(str, problems)))
        raise InputError(f"no observation could be read:{causes or ' there are no FITS files'}")
    for problem in problems:
        if problem.failed:
            warnings.warn(str(problem), stacklevel=2)
    return sorted(observations, key=lambda each: each.meta.mjd or 0)


def read_one(
    path: Path, file: str | None, config: Config, layout: Layout | PathLike | None
) -> Observation:
    """The observation of an on-source file, or of ``file`` in a folder. Only its night is read."""
    if path.is_file():
        path, file = path.parent, path.name
    files, nights, _ = find_sources(path)
    if file is None:
        raise InputError(f"{path}: is a folder; name an on-source file in it, with --file")
    if not isinstance(layout, Layout):
        layout = Layout() if layout is None else Layout.from_toml(layout)
    recipe = as_packed(Recipe(config=config, layout=layout), nights)
    for night in nights:
        for member in night.observations:
            if file in (member.file, Path(member.paths[0]).name):
                return night.read(member)
    for members in survey(files, recipe.layout)[0].values():
        if names := {
            x[0].name
            for x in members
            if any(Path(y.path).name == file or y.name == file for y in x)
        }:
            reading = read_night(members, recipe.layout, recipe.config)
            for observation in reading.observations:
                if observation.meta.file in names:
                    return observation
            for problem in reading.problems:
                if Path(problem.file).name == file:
                    raise InputError(str(problem))
    raise InputError(f"{path}: has no observation {file}; `inspect` lists the on-source files")


def inspect(paths: Sequence[Path], layout: Layout, config: Config) -> inspection.Report:
    """Every packed observation is read, so a pack with no problem can replace its raw files."""
    files, nights, problems = find_sources(paths)
    recipe = as_packed(Recipe(config=config, layout=layout), nights)
    report = inspection.inspect(files, recipe.layout, recipe.config)
    packed, doubled = once_each(nights)
    for night in packed.values():
        report["files"] += [each | {"compression": "packed"} for each in night.record["files"]]
        report["conflicts"] += [{"file": x.file, "conflict": x.problem} for x in night.conflicts]
        problems += night.problems
        for member, borrowed in zip(night.observations, night.record["borrowed"], strict=True):
            observation = night.try_read(member, copy=False)
            if isinstance(observation, Problem):
                problems.append(observation)
                continue
            report["observations"].append(
                {
                    "night": night.name,
                    "target": member.target,
                    "files": dict(zip(BATCHES, member.paths, strict=True)),
                    "borrowed": borrowed,
                    "flags": list(observation.meta.flags),
                }
            )
    report["problems"] = [
        *map(inspection.describe_problem, problems + doubled),
        *report["problems"],
    ]
    return report
