"""Tables typed by hand or saved from a spreadsheet: CSV in its dialects, and ECSV.

Whatever is in a table and is not read is told to the user from here.
"""

import csv
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from vinci_jax.base.errors import InputError
from vinci_jax.base.headings import Aliases, Headings, unit_in
from vinci_jax.base.lines import Line, is_number, is_spreadsheet_error, on_lines, some
from vinci_jax.base.progress import current_progress
from vinci_jax.base.text import read_text

_DELIMITERS = (",", ";", "\t", "|", " ")
_TITLE_LINES = 20

Required = Sequence[str | tuple[str, ...]]
"""Columns that must be there. Of a tuple, any one will do."""
_Numbered = list[tuple[int, str]]


class _Header(NamedTuple):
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


def read_table(
    path: Path,
    columns: Aliases,
    required: Required,
    text: str | None = None,
    *,
    fallbacks: Aliases | None = None,
    spare: Collection[str] = (),
    refused: list[InputError] | None = None,
    untitled: str = "",
) -> list[Line]:
    """The table's rows under the wanted names. Titles, comments and empty rows are passed over.

    A spreadsheet's error makes a row bad, unless it is in a ``spare`` column or one that is not
    read. A bad row is raised, or added to ``refused`` if that is given; the caller then also deals
    with rows that are copies. ``untitled`` is the separator of a table that has no headings.
    """
    lines = (read_text(path) if text is None else text).split("\n")
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    if untitled:
        header = _Header(0, untitled, list(columns), list(columns))
    else:
        headings = Headings(columns, fallbacks or {})
        header = _find_header(path, numbered, headings, required)
        tell_assumed(path, headings.guesses(header.titles))
    titles, names = header.titles, header.names
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"{path}: has two columns for {name}; remove or rename one")
    declared = _ecsv_units(path, lines)
    units = {n: declared.get(t) or unit_in(t) for n, t in zip(names, titles, strict=True) if n}
    body = _records(path, _body(path, numbered, header), header.delimiter)
    records = [(number, cells) for number, cells in body if any(cells) and cells != titles]
    if not records:
        raise InputError(f"{path}: has headings but no rows; add some")
    # A table that vinci-jax wrote holds many columns that no reader needs.
    _tell_ignored(path, header, records, "\n# meta: {format_version: " in "\n".join(lines[:200]))

    rows, blanked = [], []
    for number, cells in records:
        wanted = {name: cell for name, cell in zip(names, cells, strict=False) if name}
        row = Line(path, number, wanted, units, decimal_comma=header.delimiter != ",")
        joined = "".join(cells)
        failed = _failed(cells) if "#" in joined or ":" in joined else []
        if fault := _fault(row, cells, failed, header, spare):
            if refused is None:
                raise fault
            refused.append(fault)
            continue
        for place in failed:
            blanked.append(f"line {number}, {titles[place] or 'no heading'} ({cells[place]})")
            if column := names[place]:
                wanted[column] = ""
        rows.append(row)
    if blanked:
        current_progress().warn(f"{path}: a spreadsheet's error is taken as empty: {some(blanked)}")
    if refused is None:
        _tell_copies(path, records)
    return rows


def tell_assumed(path: Path, assumptions: Sequence[str]) -> None:
    """Name what a table does not state, each as ``the band is K``."""
    if assumptions:
        current_progress().say(f"{path}: it is assumed that {'; '.join(assumptions)}")


def _failed(cells: list[str]) -> list[int]:
    return [place for place, cell in enumerate(cells) if is_spreadsheet_error(cell)]


def _fault(
    row: Line, cells: list[str], failed: list[int], header: _Header, spare: Collection[str]
) -> InputError | None:
    if any(cells[len(header.titles) :]):
        return row.error(
            f"has {len(cells)} cells under {len(header.titles)} headings; use a decimal point, "
            "and quote text that holds the separator"
        )
    for place in failed:
        if header.names[place] and header.names[place] not in spare:
            return row.error(
                f"{header.titles[place]} is {cells[place]}, a spreadsheet's error; correct the "
                "cell or remove the line"
            )
    return None


def _tell_ignored(
    path: Path, header: _Header, records: list[tuple[int, list[str]]], is_ours: bool
) -> None:
    ignored = [
        title or f"number {place + 1}"
        for place, (title, name) in enumerate(zip(header.titles, header.names, strict=True))
        if not name and (title or any(any(cells[place : place + 1]) for _, cells in records))
    ]
    if ignored and is_ours:
        current_progress().say(f"{path}: these columns are not needed: {some(ignored)}")
    elif ignored:
        current_progress().warn(f"{path}: these columns are ignored: {', '.join(ignored)}")


def _tell_copies(path: Path, records: list[tuple[int, list[str]]]) -> None:
    first: dict[tuple[str, ...], int] = {}
    if copies := [n for n, cells in records if first.setdefault(tuple(cells), n) != n]:
        current_progress().warn(f"{on_lines(path, copies)}: a copy of an earlier line counts once")


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _body(path: Path, numbered: _Numbered, header: _Header) -> _Numbered:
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


def _find_header(
    path: Path, numbered: _Numbered, headings: Headings, required: Required
) -> _Header:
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
                return _Header(number, delimiter, titles, names)
            if len(found) > len(best[0]):
                best = (found, titles)
    missing = ", ".join(group[0] for group in groups if best[0].isdisjoint(group))
    seen = f" (its headings are: {', '.join(best[1])})" if best[1] else ""
    raise InputError(f"{path}: has no column {missing}{seen}; add or rename it")


def _records(path: Path, content: _Numbered, delimiter: str) -> list[tuple[int, list[str]]]:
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
