"""The values that stores of formats 1 and 2 held only within text, recovered as they are read.

The patterns describe what those formats hold, so they never follow a change of wording.
"""

import re
import unicodedata
from collections.abc import Sequence

from vinci_jax.base.errors import Problem
from vinci_jax.base.names import read_names
from vinci_jax.base.rows import Row, read_setup
from vinci_jax.base.words import printable

FIRST_WITH_VALUES = 3
"""The first format that needs none of this."""

_ENTRY = re.compile(r"(.*?): (\S+) \+/- (\S+) mas in \w(?: \((.*?)\))?(?:; |$)")
_ESCAPE = re.compile(r"\\(x[0-9a-f]{2}|u[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4})")
_NOT_REDUCED = re.compile(r"night (\d{4}-\d\d-\d\d) was not reduced")
_TABLE_LINE = re.compile(r"line \d+: .*?(?: \(night (\d{4}-\d\d-\d\d)\))?")
_PENDING = "its results are incomplete: "
_NO_MU2 = "No μ²: "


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
