"""A row of a typed table, and what its cells hold."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from vinci_jax.base.errors import InputError, in_file
from vinci_jax.base.typed.headings import conversion, unit_named

_EMPTY = {"", "-", "--", "nan", "na", "n/a", "null", "none"}
_TRUTHS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "0", "0.0"), False
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_FULL_WIDTH = re.compile("[０-９]")
_SHORT_DECIMAL = re.compile(r"-?[0-9]{1,99}(?:\.[0-9]*)?")
# Most languages end an error with ! or ?, or write "not available" as two letters round a slash.
_SPREADSHEET_ERROR = re.compile(
    r"#[¡¿]?[^\W\d][\w./]*[!?]|#\w/\w|#{3,}|Err: ?\d{3}|#(NV|SAKNAS|YOK|HIÁNYZIK|NEDOSTUPNÝ"
    r"|NENÍ_K_DISPOZICI|GETTING_DATA|DIV/0|ERROR|REF|NAME|NUM|VALUE)",
    re.IGNORECASE,
)
_MOST_NAMED = 10


class Line(NamedTuple):
    """A row of a typed table, which knows where it came from."""

    path: Path
    number_in_file: int
    cells: dict[str, str]
    units: Mapping[str, str]
    decimal_comma: bool

    def text(self, column: str) -> str:
        """The cell; empty if the table has no such column."""
        return self.cells.get(column, "")

    def is_empty(self, column: str) -> bool:
        """Whether the cell is blank or a word for no value."""
        return self.text(column).lower() in _EMPTY

    def number(self, column: str, unit: str | None = None) -> float | None:
        """The cell as a number, converted to ``unit`` if the table states another one."""
        cell = self.cells.get(column)
        if not cell:
            return None
        if _SHORT_DECIMAL.fullmatch(cell):
            return float(cell) * self._factor(column, unit)
        cell = unicodedata.normalize("NFKC", cell) if _FULL_WIDTH.search(cell) else cell
        cell = cell.lower().replace("−", "-")
        if cell in _EMPTY:
            return None
        scale = 0.01 if cell.endswith("%") and unit == "" else 1.0
        if scale != 1:
            cell = cell[:-1].strip()
        digits, _, word = cell.partition(" ")
        # Only the column's own unit: "5 m" under mas is a mistake, and not a conversion.
        if word and unit and unit_named(word) == (self.units.get(column) or unit):
            cell = digits
        if self.decimal_comma:
            cell = cell.replace(",", ".")
        if not _NUMBER.fullmatch(cell) or not math.isfinite(float(cell)):
            raise self.error(f"{column} is {self.text(column)!r}; write a plain number, as 1.25")
        # A percent sign under a heading in percent says the same thing again.
        return float(cell) * (self._factor(column, unit) if scale == 1 else scale)

    def truth(self, column: str) -> bool | None:
        """The cell as yes or no; ``None`` if it is empty."""
        if self.is_empty(column):
            return None
        if (value := _TRUTHS.get(self.text(column).lower())) is None:
            raise self.error(f"{column} is {self.text(column)!r}; write true or false")
        return value

    def error(self, message: str) -> InputError:
        """An error that names the file and the line."""
        return in_file(self.path, f"line {self.number_in_file}: {message}", separator=", ")

    def _factor(self, column: str, unit: str | None) -> float:
        stated = self.units.get(column)
        if unit is None or not stated or stated == unit:
            return 1.0
        try:
            return conversion(stated, unit)
        except ValueError:
            wanted = unit or "a plain fraction"
            raise self.error(f"{column} is in {stated!r}; give it in {wanted}") from None


def is_spreadsheet_error(cell: str) -> bool:
    """Whether it is what a failed formula leaves, such as ``#N/A`` or ``#WERT!``."""
    return bool(_SPREADSHEET_ERROR.fullmatch(cell))


def is_number(cell: str) -> bool:
    """With a decimal point or comma."""
    return bool(_NUMBER.fullmatch(cell.lower().replace(",", ".")))


def some(items: Sequence[object]) -> str:
    """The first few, and a count of the rest."""
    more = len(items) - _MOST_NAMED
    return ", ".join(map(str, items[:_MOST_NAMED])) + (f" and {more} more" if more > 0 else "")


def on_lines(path: Path, numbers: Sequence[int]) -> str:
    """The start of a message about these lines of a file."""
    return f"{path}, {'lines' if len(numbers) > 1 else 'line'} {some(numbers)}"
