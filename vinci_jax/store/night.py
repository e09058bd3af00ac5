"""A stored night, for reading, whichever format it was written in.

Formats 1 and 2 held some values only within sentences. The patterns that read them describe
what those formats hold, so they never follow a change of wording.
"""

import hashlib
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from vinci_jax.base.errors import FileError, InputError, Problem, in_file
from vinci_jax.base.files import EMPTY, json_object, read_stored
from vinci_jax.base.names import read_names
from vinci_jax.base.words import printable
from vinci_jax.schema.columns import OBSERVATION_COLUMNS, Row, read_setup
from vinci_jax.store.checksums import (
    ALWAYS_READ_BYTES,
    CHANGED,
    Checked,
    checksum,
    created_ns,
    seal_holds,
)
from vinci_jax.store.ecsv import FORMAT_VERSION, parse_rows

FIRST_WITH_VALUES = 3
"""The first format that needs none of this."""

_ENTRY = re.compile(r"(.*?): (\S+) \+/- (\S+) mas in \w(?: \((.*?)\))?(?:; |$)")
_ESCAPE = re.compile(r"\\(x[0-9a-f]{2}|u[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4})")
_NOT_REDUCED = re.compile(r"night (\d{4}-\d\d-\d\d) was not reduced")
_TABLE_LINE = re.compile(r"line \d+: .*?(?: \(night (\d{4}-\d\d-\d\d)\))?")
_PENDING = "its results are incomplete: "
_NO_MU2 = "No μ²: "

OBSERVATIONS = "observations.ecsv"
SCANS = "scans.parquet"
OIFITS = "night.oifits"
PROVENANCE = "provenance.json"
REDO = "restore it from a copy, or move the night's folder out of the results and reduce it again"


def migrate_rows(rows: Sequence[Row]) -> None:
    """Fill in the columns that format 3 added to the observations of a night."""
    entries = {text: _entry(text or "") for text in {row["calibrator_entry"] for row in rows}}
    names = [entry["entry_name"] for entry in entries.values() if entry]
    for row in rows:
        row.update(entries[row["calibrator_entry"]])
        row.update(read_setup(row["setup"], row["station_1"], row["station_2"]))
        if row["calibrators"]:
            row["calibrator_names"] = read_names(row["calibrators"], names)


def _entry(text: str) -> Row:
    text = _ESCAPE.sub(lambda found: chr(int(found[1][1:], 16)), text)
    if not (found := _ENTRY.match(printable(unicodedata.normalize("NFC", text)))):
        return Row()
    name, size, error, source = found.groups()
    return Row(
        entry_name=name,
        entry_diameter_mas=float(size),
        entry_err_mas=float(error),
        entry_source=source or None,
    )


def migrated_problem(file: str, message: str, failed: bool) -> Problem:
    """With the kind and the night that its message tells."""
    problem = Problem(file, message, failed)
    if message.startswith(_PENDING):
        return problem._replace(kind="pending")
    if message.startswith(_NO_MU2):
        return problem._replace(kind="no_mu2")
    if found := _TABLE_LINE.fullmatch(message):
        return problem._replace(kind="table_line", night=found[1] or "")
    if found := _NOT_REDUCED.match(message):
        return problem._replace(night=found[1])
    return problem


@dataclass(frozen=True)
class StoredNight:
    """A folder under ``nights``."""

    folder: Path
    checked: Checked | None = field(default=None, compare=False)

    @property
    def name(self) -> str:
        """The evening's date."""
        return self.folder.name

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """Inputs, settings, versions, device and problems."""
        path = self.folder / PROVENANCE
        content = read_stored(path, REDO)
        provenance = json_object(path, content, REDO)
        check_version(path, provenance)
        if not {"recipe", "inputs", "problems", "calibration", "counts", "files"} <= set(
            provenance
        ):
            raise in_file(path, "is damaged", REDO)
        if (holds := seal_holds(content)) is None:
            provenance.pop("checksums", None)
        elif not holds:
            raise in_file(path, CHANGED, REDO)
        return provenance

    @cached_property
    def damage(self) -> str | None:
        """Which of its files is no longer as it was written, and how."""
        try:
            sizes = self.provenance["files"]
        except FileError as error:
            return f"{PROVENANCE} {error.cause}"
        for name, size in sizes.items():
            try:
                if damage := self._file_damage(name, size):
                    return f"{name} {damage}"
            except OSError as error:
                return f"{name} cannot be read: {error.strerror}"
        return None

    @property
    def is_whole(self) -> bool:
        """Whether each file that was written is still there, unchanged."""
        return self.damage is None

    def _file_damage(self, name: str, size: int) -> str | None:
        # On 800 nights, pathlib and buffered files would cost more than the checksums.
        path, expected = f"{self.folder}/{name}", self.provenance.get("checksums", {}).get(name)
        cache = self.checked if name == SCANS and size > ALWAYS_READ_BYTES else None
        if expected and not cache:
            with open(path, "rb", buffering=0) as file:  # noqa: PTH123
                content = file.readall()
            found, same = len(content), checksum(content) == expected
        else:
            status = os.stat(path)  # noqa: PTH116
            found, same = status.st_size, True
            if cache and expected and status.st_mtime_ns != created_ns(self.provenance):
                same = cache.matches(Path(path), status, expected)
        if same and found == size:
            return None
        return CHANGED if found else EMPTY

    def check(self, name: str) -> None:
        """Refuse a file that has changed, whatever its modification time says."""
        expected = self.provenance.get("checksums", {}).get(name)
        if expected and checksum(read_stored(self.folder / name, REDO)) != expected:
            raise InputError(f"{self.folder / name}: {CHANGED}; {REDO}")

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
            rows = parse_rows(text, OBSERVATION_COLUMNS)
        except ValueError as error:
            raise self._damaged(error) from None
        if self.provenance["format_version"] < FIRST_WITH_VALUES:
            migrate_rows(rows)
        return rows

    def problems(self) -> list[Problem]:
        """The inputs that were left out of this night."""
        # Calibrating an earlier night again renews its format, but keeps its list of problems.
        return [
            Problem(*each) if len(each) == len(Problem._fields) else migrated_problem(*each)
            for each in self.provenance["problems"]
        ]

    def left_out(self) -> Problem:
        """What to say of it when it is not current."""
        cause = f"is damaged ({self.damage})" if self.damage else "was reduced with other settings"
        return Problem(str(self.folder), f"{cause}, and is left out; reduce it again")

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self.folder / OBSERVATIONS}: cannot be read ({error}); {REDO}")


def check_version(path: Path, content: dict[str, Any]) -> None:
    """Refuse what a later release wrote."""
    version = content.get("format_version")
    if version not in range(1, FORMAT_VERSION + 1):
        raise in_file(
            path,
            f"has format version {version}, and this release reads versions up to "
            f"{FORMAT_VERSION}; upgrade vinci-jax, or use another folder",
        )
