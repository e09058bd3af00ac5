"""The one process that may change a result folder."""

import contextlib
import copy
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from vinci_jax.base.arguments import Part
from vinci_jax.base.errors import Problem
from vinci_jax.base.files import replace_file
from vinci_jax.base.progress import current_progress
from vinci_jax.raw.night.discovery import STORE_MARK
from vinci_jax.schema.columns import OBSERVATION_COLUMNS, PROBLEM_COLUMNS
from vinci_jax.store import ecsv
from vinci_jax.store.checksums import checksum, sealed
from vinci_jax.store.folder import PROBLEMS, Store
from vinci_jax.store.grades import NIGHT_COLUMNS, NIGHTS, night_grades
from vinci_jax.store.locking import LockedFolder, locked
from vinci_jax.store.merged import Merged
from vinci_jax.store.night import OBSERVATIONS
from vinci_jax.store.pending import Incomplete
from vinci_jax.store.recipe import Recipe
from vinci_jax.store.solution import (
    CALIBRATOR_COLUMNS,
    CALIBRATORS,
    SOLUTION,
    TREND_COLUMNS,
    TRENDS,
    UNFINISHED,
    Solution,
    is_solved_list,
    is_trend_table,
)

_TABLES = (OBSERVATIONS, NIGHTS, PROBLEMS)


class Writer(LockedFolder):
    """Holds a result folder's lock."""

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
            or before.recipe.config.stars != recipe.config.stars
        )
        if (joint or solution or stretched) and not unchanged:
            solution = UNFINISHED
        for warning in before.edited() if before else ():
            current_progress().warn(warning)
        pending = before.description.get("pending", {}) if before else {}
        part = before.part if before else None
        state = {"solution": solution, "under_way": True, "pending": pending, "part": part}
        state["merged"] = (before.merged if before else Merged({}, [])).to_json()
        replace_file(self.folder / STORE_MARK, sealed(description | state))
        return Store(self.folder)

    def name_origins(self, store: Store, part: Part | None, merged: Merged) -> None:
        """Record which share of the nights it is to hold, if not all, and the parts merged in."""
        self.record(store, part=part and list(part), merged=merged.to_json())

    def record(self, store: Store, **changes: object) -> None:
        """Change some entries of ``store.json``, such as the ``pending`` nights."""
        if any(store.description.get(key) != value for key, value in changes.items()):
            replace_file(self.folder / STORE_MARK, sealed(store.description | changes))
            store.description |= changes

    def settle(self, store: Store, before: Store | None) -> Store:
        """The store to keep: the earlier one, if a change of settings got no night done."""
        if before is None or store.current_nights() or not before.current_nights():
            return store
        replace_file(self.folder / STORE_MARK, sealed(before.description))
        return before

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
        if changed and is_trend_table(self.folder / TRENDS):
            (self.folder / TRENDS).unlink()
        if solution or store.is_settled():
            replace_file(self.folder / OBSERVATIONS, parts())
            grades = night_grades(nights, listed, store.recipe.config.calibration)
            replace_file(self.folder / NIGHTS, ecsv.table_text(grades, NIGHT_COLUMNS).encode())
        rows = (problem._asdict() for problem in sorted(listed))
        replace_file(self.folder / PROBLEMS, ecsv.table_text(rows, PROBLEM_COLUMNS).encode())
        if solution:
            self._publish(store, solution)
            self.record(
                store,
                solution=solution.name,
                under_way=False,
                pending=ended.pending(),
                nights=store.night_names(),
                checksums=self._checksums([*_TABLES, CALIBRATORS] if store.joint else _TABLES),
            )
        elif recorded := store.description.get("checksums"):
            self.record(store, checksums=self._checksums(recorded))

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
            "merged": store.description.get("merged"),
        }
        return ended

    def _publish(self, store: Store, solution: Solution) -> None:
        if solution.name:
            replace_file(self.folder / SOLUTION, sealed(solution._asdict()))
            table = ecsv.table_text(solution.stars, CALIBRATOR_COLUMNS)
            replace_file(self.folder / CALIBRATORS, table.encode())
            table = ecsv.table_text(solution.trends, TREND_COLUMNS)
            replace_file(self.folder / TRENDS, table.encode())
        elif store.description.get("solution"):
            (self.folder / SOLUTION).unlink(missing_ok=True)


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[Writer]:
    """Lock the folder, and clear up after any run that was killed in it."""
    with locked(folder, "result", STORE_MARK, _TABLES) as held:
        yield Writer(held.folder, held.staging)
