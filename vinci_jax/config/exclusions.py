"""The entries of the setting ``exclude``: files, nights, spans of time, and stars."""

import json
import re
from datetime import date, datetime
from typing import NamedTuple

from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.config.periods import Nights, Times, parse_period, plain

FORMS = (
    'a night as "2002-07-15", nights as "2002-07-14/2002-07-20", UTC times as '
    '"2002-07-15T01:00/2002-07-15T03:30", a star as "HD 128621" or "HD 128621 on 2002-07-15", '
    "or a file's name"
)
_AS_FILE = "./"
_FITS = re.compile(r"\.fits?(\.gz|\.z)?$", re.IGNORECASE)
_STAR = re.compile(r"(.*)((?<!\son)\s(?:on|at|during|from)\s|@)(.*)", re.IGNORECASE | re.DOTALL)
_ANY_DATE = r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})"
_WORDS = r"to|until|through|and|mjd|utc?|[tz]"
_MEANT_AS_PERIOD = re.compile(
    # Besides a date, only what a span is made of, or else only words: neither names a file.
    rf"[/. ]*{_ANY_DATE}(?:(?:t[\d:]+)?(?:[/, ]|\.\.)(?:[-\d/.,:+ ]|{_WORDS})*|[/ ]\D*|\.*)"
    rf"|{_ANY_DATE}t[\d:.]+(?:/|\.\.)\D*"
    r"|(?:mjd ?)?\d{5,7}(?:\.\d+)? ?(?:/|\.\.|to )[-\d. ]*"
)
_INSTANT = re.compile(rf"{_ANY_DATE}[t ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?z?")


class Exclusion(NamedTuple):
    """One entry."""

    file: str
    """Its `file_key`: any entry takes out a file of that very name."""
    period: Nights | Times | None = None
    star: str | None = None
    """The `identity` of the one star that it takes out of the period."""


def exclusion_text(
    night: str | None = None, star: str | None = None, file: str | None = None
) -> str:
    """The quoted entry to paste into ``exclude``: a file, a night, or a star on a night."""
    if file:
        entry = file if _is_only_a_file(file) else _AS_FILE + file
    elif night:
        entry = f"{star} on {night}" if star else night
    else:
        raise ValueError("give a file, a night, or a star and a night")
    return json.dumps(entry, ensure_ascii=False).replace("\x7f", "\\u007f")


def checked_entries(value: object) -> tuple[str, ...]:
    """The setting's value as texts, each of which can be read. One entry needs no list."""
    entries = []
    for each in value if isinstance(value, list | tuple) else [value]:
        if isinstance(each, datetime) or not isinstance(each, str | date):
            raise InputError(f"exclude has {each}, which is no entry; write, in quotes, {FORMS}")
        entries.append(str(each))
        parse_exclusion(entries[-1])
    return tuple(entries)


def as_stored(entry: str) -> str:
    """Stores of format 1 took every entry for a file, even one that is now a malformed span."""
    try:
        parse_exclusion(entry)
    except InputError:
        return _AS_FILE + entry
    return entry


def parse_exclusion(entry: str) -> Exclusion:
    """An entry that does not look like a period is taken as the name of a file."""
    text, file = entry.strip(), file_key(entry)
    if text.startswith(_AS_FILE) or _FITS.search(text):
        return Exclusion(file)
    try:
        if period := parse_period(text):
            return Exclusion(file, period)
        if _MEANT_AS_PERIOD.fullmatch(plain(text)) and not _INSTANT.fullmatch(plain(text)):
            raise ValueError("it is no night and no span")
        return _star_in_period(text, file) or Exclusion(file)
    except ValueError as error:
        raise InputError(f"exclude cannot take {entry!r}, as {error}; write {FORMS}") from None


def star_on_every_night(entry: str) -> str:
    """The `identity` that an entry stands for, unless it has a period or is marked as a file."""
    text = entry.strip()
    is_file = "/" in text or _FITS.search(text)
    return "" if is_file or parse_exclusion(entry).period else identity(text)


def _star_in_period(text: str, file: str) -> Exclusion | None:
    if not (match := _STAR.fullmatch(f" {text} ")):
        return None
    star, word, when = (each.strip() for each in match.groups())
    if period := parse_period(when):
        if not identity(star):
            raise ValueError(f"no star stands before `{word}`")
        return Exclusion(file, period, identity(star))
    # A table's rows are called "STAR at MJD 52470.1".
    if word.lower() != "at" and (re.match(r"(mjd ?)?\d+[-/.]|\d{5}$|$", plain(when))):
        raise ValueError(f"no night and no span follows `{word}`")
    return None


def _is_only_a_file(name: str) -> bool:
    try:
        return parse_exclusion(name).period is None
    except InputError:
        return False


def file_key(name: str) -> str:
    """A file name without its folder and endings, and with ``_`` and ``:`` alike."""
    name = re.split(r"[/\\]", name.strip())[-1].casefold()
    return re.sub(r"(\.fits?)?(\.gz|\.z)?( #\d+)?$", "", name).replace(":", "_")
