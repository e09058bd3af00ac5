"""The work on one night, a piece at a time, wherever it runs and whatever is made of it."""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from vinci_jax.base.errors import Problem
from vinci_jax.base.progress import Progress
from vinci_jax.calibration.calibrators import Calibrators
from vinci_jax.instrument.observation import Observation
from vinci_jax.packed.night import PackedNight, PackedObservation
from vinci_jax.raw.night import reading
from vinci_jax.raw.night.discovery import Copies
from vinci_jax.raw.night.grouping import Group
from vinci_jax.raw.night.reading import ScannedFiles
from vinci_jax.reduction.twin import Twin
from vinci_jax.store.recipe import Recipe, library_versions

if TYPE_CHECKING:
    from vinci_jax.reduction.checking import DeviceCheck, Tally

FILES_OF_AN_OBSERVATION = 4
_READ_AGAIN_AT_ONCE = 4

Members = Sequence[Copies] | Sequence[PackedObservation]
"""What a piece is made of."""

_checks: dict[tuple[str, str], "DeviceCheck"] = {}
"""By run and device, since a Dask worker or a notebook outlives a run."""


class Outcome(NamedTuple):
    """What came of a task."""

    night: str
    staged: Path | None
    n_scans: int = 0
    device: str = ""
    failure: str = ""
    """Why the task gave nothing."""
    findings: Sequence[tuple[str, Any]] = ()
    """Of work that stores nothing: each observation's on-source file, and its result."""
    problems: Sequence[Problem] = ()
    """Of such work: the files that it could not use."""
    warning: str = ""
    """About the node of a cluster that did the work."""


@dataclass
class NightResults:
    """All the pieces of a night, joined."""

    inputs: list[dict[str, Any]]
    """Those of the task, less the on-source files of packed observations that are damaged."""
    results: list[Any] = field(default_factory=list)
    paths: list[list[str]] = field(default_factory=list)
    """Of each observation: its on-source file, then its calibration files."""
    problems: list[Problem] = field(default_factory=list)
    conflicts: list[Problem] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    scanned: list[ScannedFiles] = field(default_factory=list)
    """These two are only known of raw files."""
    device: str = ""
    versions: dict[str, str] = field(default_factory=dict)
    checks: dict[str, "Tally"] = field(default_factory=dict)
    """What each process that worked on it had checked against the reference by then."""


class Work(NamedTuple):
    """What is made of a night. It is pickled, so its functions are not local ones."""

    each: Callable[["NightTask", Sequence[Observation]], list[Any]]
    """A result for each observation. It holds none of their counts."""
    finish: Callable[["NightTask", NightResults], Outcome]
    cost: int = 1
    """Of its kernels, in reductions."""


@dataclass(frozen=True, kw_only=True)
class NightTask:
    """All that a worker needs to know. With neither ``files`` nor ``packed``, nothing is read."""

    night: str
    work: Work
    recipe: Recipe
    inputs: list[dict[str, Any]]
    """Name, path, size and modification time of each raw file."""
    files: Sequence[Copies] = ()
    packed: PackedNight | None = None
    is_scratch: bool = False
    """``packed`` was made from ``files`` for a device, and is deleted after use."""
    stored: Path | None = None
    """A stored night to select again."""
    columns: dict[str, list[Any]] = field(default_factory=dict)
    """Values from outside for its scans: by name, an array for each observation."""
    calibrators: Calibrators | None = None
    staging: Path | None = None
    """Where the night is written, if it is."""
    run: str = ""
    """Tells a run of the kernels from any other, so that each makes its own check of them."""

    @property
    def n_files(self) -> int:
        """The raw files that its scans are from."""
        packed = self.packed.observations if self.packed else ()
        return len(self.files) or FILES_OF_AN_OBSERVATION * len(packed)

    def split(self, n_files: int = reading.FILES_IN_A_PIECE) -> Sequence[Members]:
        """Into pieces of about so many files."""
        if self.packed is None:
            return reading.split(self.files, n_files) if self.files else []
        members, size = self.packed.observations, n_files // FILES_OF_AN_OBSERVATION
        return [members[at : at + size] for at in range(0, len(members), size)]


Executor = Callable[[Sequence[NightTask], Progress], Generator[Outcome, None, None]]
"""Runs the tasks somewhere, and gives an outcome for each, in any order."""


class Piece(NamedTuple):
    """Some of a night's files, worked on."""

    scanned: ScannedFiles | None
    results: dict[Any, tuple[Any, list[Problem]]]
    """By a group's signature or a packed file's name. A result is ``None`` if it failed."""
    device: str
    versions: dict[str, str]
    checks: dict[str, "Tally"]


def own_twin(backend: str) -> Twin:
    """In this process, with its programs kept on disk."""
    from vinci_jax.reduction.reduce import twin_for

    if backend == "jax":
        from vinci_jax.reduction.kernels.cache import use_compilation_cache

        use_compilation_cache()
    return twin_for(backend)


def checked_twin(task: NightTask) -> Twin:
    """Return ``own_twin``, with the check that this process makes of its kernels in this run."""
    from vinci_jax.reduction.checking import DeviceCheck

    twin = own_twin(task.recipe.backend)
    if twin.backend == "numpy":
        return twin
    return twin._replace(check=_checks.setdefault((task.run, twin.name), DeviceCheck(twin)))


def work_on_piece(task: NightTask, members: Any) -> Piece:
    """Of raw files, it takes the observations that those alone suggest."""
    scanned, recipe = None, task.recipe
    if task.packed:
        read = [(each.name, task.packed.try_read(each, copy=False)) for each in members]
        assembled = [
            reading.Assembled(name, *((None, [x]) if isinstance(x, Problem) else (x, [])))
            for name, x in read
        ]
    else:
        reading.prefetch(members)
        scanned, assembled = reading.read_piece(members, recipe.layout, recipe.config)
    results = _results(task, assembled)
    device = own_twin(recipe.backend).name if task.work.cost else ""
    checks = {check.name: check.tally} if (check := _checks.get((task.run, device))) else {}
    return Piece(scanned, results, device, library_versions(), checks)


def finish_night(task: NightTask, done: Sequence[Piece] | None = None) -> Outcome:
    """Unless its pieces are ``done``, they are worked on here, in turn."""
    if done is None:
        done = [work_on_piece(task, each) for each in task.split()]
    return task.work.finish(task, joined(task, done))


def joined(task: NightTask, done: Sequence[Piece]) -> NightResults:
    """The night's observations in time order, with all that is to be said of its files."""
    night = NightResults(task.inputs, device=" and ".join(sorted({x.device for x in done})))
    night.versions = {name: each for piece in done for name, each in piece.versions.items()}
    for name, tally in (item for piece in done for item in piece.checks.items()):
        night.checks[name] = max(tally, night.checks.get(name, tally))
    results = {key: result for each in done for key, result in each.results.items()}
    if task.packed:
        _join_packed(night, task.packed, results)
    else:
        night.scanned = [each.scanned for each in done if each.scanned]
        _join_raw(night, task, results)
    night.problems.sort()
    return night


def _results(
    task: NightTask, assembled: Iterable[reading.Assembled]
) -> dict[Any, tuple[Any, list[Problem]]]:
    members = list(assembled)
    observations = [each.observation for each in members if each.observation]
    results = iter(task.work.each(task, observations) if observations else ())
    return {
        each.signature: (next(results) if each.observation else None, each.problems)
        for each in members
    }


def _join_packed(night: NightResults, packed: PackedNight, results: dict[Any, Any]) -> None:
    night.problems, night.conflicts = [*packed.problems], [*packed.conflicts]
    for member in packed.observations:
        result, problems = results[member.name]
        night.problems += problems
        if result is None:
            # The night then stays pending, and is reduced again once the pack is mended.
            night.inputs = [each for each in night.inputs if each["path"] != member.paths[0]]
        else:
            night.results.append(result)
            night.paths.append(member.paths)


def _join_raw(night: NightResults, task: NightTask, results: dict[Any, Any]) -> None:
    """The files are grouped again over the whole night, and a group that is new is read again."""
    layout, config = task.recipe.layout, task.recipe.config
    groups, night.problems = reading.night_groups(night.scanned, layout, config)
    missed = [each for each in groups if reading.signature(each) not in results]
    again = reading.read_again(missed, layout, config)
    while more := _results(task, islice(again, _READ_AGAIN_AT_ONCE)):
        results |= more
    for group in groups:
        result, remarks = results[reading.signature(group)]
        (night.problems if result is None else night.conflicts).extend(remarks)
        if result is not None:
            night.results.append(result)
            night.groups.append(group)
            members = (group.on, *group.calibration.values())
            night.paths.append([each.batch.header.path for each in members])
