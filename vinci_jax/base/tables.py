"""Tables typed by hand or saved from a spreadsheet: CSV in its dialects, and ECSV."""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from vinci_jax.base.errors import InputError
from vinci_jax.base.text import read_text

_DELIMITERS = (",", ";", "\t", "|", " ")
_TITLE_LINES = 20
_EMPTY = {"", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_SHORT_DECIMAL = re.compile(r"-?[0-9]{1,99}(?:\.[0-9]*)?")

Aliases = Mapping[str, Sequence[str]]
"""For each wanted column, the other names that it may go by."""
Required = Sequence[str | tuple[str, ...]]
"""Columns that must be there. Of a tuple, any one will do."""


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
        cell = cell.lower().replace("−", "-")
        if cell in _EMPTY:
            return None
        scale = 0.01 if cell.endswith("%") and unit == "" else 1.0
        if scale != 1:
            cell = cell[:-1].strip()
        if self.decimal_comma:
            cell = cell.replace(",", ".")
        if not _NUMBER.fullmatch(cell) or not math.isfinite(float(cell)):
            raise self.error(f"{column} is {self.text(column)!r}; write a plain number, as 1.25")
        return float(cell) * scale * self._factor(column, unit)

    def error(self, message: str) -> InputError:
        """An error that names the file and the line."""
        return InputError(f"{self.path}, line {self.number_in_file}: {message}")

    def _factor(self, column: str, unit: str | None) -> float:
        stated = self.units.get(column)
        if unit is None or not stated or stated == unit:
            return 1.0
        from astropy.units import Unit

        try:
            return float(Unit(stated).to(unit))
        except ValueError:
            wanted = unit or "a plain fraction"
            raise self.error(f"{column} is in {stated!r}; give it in {wanted}") from None


def read_table(
    path: Path, columns: Aliases, required: Required, text: str | None = None
) -> list[Line]:
    """The table's rows under the wanted names. Titles, comments and empty rows are passed over."""
    lines = (read_text(path) if text is None else text).split("\n")
    names = {_key(alias): name for name, others in columns.items() for alias in (name, *others)}
    content = [
        (number, line)
        for number, line in enumerate(lines, 1)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    start, delimiter, titles = _find_header(path, content, names, required)
    header = [names.get(_key(title)) for title in titles]
    for name in columns:
        if header.count(name) > 1:
            raise InputError(f"{path}: has two columns for {name}; remove or rename one")
    stated = {title: _unit_in(title) for title in titles} | _ecsv_units(path, lines)
    units = {name: stated[title] for name, title in zip(header, titles, strict=True) if name}

    rows = []
    for number, cells in _records(path, content[start + 1 :], delimiter):
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {number}: has {len(cells)} cells under {len(header)} headings; "
                "use a decimal point, and quote text that holds the separator"
            )
        if any(cells) and cells != titles:
            wanted = {name: cell for name, cell in zip(header, cells, strict=False) if name}
            rows.append(Line(path, number, wanted, units, decimal_comma=delimiter != ","))
    if not rows:
        raise InputError(f"{path}: has headings but no rows; add some")
    return rows


def _key(title: str) -> str:
    """A heading without its case, its separators, or a unit in brackets."""
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[].*[)\]]", "", title)).casefold()


def _unit_in(title: str) -> str:
    match = re.search(r"[(\[](.*)[)\]]", title)
    return match[1].strip() if match else ""


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _find_header(
    path: Path, content: list[tuple[int, str]], names: dict[str, str], required: Required
) -> tuple[int, str, list[str]]:
    groups = [(each,) if isinstance(each, str) else each for each in required]
    best: tuple[set[str], list[str]] = (set(), [])
    for index, (_, line) in enumerate(content[:_TITLE_LINES]):
        for delimiter in _DELIMITERS:
            titles = _split(line, delimiter)
            found = {names[_key(title)] for title in titles if _key(title) in names}
            if all(found.intersection(group) for group in groups):
                return index, delimiter, titles
            if len(found) > len(best[0]):
                best = (found, titles)
    missing = ", ".join(group[0] for group in groups if best[0].isdisjoint(group))
    seen = f" (its headings are: {', '.join(best[1])})" if best[1] else ""
    raise InputError(f"{path}: has no column {missing}{seen}; add or rename it")


def _records(
    path: Path, content: list[tuple[int, str]], delimiter: str
) -> list[tuple[int, list[str]]]:
    """Rows with their line numbers. A quoted cell may run over several lines."""
    text = (line.strip(" ") + "\n" for _, line in content)
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True)
    records = []
    try:
        for cells in reader:
            records.append((content[reader.line_num - 1][0], [cell.strip() for cell in cells]))
    except csv.Error as error:
        number = content[min(reader.line_num, len(content)) - 1][0]
        raise InputError(f"{path}, line {number}: {error}; check the quotes") from None
    return records


def _ecsv_units(path: Path, lines: list[str]) -> dict[str, str]:
    if not lines[0].startswith("# %ECSV"):
        return {}
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    try:
        header = get_header_from_yaml(line[2:] for line in lines[1:] if line.startswith("# "))
        return {column["name"]: str(column.get("unit", "")) for column in header["datatype"]}
    except (YamlParseError, KeyError, TypeError):
        raise InputError(f"{path}: its ECSV header is damaged; mend it or remove it") from None
