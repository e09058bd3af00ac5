"""A table's rows as values. Every line of the file is accounted for, or the file is refused."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import current_progress
from vinci_jax.base.words import some
from vinci_jax.tables import cells
from vinci_jax.tables.columns import UNUSED, CellError, Column, choose_columns
from vinci_jax.tables.formats import read_grid, warn_of_lines
from vinci_jax.tables.headings import Kind
from vinci_jax.tables.layout import MissingColumnError, divided, find_layout

Converted = TypeVar("Converted")
FOOTNOTE = "a footnote mark is passed over"
_PARTS = {"stat": "err_stat", "sys": "err_syst", "tot": "err_total"}
_LONGEST_SHOWN = 60


class RowError(InputError):
    """A fault in one row. Rows whose faults have one way out are reported together."""

    def __init__(self, row: "TableRow", cause: str, way_out: str) -> None:
        super().__init__(f"{row.path}, line {row.line}: {cause}; {way_out}")
        self.row, self.cause, self.way_out = row, cause, way_out


class TableRow(dict[str, Any]):
    """The values of one row by field, in the fields' units. What it lacks is ``None``."""

    def __init__(self, path: Path, line: int, defaults: dict[str, Any]) -> None:
        super().__init__(defaults)
        self.path, self.line = path, line

    def __missing__(self, name: str) -> None:
        return None


class Table:
    """The rows of a file that could be read, and the faults of the others."""

    def __init__(self, path: Path, kind: Kind, text: str | None = None) -> None:
        """Read the file at ``path``, or the ``text`` that stands for it."""
        grid = read_grid(path, text, kind.rate)
        layout = find_layout(path, grid, kind)
        self.path, self.caption, self.delimiter = path, grid.caption, grid.delimiter
        self.rows: list[TableRow] = []
        self.refused: list[RowError] = []
        self.assumed: dict[str, str] = {}
        """What the table does not state, by subject. The users of a table add to it."""
        self.remarks: dict[str, list[int]] = defaultdict(list)
        """What was assumed or passed over in some lines, with their numbers."""
        self._kind, self._titles, self._body = kind, layout.titles, layout.body
        try:
            self.columns = choose_columns(kind, layout, grid.units)
        except InputError as error:
            raise InputError(f"{path}, line {layout.line}: {error}") from None
        self._warn_of_unused()
        self._misshapen = self._even_out_rows()
        for column in list(self.columns.values()):
            if column.is_numeric:
                self._split_off_errors(column)
        self._settle_columns(layout.line)
        self._carry_names_down(layout.breaks)
        self._read_rows()

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def converted(self, convert: Callable[[TableRow], Converted]) -> list[Converted]:
        """Apply a function to each row. A row for which it raises ``RowError`` is refused."""
        results = []
        for row in self.rows:
            try:
                results.append(convert(row))
            except RowError as error:
                self.refused.append(error)
        return results

    def refusals(self) -> list[str]:
        """Word the refused rows: one message for each kind of fault."""
        groups = defaultdict(list)
        for error in sorted(self.refused, key=lambda error: error.row.line):
            groups[error.way_out].append(error)
        return [
            f"{first}" + f" (lines like it: {some([x.row.line for x in others])})" * bool(others)
            for first, *others in groups.values()
        ]

    def whole(self) -> list[TableRow]:
        """Return the rows of a table that is of no use in part. Raise its faults, if it has any."""
        if self.refused:
            raise InputError("\n".join(self.refusals()))
        first_lines: dict[tuple[object, ...], int] = {}
        for row in self.rows:
            if first_lines.setdefault(tuple(row.values()), row.line) != row.line:
                self.remarks["a copy of an earlier line counts once"].append(row.line)
        return self.rows

    def tell(self) -> None:
        """Say once what was assumed or passed over in reading the table."""
        for words, lines in self.remarks.items():
            warn_of_lines(self.path, sorted(set(lines)), words)
        if self.assumed:
            words = "; ".join(dict.fromkeys(self.assumed.values()))
            current_progress().say(f"{self.path}: it is assumed that {words}")

    def warn_of_ignored(self, what: str, items: Collection[str], way_out: str = "") -> None:
        """Warn of the columns or words that are not understood, if there are any."""
        if items:
            current_progress().warn(
                f"{self.path}: these {what} are ignored: {some([*items])}{way_out}"
            )

    def _warn_of_unused(self) -> None:
        used = {column.place for column in self.columns.values()}
        unused = [
            title or f"number {place + 1}"
            for place, title in enumerate(self._titles)
            if place not in used
            and title.partition(" (")[0] not in self._kind.others
            and not (place == 0 and title in UNUSED)
            and (title or any(any(record[place : place + 1]) for _, record in self._body))
        ]
        self.warn_of_ignored("columns", unused)

    def _even_out_rows(self) -> dict[int, int]:
        """Give every row a cell for each heading, and drop the notes that end the table.

        Return the count of cells of each line that may have gained or lost one anywhere: it has too
        many, or it ends one cell before the last number of most rows.
        """
        body, width, misshapen = self._body, len(self._titles), {}
        if not body:
            raise InputError(f"{self.path}: has headings but no rows; add some")
        while len(body) > 1 and self._is_note(body[-1][1]):
            self.remarks["this is taken as a note, and is not read"].append(body.pop()[0])
        lengths = sorted(cells.last_number(record) for _, record in body[:1000])
        for line, record in body:
            if len(record) != width or record.count("") >= width - 1:
                self._check_is_row(line, record)
                # Where each line ends with a separator, a cell too many fills the last column.
                n_spare = len(record) > width and not self._titles[-1]
                if any(record[width - n_spare :]) or len(record) + 1 == min(
                    lengths[len(lengths) // 2], width
                ):
                    misshapen[line] = len(record)
                record[:] = (record + [""] * width)[:width]
        return misshapen

    def _is_note(self, record: list[str]) -> bool:
        is_spread = len(record) == len(self._titles) and record.count("") < len(record) - 1
        return not self._is_row(record) and not is_spread

    def _is_row(self, record: list[str]) -> bool:
        """Tell a row, sound or not, from a line of words that spans the table or ends it."""
        places = {column.place for column in self.columns.values() if column.is_numeric}
        numbers = [
            x for place, x in enumerate(record) if place in places and x.lower() not in cells.EMPTY
        ]
        if len(record) - record.count("") < 2:
            return any(map(cells.is_number, numbers))
        # Between spaces, a name such as HD 2 looks like two cells.
        return 2 * sum(map(cells.starts_as_number, numbers)) >= len(numbers) + (
            self.delimiter == " " and bool(numbers)
        )

    def _check_is_row(self, line: int, record: list[str]) -> None:
        if line != self._body[-1][0] and not self._is_row(record):
            text = " ".join(filter(None, record))[:_LONGEST_SHOWN]
            raise divided(self.path, line, f"is no row of the table ({text})")

    def _split_off_errors(self, column: Column) -> None:
        """Move the errors in a column's cells to columns of their own, and drop footnote marks."""
        name, width = column.field.name, len(self._body[0][1])
        fields = {field.name: field for field in self._kind.fields if field.error_of == name}
        named = [_PARTS[word] for word in re.findall("stat|sys|tot", column.title.lower())]
        errors: dict[str, dict[int, str]] = defaultdict(dict)
        for line, record in self._body:
            if cells.is_plain(record[column.place]):
                continue
            (value, *parts), has_mark = cells.split_errors(record[column.place])
            usual = [[], ["err"], ["err_stat", "err_syst"], []][min(len(parts), 3)]
            names = [f"{name}_{part}" for part in (named if len(named) == len(parts) else usual)]
            if has_mark:
                self.remarks[FOOTNOTE].append(line)
            if parts and not fields:
                self.remarks[f"the errors of {column.title} are not used"].append(line)
            elif len(names) != len(parts) or not fields.keys() >= set(names):
                continue
            elif len(parts) == 2 != len(named):
                self.assumed["±"] = "the first ± is statistical and the second systematic"
            record[column.place] = value
            for error_name, part in zip(names if fields else (), parts, strict=False):
                errors[error_name][line] = part
        for place, (error_name, parts_by_line) in enumerate(errors.items(), width):
            other = self.columns.get(error_name)
            for line, record in self._body:
                own = [parts_by_line.get(line), record[other.place] if other else ""]
                record.append(" ± ".join(filter(None, own)))
            title = f"the error of {column.title}"
            self.columns[error_name] = Column(
                fields[error_name], title, place, other.stated if other else ""
            )

    def _settle_columns(self, heading_line: int) -> None:
        """Keep one of each set of alternatives, give each column a unit, and check those units."""
        columns = self.columns
        with_errors = {column.field.error_of for column in columns.values()}
        for group in self._kind.alternatives:
            present = sorted((x for x in group if x in columns), key=lambda x: x not in with_errors)
            columns = {name: column for name, column in columns.items() if name not in present[1:]}
        self.columns = {
            name: x for name, x in columns.items() if (x.field.error_of or name) in columns
        }
        # Values come before their errors, which may take their unit.
        for name, column in sorted(self.columns.items(), key=lambda item: item[1].field.error_of):
            if column.field.is_contrast and name not in with_errors:
                raise MissingColumnError(f"{self.path}: has no column {name}_err; add or rename it")
            if not column.stated:
                self._assume_unit(column)
            try:
                if any(cells.is_number(record[column.place]) for _, record in self._body):
                    _ = column.scale
            except InputError as error:
                raise InputError(f"{self.path}, line {heading_line}: {error}") from None

    def _assume_unit(self, column: Column) -> None:
        """Decide the unit of a column that states none. One unit holds for all of its cells."""
        field, title = column.field, column.title
        column.value_column = self.columns.get(field.error_of)
        wholes = (re.fullmatch(r"(\d{1,3})([.,]\d*)?", x[column.place]) for _, x in self._body)
        n_large = sum(1 < int(x[1]) <= 150 for x in wholes if x) if field.is_contrast else 0
        if 2 * n_large > len(self._body):
            column.stated = "%"
            self.assumed[field.name] = f"{title} is in %, since most of it is above 2"
        elif n_large > max(1, len(self._body) / 5):
            raise InputError(
                f"{self.path}: {n_large} of its {len(self._body)} {title} are above 2; if all are "
                "percentages, add (%) to the heading"
            )
        elif column.value_column:
            unit = column.value_column.stated
            if unit not in ("", field.unit) and column.place < len(self._titles):
                self.assumed[field.name] = f"the errors are in {unit} too"
        elif field.unit not in (None, "", "d") and not field.name.startswith("dec"):
            self.assumed[field.name] = f"{title} is in {field.unit}"

    def _carry_names_down(self, breaks: Collection[int]) -> None:
        """Fill in the star's name, where a table gives it only on the star's first row."""
        places = [x.place for x in self.columns.values() if x.field.kind == "star"]
        names = [
            record[x] for _, record in self._body for x in places if record[x] not in cells.DITTO
        ]
        # Where names are written again and again, a blank one is only missing.
        if len(places) != 1 or len(self._body) - len(names) < len(names) - len(set(names)):
            return
        name = ""
        for line, record in self._body:
            if record[places[0]] in cells.DITTO and name and line not in breaks:
                record[places[0]] = name
                self.remarks["a row without a name is taken to be of the star above"].append(line)
            name = record[places[0]] * (record[places[0]] not in cells.DITTO)

    def _read_rows(self) -> None:
        """Read the cells column by column. A row is refused for its first fault."""
        records = [record for _, record in self._body]
        way_out = "give one for each, use a decimal point, and quote text with the separator"
        faults = {
            line: (f"has {count} cells under {len(self._titles)} headings", way_out)
            for line, count in self._misshapen.items()
        }

        def value(column: Column, line: int, record: list[str]) -> Any:
            try:
                return column.value(record, self.delimiter)
            except CellError as error:
                cause = f"{column.title} is {error.args[0][:_LONGEST_SHOWN]}"
                if column.field.spare and cells.SPREADSHEET_ERROR.match(record[column.place]):
                    self.remarks[f"{cause}, and is taken as empty"].append(line)
                else:
                    faults.setdefault(line, (cause, error.args[1]))
                return None

        absent = {x.name: x.default for x in self._kind.fields if x.default is not None}
        columns = [
            column.plain_values(records) or [value(column, *each) for each in self._body]
            for column in self.columns.values()
        ]
        for (line, record), values in zip(self._body, zip(*columns, strict=True), strict=True):
            row = TableRow(self.path, line, absent)
            row.update(zip(self.columns, values, strict=True))
            if line in faults:
                self._check_is_row(line, record)
                self.refused.append(RowError(row, *faults[line]))
            else:
                self.rows.append(row)
