"""What a kind of table declares, and how a heading is matched to one of its fields."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from vinci_jax.tables.cells import PLUS_MINUS, is_number
from vinci_jax.tables.units import ENDINGS, date_offset, plain_signs, unit_named

NUMERIC = ("number", "angle")
_LONGEST_HEADING = 200
_IN_BRACKETS = re.compile(r"[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]")
_UNIT_AT_END = re.compile(rf"(.+?)[\s_/,.-]+(?:in[ _])?({'|'.join(map(re.escape, ENDINGS))})")
_DATE = re.compile(r"(?:(?:date|epoch|time)\W*)?([mhb]?jd|julian da(?:te|y))(?![a-z])(.*)", re.I)
_FRAME = re.compile(r"(?i)[,\s]*(?<=[a-z(\[, _])(J?2000(\.0)?|ICRS|FK5|UTC?(?=[)\]]))(?!\d)")


class Field(NamedTuple):
    """A column that a kind of table may have."""

    name: str
    spellings: Collection[str] = ()
    """Its other headings. Case, punctuation and units make no difference."""
    guesses: Sequence[str] = ()
    """Headings that are taken for it only if it has none of the others, best first."""
    kind: Literal["text", "star", "truth", "number", "angle"] = "text"
    unit: str | None = None
    """What a number is converted to. It is empty for a fraction, and ``None`` for any unit."""
    other_unit: str | None = None
    """What it is converted to if its own unit is of another dimension."""
    limits: tuple[float, float] = (-1e300, 1e300)
    advice: str = "write a plain number, as 1.25"
    """The way out for a value that is missing or beyond the limits."""
    default: Any = None
    required: bool = False
    """Every row must have a value, if the table has the column."""
    spare: bool = False
    """A spreadsheet's error counts as an empty cell."""
    is_contrast: bool = False
    """It must come with errors, and is in percent if most of its values are above 2."""
    error_of: str = ""
    """The field whose error this is. Without a unit of its own, it has that field's."""
    follows: tuple[str, str] = ("", "")
    """A heading, and a field. The first such heading after that field's is this field."""


class Match(NamedTuple):
    """A field that a heading may stand for."""

    rank: float
    """Lower is surer."""
    field: Field
    unit: str
    """As the heading states it."""


@dataclass(frozen=True)
class Kind:
    """A kind of table."""

    fields: Sequence[Field]
    needs: Sequence[Sequence[str]]
    """A table must have one field of each group."""
    alternatives: Sequence[Sequence[str]] = ()
    """Of each group, only the first that a table has is read, or the first with errors."""
    others: Collection[str] = ()
    """Headings that such tables often have, and that are passed over without a word."""
    untitled: Sequence[str] = ()
    """The headings of a table that has none."""
    rest: Field | None = None
    """What any other column of numbers is read as, under its own heading."""

    @cached_property
    def _by_key(self) -> dict[str, list[tuple[int, Field]]]:
        found: dict[str, list[tuple[int, Field]]] = {}
        for field in self.fields:
            ranks = {_key(word): rank for rank, word in enumerate(field.guesses, 1)}
            ranks |= dict.fromkeys(map(_key, (field.name, *field.spellings)), 0)
            for key, rank in ranks.items():
                found.setdefault(key, []).append((rank, field))
        return found

    def matches(self, titles: Sequence[str]) -> list[list[Match]]:
        """Return, for each heading, the fields that it may stand for."""
        found = [self._match(title) for title in titles]
        for field in self.fields:
            heading, earlier = field.follows
            places = [n for n, x in enumerate(found) if any(m.field.name == earlier for m in x)]
            for place in range(places[0] + 1, len(titles)) if places else ():
                if units := [unit for key, unit, _ in _readings(titles[place]) if key == heading]:
                    found[place] = [Match(1, field, units[0])]
                    break
        return found

    def _match(self, title: str) -> list[Match]:
        for key, unit, doubt in _readings(title):
            if found := self._by_key.get(key):
                return [Match(rank + doubt, field, unit) for rank, field in found]
        return []

    def lacking(self, names: Collection[str]) -> list[str]:
        """Return the first field of each needed group of which none is among ``names``."""
        return [group[0] for group in self.needs if not any(name in names for name in group)]

    def rate(self, cells: Sequence[str]) -> tuple[int, int, float]:
        """Rate a line as headings: by needed groups, then known fields, then plain numbers.

        The last only decides where there are no headings, and favours the right separator.
        """
        known = [x for x in self.matches(cells[:_LONGEST_HEADING]) if x]
        lacking = self.lacking({match.field.name for each in known for match in each})
        return -len(lacking), len(known), sum(map(is_number, cells)) / max(len(cells), 2)


def stated_unit(title: str) -> str:
    """Return the common unit that a heading states, if any."""
    return next((unit for _, unit, _ in _readings(title)), "")


def _readings(title: str) -> list[tuple[str, str, float]]:
    """List the ways to split a heading into a name and a unit, each with how doubtful it is."""
    if len(title) > _LONGEST_HEADING or is_number(title):
        return []
    title = _FRAME.sub("", plain_signs(title).replace("†", ""))
    if date := _DATE.fullmatch(title):
        title = f"{date[1]} ({date[2]})" if date_offset(date[2]) is not None else date[1] + date[2]
    name, *errors = PLUS_MINUS.split(title)
    if errors:
        title = f"{name} {'(%)' * ('%' in ''.join(errors))}" if name else f"err {errors[0]}"
    inside = [x.strip() for x in _IN_BRACKETS.findall(title) if x.strip(" -")]
    units = [unit for x in inside if (unit := unit_named(x))]
    others = [x for x in inside if not unit_named(x)]
    bare = _IN_BRACKETS.sub("", title).strip()
    ending = _UNIT_AT_END.fullmatch(bare.casefold())
    unit = units[-1] if units else ENDINGS[ending[2]] if ending else ""
    # What is in brackets may be a part of the name, as in σ(V²), or else it is a unit.
    whole = _IN_BRACKETS.sub(lambda x: "" if unit_named(x[1]) else x[1], title)
    readings = [(_key(whole), unit, 0.25 * title.startswith("_"))]
    if date and others and date_offset(date[2]) is not None:
        return [(_key(date[1]), date[2], 0.0)]
    if len(others) > 1:
        readings.append((_key(bare + "".join(others[:-1])), others[-1], 0.0))
    unit = ", ".join(others + units) or unit
    readings.append((_key(bare), unit, 0.0))
    return [*readings, (_key(ending[1]), unit, 0.5)] if ending else readings


def _key(title: str) -> str:
    return re.sub(r"[\W_]+", "", title).casefold()
