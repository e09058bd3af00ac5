"""Any supported file, cut into numbered lines of cells. Its content tells its format."""

import csv
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import current_progress
from vinci_jax.base.words import on_lines
from vinci_jax.tables.cells import PLUS_MINUS, SPREADSHEET_ERROR, is_number, starts_as_number
from vinci_jax.tables.downloads import Columns, damage_explained, read_columns
from vinci_jax.tables.latex import Record, is_latex, tabulars
from vinci_jax.tables.text import MOST_BYTES, read_bytes, read_text
from vinci_jax.tables.units import unit_named

MOST_COLUMNS, MOST_LINES, TITLE_LINES = 1_000, 3_000_000, 50
_WIDE_GAP = "  "
_WORDS = re.compile(r"\S+(?: \S+)*")
_LONE_QUOTE = re.compile(r'(?<![^\s,;|])"(?![^\s,;|])')
_DELIMITERS = (";", "\t", ",", "|", " ", _WIDE_GAP)
_GAP_IN_A_CELL = re.compile(r"(?<=[\w.]) (?=[(\[])|(?<=JD) (?=[-−–] )|(?<=JD [-−–]) |(?<=\d) (?=%)")

Rating = Callable[[Sequence[str]], tuple[float, ...]]
"""How much some cells look like the headings that are sought; more is better."""


class Grid(NamedTuple):
    """The cells of a file, before its headings are known."""

    records: list[Record]
    delimiter: str = ""
    """What separates the cells of plain text. It is empty for the other formats."""
    units: Mapping[str, str] = {}
    """The units that the format itself declares, by heading."""
    caption: str = ""
    new_captions: Mapping[int, str] = {}
    """By their first lines, the captions of further tables that are not called continuations."""


def read_grid(path: Path, text: str | None, rate: Rating) -> Grid:
    """Cut a file, or the ``text`` that stands for it, into cells."""
    if text is None:
        data = read_bytes(path, MOST_BYTES + 1)
        _check_size(path, len(data), MOST_BYTES, "bytes")
        with damage_explained(path):
            if (tables := read_columns(data, None)) is not None:
                return _from_columns(path, tables)
        text = read_text(path, data)
    _check_size(path, text.count("\n"), MOST_LINES, "lines")
    text = re.sub("[\u2000-\u200a\u202f]", " ", text)
    if is_latex(text):
        return _from_latex(path, text, rate)
    lines = text.split("\n")
    return _fixed_width(path, lines) or _delimited(path, lines, rate)


def warn_of_lines(path: Path, lines: Sequence[int], words: str) -> None:
    """Warn of these lines of a file, if there are any."""
    if lines:
        current_progress().warn(f"{on_lines(path, lines)}: {words}")


def _check_size(path: Path, count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"{path}: has more than {most:,} {what}; keep only what is needed")


def _from_columns(path: Path, tables: list[Columns]) -> Grid:
    """Number the rows from 1, since such a file has no lines that a user sees."""
    if len(tables) != 1:
        raise InputError(f"{path}: holds {len(tables)} tables; save the one to be read by itself")
    cells = (map(str, column.values) for column in tables[0].values())
    records = enumerate([list(tables[0]), *map(list, zip(*cells, strict=True))])
    return Grid(list(records), units={name: column.unit for name, column in tables[0].items()})


def _from_latex(path: Path, text: str, rate: Rating) -> Grid:
    """Join the tables that have the best headings, or are as wide. Others are of another kind."""
    tables = [
        (records, caption, max((cells for _, cells in records[:TITLE_LINES]), key=rate))
        for records, caption in tabulars(text)
        if records
    ] or [([], "", [])]
    _, first_caption, best = max(tables, key=lambda table: rate(table[2]))
    _check_size(path, len(best), MOST_COLUMNS, "columns")
    joined: list[Record] = []
    new_captions = {}
    for records, caption, titles in tables:
        if len(titles) != len(best) and rate(titles)[0] < 0:
            current_progress().say(
                f"{path}, line {records[0][0]}: another kind of table is not read"
            )
            continue
        if (
            joined
            and caption not in ("", first_caption)
            and not re.search(r"(?i)\bcont(inued|\.)", caption)
        ):
            new_captions[records[0][0]] = caption
        joined += records
    return Grid(joined, caption=first_caption, new_captions=new_captions)


def _fixed_width(path: Path, lines: list[str]) -> Grid | None:
    """Read an IPAC, CDS or machine-readable table. Astropy finds where its columns are."""
    head = "\n".join(lines[: 3 * MOST_COLUMNS])
    is_ipac = re.search(
        r"^\|.*\|\s*\n\| *(int|long|double|float|real|char|[ildfrc]) *\|.*\n", head, re.M
    )
    if not is_ipac and not re.search("^Byte-by-byte Description", head, re.M | re.I):
        return None
    from astropy.io import ascii

    reader = ascii.Ipac() if is_ipac else ascii.Cds()
    reader.data.fill_values = []
    try:
        with warnings.catch_warnings(action="ignore"):
            reader.header.get_cols(lines)
    except (ValueError, LookupError) as error:
        raise InputError(
            f"{path}: its columns are not described rightly ({error}); mend that"
        ) from None
    columns, nulls = reader.header.cols, {(x[0], x[2]) for x in reader.data.fill_values}
    marks = [n for n, x in enumerate(lines, 1) if re.match(r"\|" if is_ipac else "-{6}|={6}", x)]
    # Notes may stand between the description and the rows, and rules among the rows.
    rows = (n for n, x in enumerate(lines, 1) if any(map(is_number, _sliced(x, columns) or ())))
    first_row = next((n for n in rows if n > min(marks, default=n)), len(lines))
    start = max((n for n in marks if n < first_row), default=0)
    records = [(start, [column.name for column in columns])]
    for number, line in enumerate(lines[start:], start + 1):
        if (cells := _sliced(line * (number not in marks), columns)) is None:
            raise InputError(f"{path}, line {number}: has text between its columns; align it")
        cells = ["" if (x, y.name) in nulls else x for x, y in zip(cells, columns, strict=True)]
        records.append((number, cells))
    return Grid(records, units={column.name: str(column.unit or "") for column in columns})


def _sliced(line: str, columns: Sequence[Any]) -> list[str] | None:
    """Cut a line at the places of its columns. Return ``None`` if it has text between them."""
    cells = [line[column.start : column.end].strip() for column in columns]
    return (
        cells
        if "".join(line.replace("|", " ").split()) == "".join("".join(cells).split())
        else None
    )


def _delimited(path: Path, lines: list[str], rate: Rating) -> Grid:
    """Read CSV in any dialect, ECSV, Markdown, or columns between spaces."""
    numbered = [(n, x.strip(" ")) for n, x in enumerate(lines, 1) if x.strip() and x[:3] != "```"]
    plain = list(islice((each for each in numbered if each[1][0] != "#"), TITLE_LINES))
    if not plain:
        raise InputError(f"{path}: holds no table; give it headings and rows")
    # NumPy writes the headings as a comment above the first row.
    above = [(n, x.lstrip("# ")) for n, x in numbered[: numbered.index(plain[0])]][-TITLE_LINES:]
    choices = [
        (number, line, delimiter)
        for number, line in plain + above[::-1]
        for delimiter in _DELIMITERS
        if number >= plain[0][0]
        or len(_split(line, delimiter)) == len(_split(plain[0][1], delimiter))
    ]
    choices.sort(key=lambda choice: choice[2] in (" ", _WIDE_GAP))
    heading, line, delimiter = max(choices, key=lambda choice: rate(_split(*choice[1:])))
    titles = _split(line, delimiter)
    _check_size(path, len(titles), MOST_COLUMNS, "columns")
    records = [(n, _split(x, delimiter)) for n, x in plain if n < heading] + [(heading, titles)]
    below = dict(above) if heading < plain[0][0] else {}
    has_units = any(map(unit_named, re.findall(r"[(\[]\S+[)\]]", below.get(heading + 1, ""))))
    rest = [
        (n, below[n] if has_units and n == heading + 1 else x) for n, x in numbered if n > heading
    ]
    body = _without_comments(path, rest, delimiter, len(titles))
    body = [(n, _without_ditto_quotes(x) if '"' in x else x) for n, x in body]
    if delimiter in (" ", _WIDE_GAP):
        spans = [found.span() for found in _WORDS.finditer(lines[heading - 1])]
        aligned = (
            _aligned(x, lines[n - 1], spans) if len(spans) == len(titles) else x for n, x in body
        )
        delimiter, body = (
            " ",
            [(n, _with_single_gaps(x)) for (n, _), x in zip(body, aligned, strict=True)],
        )
    reader = csv.reader(
        (x + "\n" for _, x in body), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    n_read = 0
    try:
        # A quoted cell may run over several lines.
        for cells in reader:
            records.append((body[n_read][0], [cell.strip() for cell in cells]))
            n_read = reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, line {body[n_read][0]}: {error}; check the quotes") from None
    return Grid(records, delimiter, _ecsv_units(path, lines))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == _WIDE_GAP:
        return _WORDS.findall(line)
    try:
        line = _with_single_gaps(line) if delimiter == " " else line
        return [
            x.strip() for x in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:
        return []


def _with_single_gaps(line: str) -> str:
    """Take out the spaces that are no separators, as in ``B (m)`` and ``0.5 ± 0.1``."""
    if '"' in line:
        return line.replace("\t", " ")
    return _GAP_IN_A_CELL.sub("", PLUS_MINUS.sub("±", " ".join(line.split())))


def _aligned(line: str, as_typed: str, headings: list[tuple[int, int]]) -> str:
    """Quote a line's cells if wide gaps give one for each heading, or put each under one."""
    words = list(_WORDS.finditer(as_typed))
    under = [
        [n for n, (a, b) in enumerate(headings) if a < x.end() and x.start() < b] for x in words
    ]
    if len(words) == len(headings):
        under = [[place] for place in range(len(words))]
    cells = {places[0]: x[0] for places, x in zip(under, words, strict=True) if len(places) == 1}
    if len(cells) < max(len(words), 2) or '"' in line or as_typed.lstrip()[0] == "#":
        return line
    return " ".join(f'"{cells.get(place, "")}"' for place in range(len(headings)))


def _without_ditto_quotes(line: str) -> str:
    """Replace quotes that stand alone in their cells, which would else open a quoted cell."""
    plain, n_dittos = _LONE_QUOTE.subn("〃", line)
    return plain if n_dittos == line.count('"') else line


def _without_comments(
    path: Path, numbered: list[tuple[int, str]], delimiter: str, width: int
) -> list[tuple[int, str]]:
    """Drop the comments, and warn of those that look like rows. A row may begin with ``#N/A``."""
    kept, turned_off = [], []
    for number, line in numbered:
        failed = SPREADSHEET_ERROR.match(line)
        is_row = line[0] == "#" and any(
            looks_like_row(_split(x, delimiter), width, delimiter)
            for x in (line, line.lstrip("# "))
        )
        if line[0] != "#" or (failed and (is_row or failed[0].isupper())):
            kept.append((number, line))
        elif is_row:
            turned_off.append(number)
    warn_of_lines(path, turned_off, "a row that starts with # is not read")
    return kept


def looks_like_row(cells: Sequence[str], width: int, delimiter: str) -> bool:
    """Tell whether a line has a cell for each heading, and numbers. Prose has few of those."""
    least = width / 2 if delimiter in (" ", _WIDE_GAP) else 1
    return len(cells) == width and sum(map(starts_as_number, cells)) >= least


def _ecsv_units(path: Path, lines: list[str]) -> dict[str, str]:
    if not lines[0].startswith("# %ECSV"):
        return {}
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    # A comment below the headings is no part of the header.
    above = takewhile(lambda line: line.lstrip()[:1] in ("", "#"), lines[1:])
    try:
        header = get_header_from_yaml(line[2:] for line in above if line.startswith("# "))
        return {column["name"]: str(column.get("unit", "")) for column in header["datatype"]}
    except (YamlParseError, KeyError, TypeError):
        raise InputError(f"{path}: its ECSV header is damaged; mend the header") from None
