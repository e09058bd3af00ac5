"""The columns of one table: which field each holds, and how its cells become values."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from vinci_jax.base.errors import InputError
from vinci_jax.tables import cells
from vinci_jax.tables.headings import NUMERIC, Field, Kind, Match
from vinci_jax.tables.layout import Layout
from vinci_jax.tables.units import conversion, date_offset, unit_named

UNUSED = {"", "Unnamed: 0", "recno", "index"}
"""The headings of a column that only counts the rows."""
_MACRO = r"\\[a-zA-Z]"
_MARK_AFTER_NAME = re.compile(r" ?[†‡]$|(?<=\w\w)[¹²³⁴-⁹]$")
_WAYS_OUT = {
    _MACRO: "write out what the LaTeX macro stands for",
    r"\+[\d.]+\W*_?-[\d.]+|-[\d.]+\W*\+[\d.]+": "give one error after ±, not one up and one down",
    "±": "give one error, or for V² a statistical and a systematic one",
}


class CellError(Exception):
    """A cell cannot be used. The arguments are what it holds, and the way out."""


@dataclass
class Column:
    """A column that is read as a field."""

    field: Field
    title: str
    place: int
    stated: str
    """The unit that the table states; empty if it states none."""
    value_column: "Column | None" = None
    """For errors without a unit, the column whose errors they are."""

    @cached_property
    def is_numeric(self) -> bool:
        """Whether its cells hold numbers."""
        return self.field.kind in NUMERIC

    @cached_property
    def scale(self) -> tuple[float, float, str | None]:
        """The factor and the offset from the stated unit, and the unit that they give."""
        field, stated = self.field, (self.value_column or self).stated
        if field.unit is None or not stated:
            return 1.0, 0.0, field.unit
        if field.unit == "d" and (offset := date_offset(stated)) is not None:
            return 1.0, offset, field.unit
        for unit in (field.unit, field.other_unit or field.unit):
            if (factor := conversion(stated, unit)) is not None:
                return factor, 0.0, unit
        wanted = f"in {field.unit}" if field.unit else "as a plain fraction, or in %"
        raise InputError(f"{self.title} is in {stated!r}; give it {wanted}")

    def plain_values(self, records: list[list[str]]) -> list[float] | None:
        """Read the whole column at once, if it holds only plain numbers within their limits."""
        texts = [record[self.place] for record in records]
        in_percent = self.value_column and any("%" in x[self.value_column.place] for x in records)
        if not self.is_numeric or in_percent or not all(map(cells.is_plain, texts)):
            return None
        (factor, offset, _), (low, high) = self.scale, self.field.limits
        values = [float(text) * factor + offset for text in texts]
        return values if low <= min(values) and max(values) <= high else None

    def value(self, record: list[str], delimiter: str) -> Any:
        """Return the value of this column's cell in a row, or raise ``CellError``."""
        field, cell = self.field, record[self.place]
        if cell[:1] in "#E" and cells.SPREADSHEET_ERROR.fullmatch(cell):
            raise CellError(f"{cell}, a spreadsheet's error", "correct it or remove the line")
        if cell.lower() in cells.EMPTY:
            if field.required:
                raise CellError("missing", field.advice)
            return field.default
        if field.kind == "truth" and cell.lower() not in cells.TRUTHS:
            raise CellError(repr(cell), "write true or false")
        if field.kind == "star" and not delimiter:
            if re.match(_MACRO, cell):
                raise CellError(cell, _WAYS_OUT[_MACRO])
            return _MARK_AFTER_NAME.sub("", cell)
        if not self.is_numeric:
            return cells.TRUTHS[cell.lower()] if field.kind == "truth" else cell
        if not field.limits[0] <= (value := self._number(record, delimiter)) <= field.limits[1]:
            raise CellError(cell, field.advice)
        return value

    def _number(self, record: list[str], delimiter: str) -> float:
        field, cell = self.field, record[self.place]
        try:
            if field.kind == "angle" and not cells.is_number(cell):
                return cells.degrees(cell, hours=field.limits[0] == 0)
            number, unit = cells.number_in(cell, delimiter != "," or field.kind == "angle")
            # Only the column's own unit may follow: "5 m" under mas is a mistake, not a conversion.
            if unit and (unit_named(unit) or unit) not in (
                self.stated or field.unit,
                field.unit or "%",
            ):
                raise ValueError(unit)
        except ValueError:
            ways_out = (words for sign, words in _WAYS_OUT.items() if re.search(sign, cell))
            usual = field.advice if field.kind == "angle" else "write a plain number, as 1.25"
            raise CellError(repr(cell), next(ways_out, usual)) from None
        if not unit and self.value_column and "%" in record[self.value_column.place]:
            unit = "%"
        if unit == "%" and not field.unit:
            return number * 0.01
        return number * self.scale[0] + self.scale[1]


def choose_columns(kind: Kind, layout: Layout, declared: Mapping[str, str]) -> dict[str, Column]:
    """Give each field its surest heading. The ``declared`` units overrule those in headings."""
    offers: dict[str, list[tuple[tuple[bool, float], Column]]] = {}
    for place, (title, matches) in enumerate(
        zip(layout.titles, kind.matches(layout.titles), strict=True)
    ):
        # "Baseline" may head the names of stations, beside a column of lengths.
        is_text = cells.holds_words(record[place] for _, record in layout.body if record[place:])
        if kind.rest and not (matches or is_text or title in UNUSED):
            matches = [Match(0, kind.rest._replace(name=title.lower()), "")]
        for rank, field, unit in matches:
            unit = declared.get(title) or unit
            column = Column(field, title, place, unit_named(unit) or unit)
            offers.setdefault(field.name, []).append(
                ((is_text and field.kind == "number", rank), column)
            )
    sound = {name for name, offered in offers.items() if not all(rank[0] for rank, _ in offered)}
    columns = {}
    for name, offered in offers.items():
        (best, column), *others = sorted(offered, key=lambda offer: offer[0])
        if others and others[0][0] == best:
            raise InputError(f"has two columns for {name}; remove or rename one")
        if name in sound or not any(name in group and sound & {*group} for group in kind.needs):
            columns[name] = column
    return columns
