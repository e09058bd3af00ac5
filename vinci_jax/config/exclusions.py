"""The entries of the setting ``exclude``: files, nights, spans of time, and stars."""

import json
import re
from datetime import date, datetime, time
from typing import NamedTuple

from vinci_jax.base.dates import mjd_of
from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity

_DATE = r"\d{4}(?:-\d\d?-|/\d\d?/|\.\d\d?\.)\d\d?"
_ZONE = r" ?(?:z|utc?)|[+-]\d\d:\d\d(?=$| ?/| ?\.\.| [a-z])"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?"
_END = rf"{_DATE}(?:[t ]{_CLOCK})?|{_CLOCK}|(?:mjd ?)?\d{{5}}(?:\.\d+)?"
_OPENING = r"(?:(?:the )?nights? (?:of )?)?(?:from )?"
_TO = r" ?(?:/|\.{2,3}|-{1,2}|to|until|through) ?"
_PERIOD = re.compile(rf"{_OPENING}({_END})({_ZONE})??(?:{_TO}({_END})({_ZONE})?)?", re.ASCII)
_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−", "-") | {"…": "..."})
_SLACK_DAYS = 1e-8
"""A millisecond: an MJD is rounded, and a time exactly at an end counts as within the span."""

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


class Nights(NamedTuple):
    """From one evening's date to another, with both ends included."""

    first: str
    last: str

    def holds(self, night: str | None, mjd: float | None) -> bool:
        """Whether an observation of this night and time lies within."""
        return night is not None and self.first <= night <= self.last


class Times(NamedTuple):
    """From one UTC MJD to another, with both ends included."""

    start: float
    end: float

    def holds(self, night: str | None, mjd: float | None) -> bool:
        """Whether an observation of this night and time lies within."""
        return mjd is not None and self.start - _SLACK_DAYS <= mjd <= self.end + _SLACK_DAYS


def plain(text: str) -> str:
    """In lower case, with single spaces and without a word processor's dashes."""
    return " ".join(text.translate(_DASHES).lower().split())


def parse_period(text: str) -> Nights | Times | None:
    """``None`` if it has the form of none. ``ValueError``, with the cause, if it is impossible."""
    match = _PERIOD.fullmatch(plain(text))
    if not match or (not match[3] and not re.fullmatch(_DATE, match[1])):
        return None
    first, first_zone, last, last_zone = match.groups("")
    if re.fullmatch(_CLOCK, first):
        raise ValueError("its first time has no date")
    if re.fullmatch(_CLOCK, last) and ":" in first:
        last = f"{re.split('[t ]', first)[0]}t{last}"
    start = _moment(first, first_zone or last_zone)
    end = _moment(last or first, last_zone or first_zone)
    if isinstance(start, str) and isinstance(end, str):
        period: Nights | Times = Nights(start, end)
    elif isinstance(start, float) and isinstance(end, float):
        period = Times(start, end)
    else:
        raise ValueError("one end is a night and the other a time; give both a time, or neither")
    if tuple(period) != tuple(sorted(period)):
        raise ValueError("it ends before it starts")
    return period


def _moment(text: str, zone: str) -> str | float:
    """A night's date, or an MJD."""
    if re.fullmatch(r"(mjd ?)?\d{5}(\.\d+)?", text):
        return float(text.removeprefix("mjd"))
    day, _, clock = text.replace(" ", "t").partition("t")
    if ":" in day:
        raise ValueError("its last time has no date")
    try:
        when = date(*map(int, re.split("[-/.]", day)))
        if not clock:
            if zone:
                raise ValueError("a night has no time zone")
            return when.isoformat()
        hours, rest = clock.split(":", 1)
        is_midnight = hours == "24" and not rest.strip("0:.")
        offset = zone if ":" in zone else ""
        at = time.fromisoformat(f"{0 if is_midnight else int(hours):02}:{rest}{offset}")
        return mjd_of(datetime.combine(when, at)) + is_midnight
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{text.upper()} is no date or time ({error})") from None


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
