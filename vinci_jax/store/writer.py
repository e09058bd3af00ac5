"""The one process that may change a result folder."""

import contextlib
import copy
import shutil
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from vinci_jax.base.columns import OBSERVATION_COLUMNS, PROBLEM_COLUMNS
from vinci_jax.base.errors import InputError, Problem
from vinci_jax.base.files import replace_file, wait_for_disk
from vinci_jax.base.progress import current_progress
from vinci_jax.raw.night.discovery import STORE_MARK
from vinci_jax.store import ecsv
from vinci_jax.store.checksums import CHECKED, checksum, sealed
from vinci_jax.store.folder import LOCK, PROBLEMS, Store
from vinci_jax.store.grades import NIGHT_COLUMNS, NIGHTS, night_grades
from vinci_jax.store.night import OBSERVATIONS
from vinci_jax.store.pending import Awaited, Incomplete
from vinci_jax.store.recipe import Recipe
from vinci_jax.store.solution import (
    CALIBRATOR_COLUMNS,
    CALIBRATORS,
    SOLUTION,
    UNFINISHED,
    Solution,
    is_solved_list,
)
from vinci_jax.store.staging import StagedNight

_TABLES = (OBSERVATIONS, NIGHTS, PROBLEMS)
_STAGING = ".staging"
_RETIRED = ".retired-"
_WAITING_THREADS, _DRAFTS_AHEAD = 8, 16


@dataclass(frozen=True)
class Writer:
    """Holds the folder's lock. Workers only fill ``staging``; this moves their nights in."""

    folder: Path
    staging: Path

    def existing(self) -> Store | None:
        """The store as it is now, if there is one."""
        return Store(self.folder) if (self.folder / STORE_MARK).exists() else None

    def describe(
        self,
        recipe: Recipe,
        source: str,
        calibrators: Sequence[Path],
        origin: str | None = None,
        joint: bool = False,
    ) -> Store:
        """Record what the results are made from, and the store they were reselected from.

        A change that all nights must follow together leaves the store unfinished until `merge`.
        """
        description: dict[str, object] = {
            "format_version": ecsv.FORMAT_VERSION,
            "source": source,
            "origin": origin,
            "calibrators": [str(path.absolute()) for path in calibrators],
            "recipe": recipe.to_json(),
            "joint": joint,
        }
        before = self.existing()
        solution = before.description.get("solution") if before else None
        unchanged = before and description.items() <= before.description.items()
        stretched = before and (
            before.recipe.config.passband.wavelengths != recipe.config.passband.wavelengths
        )
        if (joint or solution or stretched) and not unchanged:
            solution = UNFINISHED
        for warning in before.edited() if before else ():
            current_progress().warn(warning)
        pending = before.description.get("pending", {}) if before else {}
        state = {"solution": solution, "under_way": True, "pending": pending}
        replace_file(self.folder / STORE_MARK, sealed(description | state))
        return Store(self.folder)

    def expect(self, store: Store, nights: Awaited) -> None:
        """Record the nights that are to come, so that a store that lacks them says so."""
        self._record(store, pending=nights)

    def _record(self, store: Store, **changes: object) -> None:
        if any(store.description.get(key) != value for key, value in changes.items()):
            replace_file(self.folder / STORE_MARK, sealed(store.description | changes))
            store.description |= changes

    def name_solution(self, store: Store, name: str | None) -> None:
        """Record which solution the nights and the top tables are of, or ``UNFINISHED``."""
        self._record(store, solution=name)

    def settle(self, store: Store, before: Store | None) -> Store:
        """The store to keep: the earlier one, if a change of settings got no night done."""
        if before is None or store.current_nights() or not before.current_nights():
            return store
        replace_file(self.folder / STORE_MARK, sealed(before.description))
        return before

    def commit(self, night: str, staged: Path, pool: Executor | None = None) -> None:
        """Swap a night in. Until the new one is in place, the old one can be restored.

        With a ``pool``, its threads delete the old one.
        """
        nights = self.folder / "nights"
        nights.mkdir(exist_ok=True)
        retired = nights / f"{_RETIRED}{night}"
        if (nights / night).exists():
            (nights / night).rename(retired)
        try:
            staged.rename(nights / night)
            if pool and retired.exists():
                pool.submit(shutil.rmtree, retired.rename(staged), ignore_errors=True)
        finally:
            _settle(retired)

    def commit_drafts(
        self, drafts: Iterable[StagedNight], done: Callable[[StagedNight], object]
    ) -> None:
        """Commit each once it is on the disk, which threads wait for while the next are made."""
        pending: deque[tuple[StagedNight, Future[None]]] = deque()

        def commit_down_to(count: int) -> None:
            while len(pending) > count:
                draft, on_disk = pending.popleft()
                on_disk.result()
                self.commit(draft.night, draft.folder, pool)
                done(draft)

        with ThreadPoolExecutor(_WAITING_THREADS) as pool:
            try:
                for draft in drafts:
                    pending.append((draft, pool.submit(wait_for_disk, draft.written)))
                    commit_down_to(_DRAFTS_AHEAD)
            finally:
                commit_down_to(0)

    def remove(self, night: str) -> None:
        """Take a night out whole."""
        (self.folder / "nights" / night).rename(self.staging / f"removed-{night}")

    def merge(
        self, store: Store, problems: Iterable[Problem], solution: Solution | None = None
    ) -> None:
        """Rebuild the top tables from the nights, a night at a time.

        ``solution`` is what every night now follows. A run that stopped short has none, and if it
        left nights of two solutions, the earlier tables stay.
        """
        header = ecsv.header_text(OBSERVATION_COLUMNS)
        nights = store.current_nights()
        listed = {*problems}.union(*(night.problems() for night in nights))
        inherited = {each for each in listed if isinstance(each, Incomplete)}
        ended = self._as_it_ends(store, inherited, under_way=not solution)
        listed = listed - inherited | {*ended.left_out()}

        def parts() -> Iterator[bytes]:
            yield header.encode()
            for night in nights:
                text = night.text()
                same = text.startswith(header)
                rows = (
                    text[len(header) :]
                    if same
                    else ecsv.rows_text(night.rows(), OBSERVATION_COLUMNS)
                )
                yield rows.encode()

        changed = solution and solution.name != store.description.get("solution")
        if changed and is_solved_list(self.folder / CALIBRATORS):
            # First, so that it never stands beside the observations of another solution.
            (self.folder / CALIBRATORS).unlink()
        if solution or store.is_settled():
            replace_file(self.folder / OBSERVATIONS, parts())
            grades = night_grades(nights, listed, store.recipe.config.calibration)
            replace_file(self.folder / NIGHTS, ecsv.table_text(grades, NIGHT_COLUMNS).encode())
        rows = (problem._asdict() for problem in sorted(listed))
        replace_file(self.folder / PROBLEMS, ecsv.table_text(rows, PROBLEM_COLUMNS).encode())
        if solution:
            self._publish(store, solution)
            self._record(
                store,
                solution=solution.name,
                under_way=False,
                pending=ended.pending(),
                nights=store.night_names(),
                checksums=self._checksums([*_TABLES, CALIBRATORS] if store.joint else _TABLES),
            )
        elif recorded := store.description.get("checksums"):
            self._record(store, checksums=self._checksums(recorded))

    def _checksums(self, names: Iterable[str]) -> dict[str, str]:
        paths = (self.folder / name for name in names)
        return {path.name: checksum(path.read_bytes()) for path in paths if path.exists()}

    def _as_it_ends(self, store: Store, inherited: Iterable[Incomplete], under_way: bool) -> Store:
        """A view of the store, with the pending nights of the one that it is made from."""
        pending = {name: entry for each in inherited for name, entry in each.nights.items()}
        ended = copy.copy(store)
        ended.description = {
            "pending": pending | store.description.get("pending", {}),
            "under_way": under_way and store.description.get("under_way"),
        }
        return ended

    def _publish(self, store: Store, solution: Solution) -> None:
        if solution.name:
            replace_file(self.folder / SOLUTION, sealed(solution._asdict()))
            table = ecsv.table_text(solution.stars, CALIBRATOR_COLUMNS)
            replace_file(self.folder / CALIBRATORS, table.encode())
        elif store.description.get("solution"):
            (self.folder / SOLUTION).unlink(missing_ok=True)


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[Writer]:
    """Lock the folder, and clear up after any run that was killed in it."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; give a folder for the results")
    if not (folder / STORE_MARK).exists():
        for name in (*_TABLES, "nights"):
            if (folder / name).exists():
                raise InputError(
                    f"{folder}: holds `{name}` but is not a result folder; give another folder"
                )
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"{folder}: another run is writing there; wait for it, or give another folder"
        ) from None
    try:
        _recover(folder)
        staging = folder.absolute() / _STAGING / uuid.uuid4().hex[:12]
        staging.mkdir(parents=True)
        yield Writer(folder, staging)
    finally:
        shutil.rmtree(folder / _STAGING, ignore_errors=True)
        lock.release()


def _recover(folder: Path) -> None:
    shutil.rmtree(folder / _STAGING, ignore_errors=True)
    for name in (*_TABLES, STORE_MARK, CALIBRATORS, SOLUTION, CHECKED, ".index.json"):
        for draft in folder.glob(f".{name}.*.part"):
            draft.unlink()
    for retired in folder.glob(f"nights/{_RETIRED}*"):
        _settle(retired)


def _settle(retired: Path) -> None:
    """Drop a retired night if its successor arrived; else put it back."""
    place = retired.with_name(retired.name.removeprefix(_RETIRED))
    if place.exists():
        shutil.rmtree(retired, ignore_errors=True)
    elif retired.exists():
        retired.rename(place)
