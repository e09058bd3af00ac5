"""A result folder, for reading. ``docs/reference/outputs.md`` describes its files."""

import fnmatch
import os
from collections import Counter
from pathlib import Path
from typing import Any

from vinci_jax.base.arguments import Part, as_part
from vinci_jax.base.errors import InputError, Problem
from vinci_jax.base.files import EMPTY, json_object, read_json, read_stored
from vinci_jax.base.progress import current_progress
from vinci_jax.base.words import shell_path, some
from vinci_jax.config.methods import JOINT_VERSION, UNRECORDED
from vinci_jax.raw.night.discovery import STORE_MARK
from vinci_jax.schema.columns import PROBLEM_COLUMNS, Row
from vinci_jax.store.checksums import CHANGED, Checked, checksum, seal_holds
from vinci_jax.store.ecsv import parse_rows
from vinci_jax.store.grades import night_grades
from vinci_jax.store.locking import LOCK
from vinci_jax.store.merged import Merged
from vinci_jax.store.night import StoredNight, check_version, migrated_problem
from vinci_jax.store.pending import Awaited, incomplete, inputs_digest, notice
from vinci_jax.store.recipe import Recipe
from vinci_jax.store.solution import UNFINISHED

RAW = "raw files"
"""What a store is made from, unless that is a table."""
PROBLEMS = "problems.ecsv"
CATALOGUE = "diameters.ecsv"
TARGETS = "targets"
REPORT = "report"
_FIRST_PROBLEM_COLUMNS = PROBLEM_COLUMNS[:3]
"""Those of every format. A row that is read has the later ones only if its file does."""


class Store:
    """An existing result folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        mark = folder / STORE_MARK
        if not mark.is_file() and (folder / LOCK).exists() and not (folder / "nights").exists():
            raise InputError(
                f"{folder}: holds no results, as a run was interrupted or met a full disk before "
                "it had written any; see that there is room, and run that command again"
            )
        if not mark.is_file():
            raise InputError(
                f"{folder}: is not a result folder; give one made by `reduce` or `calibrate`"
            )
        self.description = read_json(mark, "restore it, or reduce into a new folder")
        check_version(mark, self.description)
        try:
            self.recipe = Recipe.from_json(self.description["recipe"])
        except (KeyError, TypeError, AttributeError, InputError) as error:
            cause = error if isinstance(error, InputError) else "its settings cannot be read"
            raise InputError(f"{mark}: is damaged ({cause}); reduce into a new folder") from None
        self._checked = Checked(folder)
        self._recipe_is_current: list[tuple[object, bool]] = []
        self._nights: dict[str, tuple[object, StoredNight]] = {}

    @property
    def joint(self) -> bool:
        """Whether it is to be calibrated as one problem."""
        return bool(self.description.get("joint"))

    @property
    def part(self) -> Part | None:
        """The share of the nights that ``reduce --part`` gave it."""
        return as_part(self.description.get("part"))

    @property
    def merged(self) -> Merged:
        """The parts that ``merge`` brought into it."""
        return Merged.of(self.description)

    def is_settled(self) -> bool:
        """Whether its nights and its top tables are all of the one solution that it names now."""
        named = self._named_solution()
        return named != UNFINISHED and all(each.solution == named for each in self.current_nights())

    def check_settled(self) -> None:
        """Refuse to give V² that may come from two solutions."""
        if not self.is_settled():
            raise self._unsettled()

    def _named_solution(self) -> str | None:
        return read_json(self.folder / STORE_MARK, "restore it").get("solution")

    def _unsettled(self) -> InputError:
        return InputError(
            f"{self.folder}: its calibration was interrupted or is under way, so its nights may be "
            "of two solutions; let that run end, run it again, or run "
            f"`vinci-jax calibrate {shell_path(self.folder)}`"
        )

    def night(self, name: str) -> StoredNight:
        """A night by name, whether or not it is there."""
        folder = f"{self.folder}/nights/{name}"
        try:
            status = os.stat(folder)  # noqa: PTH116
        except OSError:
            return StoredNight(Path(folder))
        # A night is only ever replaced whole, so what was read of this very folder still holds.
        stamp = (status.st_ino, status.st_ctime_ns)
        if self._nights.get(name, (None,))[0] != stamp:
            self._nights[name] = (stamp, StoredNight(Path(folder), self._checked))
        return self._nights[name][1]

    def night_names(self) -> list[str]:
        """Every night on disk, in order."""
        try:
            with os.scandir(self.folder / "nights") as entries:
                names = [entry.name for entry in entries if entry.is_dir()]
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(fnmatch.filter(names, "????-??-??"))

    def is_current(self, night: StoredNight) -> bool:
        """Whether a night is whole and was reduced with the store's present settings."""
        if not night.is_whole:
            return False
        stored = night.provenance["recipe"]
        for recipe, current in self._recipe_is_current:
            if recipe == stored:
                return current
        try:
            current = not self.recipe.changes_from(Recipe.from_json(stored))
        except (KeyError, TypeError, AttributeError, InputError):
            current = False
        self._recipe_is_current.append((stored, current))
        return current

    def current_nights(self) -> list[StoredNight]:
        """The nights that make up the results. Others are never mixed in with them."""
        nights = [night for night in map(self.night, self.night_names()) if self.is_current(night)]
        self._checked.save()
        return nights

    def counts(self) -> Counter[str]:
        """The nights, their observations, and those with a μ² and with a V²."""
        counts: Counter[str] = Counter()
        for night in self.current_nights():
            counts.update(night.provenance["counts"], nights=1)
        return counts

    def pending(self) -> Awaited:
        """The nights that a run set out to make, and that are not stored as it would make them."""
        return {
            name: awaited
            for name, awaited in self.description.get("pending", {}).items()
            if not self.is_current(night := self.night(name))
            or inputs_digest(night.provenance["inputs"]) != awaited[0]
        }

    def incomplete(self) -> list[Problem]:
        """A notice if nights are pending or the last run has not ended, and any of ``merge``."""
        nights, stopped_short = self.pending(), bool(self.description.get("under_way"))
        own = [incomplete(self.folder, nights, stopped_short)] if nights or stopped_short else []
        return [*own, *(notice(self.folder, cause, {}) for cause in self.merged.lacking())]

    def left_out(self) -> list[Problem]:
        """The nights that are not part of the results: pending, damaged, or of other settings."""
        pending = self.pending()
        nights = (self.night(name) for name in self.night_names() if name not in pending)
        return self.incomplete() + [each.left_out() for each in nights if not self.is_current(each)]

    def edited(self) -> list[str]:
        """What to tell the user of all else that is not as the last run left it."""
        mark = self.folder / STORE_MARK
        content = read_stored(mark, "restore it")
        told = [f"{mark}: {CHANGED}; restore it"] if seal_holds(content) is False else []
        if (now := json_object(mark, content, "restore it")).get("under_way"):
            return told
        if gone := sorted({*now.get("nights", ())} - {*self.night_names()}):
            told.append(f"{self.folder}: the folders of these nights are gone: {some(gone)}")
        return told + [
            f"{path}: {CHANGED if table else EMPTY}; the next `reduce` or `calibrate` writes it "
            "anew from the nights, which hold the results"
            for name, expected in now.get("checksums", {}).items()
            if (path := self.folder / name).is_file()
            and checksum(table := path.read_bytes()) != expected
        ]

    def superseded(self) -> list[str]:
        """Return a warning for each method that this release has improved since the results."""
        recipe, warnings = self.recipe, []
        if recipe.method_version < recipe.latest_version:
            warnings.append(
                f"{self.folder}: holds results of version {recipe.method_version} of the "
                f"{recipe.estimator} estimator, and this release has version "
                f"{recipe.latest_version}; to use that, run `reduce` on the raw files, into a new "
                "folder or with --overwrite"
            )
        records = (
            night.provenance["calibration"] for night in self.current_nights() if night.solution
        )
        if any(record.get("joint_version", UNRECORDED) < JOINT_VERSION for record in records):
            warnings.append(
                f"{self.folder}: has the joint solution of an earlier release, whose errors may be "
                "too small; run `calibrate` on it"
            )
        return warnings

    def rows(self) -> list[Row]:
        """Every observation, all of one solution. If there is none, the error says why."""
        if rows := [row for rows in self.rows_by_night().values() for row in rows]:
            return rows
        if self.left_out():
            cause = "its nights are pending or left out"
        elif self.problems():
            cause = f"none of its files could be reduced; see {self.folder / PROBLEMS}"
        else:
            cause = "its run was interrupted or met a full disk; run that command again"
        raise InputError(f"{self.folder}: holds no observations, as {cause}")

    def rows_by_night(self) -> dict[str, list[Row]]:
        """The same, under the names of their nights."""
        named, nights = self._of_one_solution()
        rows = {night.name: night.rows() for night in nights}
        # Another process may have swapped nights meanwhile.
        if self._named_solution() != named or (named and not self.is_settled()):
            raise self._unsettled()
        for warning in self.edited():
            current_progress().warn(warning)
        return rows

    def grades(self) -> list[dict[str, Any]]:
        """The rows of ``nights.ecsv``, as the nights stand now."""
        _, nights = self._of_one_solution()
        return night_grades(nights, self.problems(), self.recipe.config.calibration)

    def _of_one_solution(self) -> tuple[str | None, list[StoredNight]]:
        named, nights = self._named_solution(), self.current_nights()
        if named == UNFINISHED or any(night.solution != named for night in nights):
            raise self._unsettled()
        return named, nights

    def problems(self) -> list[Problem]:
        """The rows of ``problems.ecsv``, with what is pending as it stands now."""
        path = self.folder / PROBLEMS
        try:
            rows = (
                parse_rows(text, _FIRST_PROBLEM_COLUMNS)
                if (text := path.read_text("utf-8"))
                else []
            )
        except FileNotFoundError:
            rows = []
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot be read ({error}); run `reduce` again") from None
        # What store.json says of pending nights overrules the notice in the table.
        return self.incomplete() + [each for each in map(_problem, rows) if each.kind != "pending"]


def _problem(row: dict[str, Any]) -> Problem:
    cells = row["file"], row["problem"], row["failed"]
    if "kind" not in row:
        return migrated_problem(*cells)
    return Problem(*cells, row["kind"] or "", row["night"] or "")
