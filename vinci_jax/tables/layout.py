"""Which lines of a table are its titles, its headings, their units, its rules and its body."""

import re
from collections.abc import Collection
from itertools import compress, pairwise
from pathlib import Path
from typing import NamedTuple

from vinci_jax.base.errors import InputError
from vinci_jax.base.words import some
from vinci_jax.tables.cells import is_number, starts_as_number
from vinci_jax.tables.formats import TITLE_LINES, Grid, looks_like_row, warn_of_lines
from vinci_jax.tables.headings import NUMERIC, Field, Kind, stated_unit
from vinci_jax.tables.latex import Record
from vinci_jax.tables.units import date_offset, unit_named

_RULE_MARKS = "-=+:_– "


class MissingColumnError(InputError):
    """No line of a file has all the headings that its kind needs."""


class Layout(NamedTuple):
    """The headings, each with its unit, and the lines under them that may be rows."""

    line: int
    titles: list[str]
    body: list[Record]
    breaks: Collection[int] = ()
    """The lines that come straight after a rule."""


def divided(path: Path, line: int, cause: str) -> InputError:
    """Make the error for a line that may divide a table."""
    return InputError(
        f"{path}, line {line}: {cause}, so the rows after it may be of another star or band; say "
        "that in a column, give each part as a file, or turn the line into a comment"
    )


def find_layout(path: Path, grid: Grid, kind: Kind) -> Layout:
    """Find the headings that suit a kind of table, and account for the lines around them."""
    records = grid.records or [(1, [])]
    line, titles = max(records[: TITLE_LINES + 1], key=lambda record: kind.rate(record[1]))
    if kind.untitled and len(titles) == len(kind.untitled) and all(map(is_number, titles)):
        words = f"has no headings, so the columns are taken as {' and '.join(kind.untitled)}"
        warn_of_lines(path, [line], words)
        return Layout(line, list(kind.untitled), [x for x in records if x[0] >= line])
    matches = kind.matches(titles)
    fields = [match.field for each in matches for match in each]
    if missing := kind.lacking({field.name for field in fields}):
        seen = f" (its headings are: {some(titles)})" * bool(fields)
        raise MissingColumnError(
            f"{path}: has no column {', '.join(missing)}{seen}; add or rename it"
        )
    place = records.index((line, titles))
    _check_above(path, [x for x in records[:place] if len(x[1]) == len(titles)], grid.delimiter)
    heading, body = [titles], records[place + 1 :]
    numeric = {n for n, each in enumerate(matches) for x in each if x.field.kind in NUMERIC}
    while body and _holds_units(body[0][1], numeric, body[1][1] if len(body) > 1 else []):
        titles = _with_units(path, titles, body[0], grid.delimiter)
        heading.append(body.pop(0)[1])
    _check_further_tables(path, grid, fields, heading, body)
    is_kept = [cells not in heading and not _is_rule(cells) for _, cells in body]
    breaks = {
        x[0] for (_, was_kept), (x, _) in pairwise(zip(body, is_kept, strict=True)) if not was_kept
    }
    body = list(compress(body, is_kept))
    if len(body) > 1 and len(body[0][1]) == 1 and not starts_as_number(body[0][1][0]):
        warn_of_lines(path, [body.pop(0)[0]], "this is taken as a title, and is not read")
    return Layout(line, titles, body, breaks)


def _is_rule(cells: list[str]) -> bool:
    """Tell whether a line is empty or a rule, or only numbers the columns."""
    text = "".join(cells)
    return not text.strip(_RULE_MARKS) or (text[:6] == "(1)(2)" and text[-1] == ")")


def _check_further_tables(
    path: Path, grid: Grid, fields: list[Field], heading: list[list[str]], body: list[Record]
) -> None:
    """Refuse a further table in the file, unless its rows can be told from those of the first."""
    has_stars = any(field.kind == "star" for field in fields)
    has_bands = any(field.name in ("band", "wavelength_um") for field in fields)
    for line, caption in grid.new_captions.items():
        if not has_stars or (not has_bands and re.search(r"\b([HK]|band)\b", caption)):
            raise divided(path, line, "starts a table with another caption")
    starts = [place for place, (_, cells) in enumerate(body) if cells == heading[0]]
    for place in starts:
        if [cells for _, cells in body[place : place + len(heading)]] != heading:
            raise InputError(
                f"{path}, line {body[place][0]}: lacks the units of the first table; add them"
            )
    lines = [body[place][0] for place in starts if grid.delimiter and not has_stars]
    warn_of_lines(path, lines, "the headings come again, and one table is assumed")


def _check_above(path: Path, records: list[Record], delimiter: str) -> None:
    """Make sure that lines as wide as the headings, and above them, hold no units or rows."""
    for line, cells in records:
        in_brackets = re.findall(r"[(\[][^\n]*", "\n".join(cells))
        in_brackets *= delimiter != " " and any(cells[1:])
        if any(map(unit_named, in_brackets + [cell for cell in cells if len(cell) > 1])):
            raise InputError(f"{path}, line {line}: has a unit above the headings; put it in them")
    rows = [line for line, cells in records if looks_like_row(cells, len(cells), delimiter)]
    warn_of_lines(path, rows, "a row that is above the headings is not read")


def _holds_units(cells: list[str], numeric: set[int], next_cells: list[str]) -> bool:
    """Tell whether a line under the headings goes on with them, or holds their units."""
    filled = [x for place, x in enumerate(cells) if place in numeric and x.strip(_RULE_MARKS)]
    others = [
        cell
        for cell in filled
        if not (unit_named(cell) or re.search(r"^[(\[].*[)\]]†?$|\w \(\D+\)$", cell))
        and (date_offset(cell) is None or (cell[0].isdigit() and cell[-1].isdigit()))
    ]
    if _is_rule(cells) or any(starts_as_number(x) and not re.match("1e-?\\d", x) for x in others):
        return False
    is_words = len(cells) > 1 and not any(map(starts_as_number, filled))
    return len(others) < len(filled) or (
        is_words and any(next_cells) and _is_rule(next_cells) and bool(filled)
    )


def _with_units(path: Path, titles: list[str], record: Record, delimiter: str) -> list[str]:
    """Join a line of units to the headings above it."""
    (line, units), joined = record, list(titles)
    if any(units[len(titles) :]) or (delimiter == " " and len(units) != len(titles)):
        raise InputError(f"{path}, line {line}: needs a unit or a dash for each heading; add them")
    for place, (title, unit) in enumerate(zip(titles, units, strict=False)):
        if unit_named(unit) and stated_unit(title) not in ("", unit_named(unit)):
            raise InputError(f"{path}, line {line}: {unit} contradicts {title}; keep one of them")
        if unit.strip("-"):
            joined[place] += f" {unit}" if re.search(r"[(\[±]", unit) else f" ({unit})"
    return joined
