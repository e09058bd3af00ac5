"""Where the headings and the rows of a typed table are, and what separates its cells."""

import csv
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import current_progress
from vinci_jax.base.typed.headings import Headings
from vinci_jax.base.typed.lines import is_number, is_spreadsheet_error, on_lines

_DELIMITERS = (",", ";", "\t", "|", " ")
_TITLE_LINES = 20

Required = Sequence[str | tuple[str, ...]]
"""Columns that must be there. Of a tuple, any one will do."""
_Numbered = list[tuple[int, str]]


class MissingColumnError(InputError):
    """No line of a table has all the required headings."""


class HeadingLine(NamedTuple):
    """The line of headings, and the column that each is read as."""

    number_in_file: int
    delimiter: str
    titles: list[str]
    names: list[str | None]

    def is_over(self, line: str) -> bool:
        """Whether a line has the shape of a row: a cell for each heading, and a number."""
        cells = _split(line, self.delimiter)
        if self.delimiter == " " and 2 * sum(map(is_number, cells)) < len(cells):
            return False
        return len(cells) == len(self.titles) and any(map(is_number, cells))


def has_content(line: str) -> bool:
    """A table that was copied from a page may come with its code fence."""
    return bool(line.strip()) and not line.startswith("```")


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def body_lines(path: Path, numbered: _Numbered, header: HeadingLine) -> _Numbered:
    """The lines under the headings, without comments. A row may begin with ``#N/A``."""
    body, commented, above = [], [], []
    for number, line in numbered:
        if number <= header.number_in_file:
            if number < header.number_in_file and not _is_comment(line) and header.is_over(line):
                above.append(number)
        elif not _is_comment(line):
            body.append((number, line))
        else:
            first, is_row = "".join(_split(line, header.delimiter)[:1]), header.is_over(line)
            if is_spreadsheet_error(first) and (is_row or first.isupper()):
                body.append((number, line))
            elif is_row or header.is_over(line.lstrip("# ")):
                commented.append(number)
    for numbers, why in ((above, "is above the headings"), (commented, "starts with #")):
        if numbers:
            current_progress().warn(f"{on_lines(path, numbers)}: a row that {why} is not read")
    return body


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def find_header(
    path: Path, numbered: _Numbered, headings: Headings, required: Required
) -> HeadingLine:
    """Among the first lines; else in a comment just above the rows, as NumPy writes it."""
    groups = [(each,) if isinstance(each, str) else each for each in required]
    plain = [each for each in numbered if not _is_comment(each[1])][:_TITLE_LINES]
    comments = [(n, line.lstrip("# ")) for n, line in numbered if plain and n < plain[0][0]]
    best: tuple[set[str], list[str]] = (set(), [])
    for number, line in plain + comments[::-1][:_TITLE_LINES]:
        for delimiter in _DELIMITERS:
            titles = _split(line, delimiter)
            if number < plain[0][0] and len(titles) != len(_split(plain[0][1], delimiter)):
                continue
            names = headings.names(titles)
            found = set(filter(None, names))
            if all(found.intersection(group) for group in groups):
                return HeadingLine(number, delimiter, titles, names)
            if len(found) > len(best[0]):
                best = (found, titles)
    missing = ", ".join(group[0] for group in groups if best[0].isdisjoint(group))
    seen = f" (its headings are: {', '.join(best[1])})" if best[1] else ""
    raise MissingColumnError(f"{path}: has no column {missing}{seen}; add or rename it")


def split_rows(path: Path, content: _Numbered, delimiter: str) -> list[tuple[int, list[str]]]:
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


def ecsv_units(path: Path, lines: list[str]) -> dict[str, str]:
    """By heading, if the table is ECSV."""
    if not lines[0].startswith("# %ECSV"):
        return {}
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    # A comment below the headings is no part of the header.
    above = takewhile(lambda line: _is_comment(line) or not line.strip(), lines[1:])
    try:
        header = get_header_from_yaml(line[2:] for line in above if line.startswith("# "))
        return {column["name"]: str(column.get("unit", "")) for column in header["datatype"]}
    except (YamlParseError, KeyError, TypeError):
        raise InputError(f"{path}: its ECSV header is damaged; mend it or remove it") from None
