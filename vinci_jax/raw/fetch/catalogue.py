"""The archive's list of the VINCI files of a range of nights."""

import math
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime, timedelta
from typing import NamedTuple

from vinci_jax.base.dates import mjd_of
from vinci_jax.base.errors import InputError, Problem
from vinci_jax.instrument.geometry import night_of
from vinci_jax.raw.fetch.tap import Cells, run_query

PAGE_ROWS = 5000

_COLUMNS = ("dp_id", "exp_start", "tpl_start", "target", "dp_cat", "access_url", "access_estsize")
_POSITION = ("ra", "dec")


class ArchiveFile(NamedTuple):
    """A file in the archive."""

    dp_id: str
    mjd: float
    night: str
    template: str
    target: str
    category: str
    url: str
    n_bytes: float
    """The archive's estimate; 0 if it has none."""
    ra_deg: float | None
    dec_deg: float | None


def list_files(
    url: str, first: date, last: date, say: Callable[[str], None], *, positions: bool
) -> tuple[list[ArchiveFile], list[Problem]]:
    """The files of the nights ``first`` to ``last`` in time order, and the unusable rows."""
    if first > last:
        raise InputError(f"--from {first} is after --to {last}; swap them")
    entries, problems = [], []
    for row in _all_rows(url, first, last, _COLUMNS + _POSITION * positions, say):
        try:
            entries.append(_entry(row))
        except ValueError:
            cause = f"has no readable time in the archive ({row['exp_start']!r}); fetch it by hand"
            problems.append(Problem(row["dp_id"], cause))
    inside = [each for each in entries if first.isoformat() <= each.night <= last.isoformat()]
    return sorted(inside, key=lambda each: (each.mjd, each.dp_id)), problems


def _all_rows(
    url: str, first: date, last: date, columns: Sequence[str], say: Callable[[str], None]
) -> Iterator[Cells]:
    """Pages follow the unique dp_id, and only an empty page ends them: a short one may be cut."""
    seen: set[str] = set()
    after = None
    while page := run_query(url, _adql(first, last, columns, after), PAGE_ROWS, say):
        if missing := [name for name in _COLUMNS if name not in page[0]]:
            raise InputError(f"{url}: the answer lacks {', '.join(missing)}; check --archive-url")
        rows = {row["dp_id"]: row for row in page}
        if not seen.isdisjoint(rows):
            raise InputError(f"{url}: the archive repeats rows between pages; check --archive-url")
        seen.update(rows)
        yield from rows.values()
        after = page[-1]["dp_id"]


def _adql(first: date, last: date, columns: Sequence[str], after: str | None) -> str:
    """Noon at Paranal is 16:41 UTC. The window is a little wide, and ``night_of`` decides."""
    end = last + timedelta(days=last < date.max)
    conditions = [
        "instrument = 'VINCI'",
        f"exp_start >= '{first}T16:00:00'",
        f"exp_start < '{end}T17:00:00'",
    ]
    if after is not None:
        conditions.append("dp_id > '{}'".format(after.replace("'", "''")))
    return (
        f"SELECT TOP {PAGE_ROWS} {', '.join(columns)} FROM dbo.raw "
        f"WHERE {' AND '.join(conditions)} ORDER BY dp_id"
    )


def _entry(row: Cells) -> ArchiveFile:
    mjd = mjd_of(datetime.fromisoformat(row["exp_start"]))
    return ArchiveFile(
        dp_id=row["dp_id"],
        mjd=mjd,
        night=night_of(mjd),
        template=row["tpl_start"],
        target=row["target"],
        category=row["dp_cat"].upper(),
        url=row["access_url"],
        n_bytes=_bytes(row["access_estsize"]),
        ra_deg=_degrees(row.get("ra", ""), 360),
        dec_deg=_degrees(row.get("dec", ""), 90),
    )


def _degrees(text: str, most: float) -> float | None:
    """The archive writes an unknown angle as about -596."""
    try:
        return angle if abs(angle := float(text)) <= most else None
    except ValueError:
        return None


def _bytes(kilobytes: str) -> float:
    try:
        size = 1000 * float(kilobytes)
    except ValueError:
        return 0
    return size if 0 < size < math.inf else 0
