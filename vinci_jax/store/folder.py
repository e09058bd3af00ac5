"""A result folder, for reading. ``docs/outputs.md`` describes its files."""

import hashlib
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from vinci_jax.base.columns import OBSERVATION_COLUMNS, PROBLEM_COLUMNS
from vinci_jax.base.errors import InputError, Problem
from vinci_jax.base.files import read_json
from vinci_jax.base.rows import Row
from vinci_jax.raw.discovery import STORE_MARK
from vinci_jax.store.ecsv import FORMAT_VERSION, parse_rows
from vinci_jax.store.recipe import Recipe
from vinci_jax.store.solution import UNFINISHED

OBSERVATIONS = "observations.ecsv"
PROBLEMS = "problems.ecsv"
CATALOGUE = "diameters.ecsv"
SCANS = "scans.parquet"
OIFITS = "night.oifits"
PROVENANCE = "provenance.json"
REDO = "delete the night's folder and reduce it again"


@dataclass(frozen=True)
class StoredNight:
    """A folder under ``nights``."""

    folder: Path

    @property
    def name(self) -> str:
        """The evening's date."""
        return self.folder.name

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """Inputs, settings, versions, device and problems."""
        provenance = read_json(self.folder / PROVENANCE, REDO)
        check_version(self.folder / PROVENANCE, provenance)
        if not {"recipe", "inputs", "problems", "calibration", "counts", "files"} <= set(
            provenance
        ):
            raise InputError(f"{self.folder / PROVENANCE}: is damaged; {REDO}")
        return provenance

    @cached_property
    def is_whole(self) -> bool:
        """Whether each file that was written is still there, at its size."""
        try:
            sizes = self.provenance["files"]
            return all((self.folder / name).stat().st_size == size for name, size in sizes.items())
        except (OSError, InputError):
            return False

    @property
    def solution(self) -> str | None:
        """The name of the joint solution that it belongs to; ``None`` if it is bracketed."""
        return self.provenance["calibration"].get("solution")

    def text(self) -> str:
        """Its ``observations.ecsv``."""
        try:
            return (self.folder / OBSERVATIONS).read_text(encoding="utf-8")
        except (OSError, ValueError) as error:
            raise self._damaged(error) from None

    def fingerprint(self) -> str:
        """Of its ``observations.ecsv``."""
        return hashlib.sha256(self.text().encode()).hexdigest()

    def rows(self) -> list[Row]:
        """Its observations."""
        text = self.text()
        try:
            return parse_rows(text, OBSERVATION_COLUMNS)
        except ValueError as error:
            raise self._damaged(error) from None

    def problems(self) -> list[Problem]:
        """The inputs that were left out of this night."""
        return [Problem(*each) for each in self.provenance["problems"]]

    def left_out(self) -> Problem:
        """What to say of it when it is not current."""
        problem = "is damaged, or was reduced with other settings, and is left out; reduce it again"
        return Problem(str(self.folder), problem)

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self.folder / OBSERVATIONS}: cannot be read ({error}); {REDO}")


class Store:
    """An existing result folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        mark = folder / STORE_MARK
        if not mark.is_file():
            raise InputError(
                f"{folder}: is not a result folder; give one made by `reduce` or `calibrate`"
            )
        self.description = read_json(mark, "restore it, or reduce into a new folder")
        check_version(mark, self.description)
        try:
            self.recipe = Recipe.from_json(self.description["recipe"])
        except (KeyError, TypeError, AttributeError, InputError) as error:
            raise InputError(f"{mark}: is damaged ({error}); reduce into a new folder") from None
        self._verdicts: list[tuple[object, bool]] = []
        self._nights: dict[str, tuple[object, StoredNight]] = {}

    @property
    def joint(self) -> bool:
        """Whether it is to be calibrated as one problem."""
        return bool(self.description.get("joint"))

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
            f"`vinci-jax calibrate {self.folder}`"
        )

    def night(self, name: str) -> StoredNight:
        """A night by name, whether or not it is there."""
        folder = self.folder / "nights" / name
        try:
            status = folder.stat()
        except OSError:
            return StoredNight(folder)
        # A night is only ever replaced whole, so what was read of this very folder still holds.
        stamp = (status.st_ino, status.st_ctime_ns)
        if self._nights.get(name, (None,))[0] != stamp:
            self._nights[name] = (stamp, StoredNight(folder))
        return self._nights[name][1]

    def night_names(self) -> list[str]:
        """Every night on disk, in order."""
        return sorted(
            path.name for path in (self.folder / "nights").glob("????-??-??") if path.is_dir()
        )

    def is_current(self, night: StoredNight) -> bool:
        """Whether a night is whole and was reduced with the store's present settings."""
        if not night.is_whole:
            return False
        stored = night.provenance["recipe"]
        for recipe, verdict in self._verdicts:
            if recipe == stored:
                return verdict
        try:
            verdict = not self.recipe.changes_from(Recipe.from_json(stored))
        except (KeyError, TypeError, AttributeError, InputError):
            verdict = False
        self._verdicts.append((stored, verdict))
        return verdict

    def current_nights(self) -> list[StoredNight]:
        """The nights that make up the results. Others are never mixed in with them."""
        return [night for night in map(self.night, self.night_names()) if self.is_current(night)]

    def counts(self) -> Counter[str]:
        """The nights, their observations, and those with a μ² and with a V²."""
        counts: Counter[str] = Counter()
        for night in self.current_nights():
            counts.update(night.provenance["counts"], nights=1)
        return counts

    def left_out(self) -> list[Problem]:
        """The nights on disk that are not part of the results."""
        nights = map(self.night, self.night_names())
        return [each.left_out() for each in nights if not self.is_current(each)]

    def superseded(self) -> list[str]:
        """What to tell the user if this release has a later method than made the results."""
        recipe = self.recipe
        if recipe.method_version >= recipe.latest_version:
            return []
        return [
            f"{self.folder}: holds results of version {recipe.method_version} of the "
            f"{recipe.estimator} estimator, and this release has version {recipe.latest_version}; "
            "to use that, run `reduce` on the raw files, into a new folder or with --overwrite"
        ]

    def rows(self) -> list[Row]:
        """Every observation, all of one solution."""
        return [row for rows in self.rows_by_night().values() for row in rows]

    def rows_by_night(self) -> dict[str, list[Row]]:
        """The same, under the names of their nights."""
        named, nights = self._named_solution(), self.current_nights()
        if named == UNFINISHED or any(night.solution != named for night in nights):
            raise self._unsettled()
        rows = {night.name: night.rows() for night in nights}
        # Another process may have swapped nights meanwhile.
        if self._named_solution() != named or (named and not self.is_settled()):
            raise self._unsettled()
        return rows

    def problems(self) -> list[Problem]:
        """The rows of ``problems.ecsv``."""
        path = self.folder / PROBLEMS
        try:
            rows = parse_rows(path.read_text(encoding="utf-8"), PROBLEM_COLUMNS)
        except FileNotFoundError:
            return []
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot be read ({error}); run `reduce` again") from None
        return [Problem(row["file"], row["problem"], row["failed"]) for row in rows]


def check_version(path: Path, content: dict[str, Any]) -> None:
    """Refuse what a later release wrote."""
    version = content.get("format_version")
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path}: has format version {version}, and this release reads versions up to "
            f"{FORMAT_VERSION}; upgrade vinci-jax, or use another folder"
        )
