"""Tables typed by hand or saved from a spreadsheet: CSV in its dialects, and ECSV.

Whatever is in a table and is not read is told to the user from here.
"""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import current_progress
from vinci_jax.base.typed.dialects import (
    HeadingLine,
    Required,
    body_lines,
    ecsv_units,
    find_header,
    has_content,
    split_rows,
)
from vinci_jax.base.typed.headings import Aliases, Headings, Respelling, unit_in, unit_named
from vinci_jax.base.typed.lines import Line, is_spreadsheet_error, on_lines, some
from vinci_jax.base.typed.text import read_text


def read_table(
    path: Path,
    columns: Aliases,
    required: Required,
    text: str | None = None,
    *,
    fallbacks: Aliases | None = None,
    spare: Collection[str] = (),
    refused: list[tuple[Line, InputError]] | None = None,
    untitled: str = "",
    expected: Collection[str] = (),
    respell: Respelling = list,
) -> list[Line]:
    """The table's rows under the wanted names. Titles, comments and empty rows are passed over.

    A spreadsheet's error makes a row bad, unless it is in a ``spare`` column or one that is not
    read. A bad row is raised, or added to ``refused`` if that is given; the caller then also deals
    with rows that are copies. ``untitled`` is the separator of a table that has no headings.
    The ``expected`` headings are of columns that this kind of table has for other readers.
    """
    lines = (read_text(path) if text is None else text).split("\n")
    numbered = [(number, line) for number, line in enumerate(lines, 1) if has_content(line)]
    if untitled:
        header = HeadingLine(0, untitled, list(columns), list(columns))
    else:
        headings = Headings(columns, fallbacks or {}, respell)
        header = find_header(path, numbered, headings, required)
        tell_assumed(path, headings.guesses(header.titles))
    titles, names = header.titles, header.names
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"{path}: has two columns for {name}; remove or rename one")
    declared = ecsv_units(path, lines)
    stated = zip(names, map(declared.get, titles), map(unit_in, respell(titles)), strict=True)
    units = {name: in_header or in_title for name, in_header, in_title in stated if name}
    body = split_rows(path, body_lines(path, numbered, header), header.delimiter)
    records = [(number, cells) for number, cells in body if any(cells) and cells != titles]
    if records and (below := _units_row(records[0][1], names, units)) is not None:
        units, records = units | below, records[1:]
    if not records:
        raise InputError(f"{path}: has headings but no rows; add some")
    # A table that vinci-jax wrote holds many columns that no reader needs.
    is_ours = "\n# meta: {format_version: " in "\n".join(lines[:200])
    _report_ignored(path, header, records, is_ours, expected)

    rows, blanked = [], []
    for number, cells in records:
        wanted = {name: cell for name, cell in zip(names, cells, strict=False) if name}
        row = Line(path, number, wanted, units, decimal_comma=header.delimiter != ",")
        joined = "".join(cells)
        failed = _error_cells(cells) if "#" in joined or ":" in joined else []
        if fault := _row_error(row, cells, failed, header, spare):
            if refused is None:
                raise fault
            refused.append((row, fault))
            continue
        for place in failed:
            blanked.append(f"line {number}, {titles[place] or 'no heading'} ({cells[place]})")
            if column := names[place]:
                wanted[column] = ""
        rows.append(row)
    if blanked:
        current_progress().warn(f"{path}: a spreadsheet's error is taken as empty: {some(blanked)}")
    if refused is None:
        _report_copies(path, records)
    return rows


def tell_assumed(path: Path, assumptions: Sequence[str]) -> None:
    """Name what a table does not state, each as ``the band is K``."""
    if assumptions:
        current_progress().say(f"{path}: it is assumed that {'; '.join(assumptions)}")


def _units_row(
    cells: list[str], names: list[str | None], stated: Mapping[str, str]
) -> dict[str, str] | None:
    """The units in a row that holds nothing else, and that the headings do not contradict."""
    given = {n: cell for n, cell in zip(names, cells, strict=False) if n and cell.strip("-")}
    units = {name: unit for name, cell in given.items() if (unit := unit_named(cell))}
    agree = all(stated[name] in ("", unit) for name, unit in units.items())
    others = any(cell.strip("-") and not unit_named(cell) for cell in cells)
    return units if agree and not others else None


def _error_cells(cells: list[str]) -> list[int]:
    return [place for place, cell in enumerate(cells) if is_spreadsheet_error(cell)]


def _row_error(
    row: Line, cells: list[str], failed: list[int], header: HeadingLine, spare: Collection[str]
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


def _report_ignored(
    path: Path,
    header: HeadingLine,
    records: list[tuple[int, list[str]]],
    is_ours: bool,
    expected: Collection[str],
) -> None:
    ignored = [
        title or f"number {place + 1}"
        for place, (title, name) in enumerate(zip(header.titles, header.names, strict=True))
        if not name
        and title not in expected
        and (title or any(any(cells[place : place + 1]) for _, cells in records))
    ]
    if ignored and is_ours:
        current_progress().say(f"{path}: these columns are not needed: {some(ignored)}")
    elif ignored:
        current_progress().warn(f"{path}: these columns are ignored: {', '.join(ignored)}")


def _report_copies(path: Path, records: list[tuple[int, list[str]]]) -> None:
    first: dict[tuple[str, ...], int] = {}
    if copies := [n for n, cells in records if first.setdefault(tuple(cells), n) != n]:
        current_progress().warn(f"{on_lines(path, copies)}: a copy of an earlier line counts once")
