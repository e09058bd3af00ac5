"""A night, a span of nights or a span of time, as people type them."""

import re
from datetime import date, datetime, time
from typing import NamedTuple

from vinci_jax.base.dates import mjd_of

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
