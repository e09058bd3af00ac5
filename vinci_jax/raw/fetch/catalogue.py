"""The archive's list of VINCI files, by ADQL, and which of those files a target needs."""

import difflib
import html
import io
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, datetime, timedelta
from typing import NamedTuple
from urllib.parse import urlsplit

import numpy as np
from astropy.io import votable
from pyvo.dal import DALQueryError, TAPQuery, TAPResults

from vinci_jax.base.dates import mjd_of
from vinci_jax.base.errors import InputError, Problem
from vinci_jax.base.names import identity, star_key
from vinci_jax.instrument.geometry import night_of
from vinci_jax.raw.fetch.web import Session, TransientError, raise_if_transient, with_retries

Cells = dict[str, str]

_ADVICE = "check the network and --archive-url, or try again later"
_STATUS = re.compile(r"<INFO\b[^>]*QUERY_STATUS[^>]*(?<!/)>(.*?)</INFO>", re.DOTALL)
_LATE_ERROR = re.compile(rb"<INFO\b(?=[^>]*QUERY_STATUS)[^>]*value=.ERROR")

PAGE_ROWS = 5000

_COLUMNS = ("dp_id", "exp_start", "tpl_start", "target", "dp_cat", "access_url", "access_estsize")
_POSITION = ("ra", "dec")

Roles = Mapping[str, str]
"""By ``dp_id``, the role that the lists give a file's star: calibrator, science or header."""


def run_query(url: str, adql: str, limit: int, say: Callable[[str], None]) -> list[Cells]:
    """At most ``limit`` rows, as text; a null is empty. The server may give fewer unannounced."""
    try:
        _check_address(url)
        return with_retries(lambda: _attempt(url, adql, limit), _ADVICE, say)
    except InputError as error:
        raise InputError(f"{url}: {error}") from None


def _check_address(url: str) -> None:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise InputError("is not a web address; give --archive-url as https://HOST/PATH")


def _attempt(url: str, adql: str, limit: int) -> list[Cells]:
    # pyvo's own execute() drops the XML body of an HTTP 400, which holds the reason.
    with Session() as session:
        query = TAPQuery(url.rstrip("/"), adql, maxrec=limit, session=session)
        with query.submit() as response:
            raise_if_transient(response)
            body = response.content
    if response.status_code != 200 or _LATE_ERROR.search(body):
        raise _refusal(f"HTTP {response.status_code}: {_message(body)}")
    return _rows(body)


def _refusal(reason: str) -> InputError:
    return InputError(f"the archive refused the query ({reason}); {_ADVICE}")


def _message(body: bytes) -> str:
    text = body.decode(errors="replace")
    text = " ".join(_STATUS.findall(text)) or re.sub(r"<[^>]*>", " ", text)
    text = html.unescape(text.replace("<![CDATA[", "").replace("]]>", ""))
    return " ".join(text.split())[:500] or "no reason given"


def _rows(body: bytes) -> list[Cells]:
    # The warnings are of VOTable style and of overflow, which paging makes harmless.
    with warnings.catch_warnings(action="ignore"):
        try:
            table = TAPResults(votable.parse(io.BytesIO(body))).to_table()
        except DALQueryError as error:
            raise _refusal(str(error)) from None
        except Exception:  # astropy's parser raises errors of many types on a damaged document
            raise TransientError("the answer is not a TAP result table") from None
    return [{name.lower(): _text(row[name]) for name in table.colnames} for row in table]


def _text(value: object) -> str:
    if value is np.ma.masked:
        return ""
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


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


def for_targets(
    entries: Sequence[ArchiveFile],
    targets: Sequence[str],
    roles: Roles,
    warn: Callable[[str], None],
) -> list[ArchiveFile]:
    """The targets' whole sequences, and the calibrators' sequences of the same nights."""
    names = {star_key(each.target): each.target for each in entries if star_key(each.target)}
    observed = set(map(identity, names.values()))
    if unknown := [target for target in targets if identity(target) not in observed]:
        raise InputError("\n".join(_unknown(target, names) for target in unknown))
    wanted = set(map(identity, targets))
    nights: dict[str, list[ArchiveFile]] = defaultdict(list)
    for entry in entries:
        nights[entry.night].append(entry)
    chosen = []
    for night in nights.values():
        if any(identity(each.target) in wanted for each in night):
            stars = wanted | _calibrators(night, wanted, roles, warn)
            for sequence in _sequences(night):
                if _is_calib(sequence) or any(identity(x.target) in stars for x in sequence):
                    chosen += sequence
    return chosen


def _calibrators(
    night: Sequence[ArchiveFile], wanted: set[str], roles: Roles, warn: Callable[[str], None]
) -> set[str]:
    """The stars that calibrate a night. Failing those, any others that a catalogue holds."""
    named = [(identity(x.target), x.category, roles.get(x.dp_id), x.target) for x in night]
    named = [each for each in named if each[0]]
    science = {star for star, category, *_ in named if category == "SCIENCE"}
    if found := {
        star
        for star, category, role, _ in named
        if role == "calibrator"
        or (role == "header" and star not in science | wanted)
        or (role != "science" and category == "CALIB" and star not in science)
    }:
        return found
    others = {star: name for star, _, _, name in named if star not in wanted}
    listed = {star for star, _, role, _ in named if role == "header" and star in others}
    if listed:
        warn(
            f"night {night[0].night}: the only stars with a listed diameter have the category "
            f"SCIENCE ({', '.join(sorted(others[star] for star in listed))}); they are fetched, "
            "but calibrate only if the setting `calibrators` names them"
        )
    else:
        advice = (
            f"give --calibrators FILE, or add --target for one of {', '.join(others.values())}"
            if others
            else "no other star was observed, so its visibilities cannot be calibrated"
        )
        warn(f"night {night[0].night}: no calibrator found by category or in the lists; {advice}")
    return listed


def _is_calib(sequence: Sequence[ArchiveFile]) -> bool:
    """The off-source and single-beam files of a science target may be CALIB too."""
    categories = {each.category for each in sequence}
    return "CALIB" in categories and "SCIENCE" not in categories


def _sequences(entries: Sequence[ArchiveFile]) -> list[list[ArchiveFile]]:
    """Files by template. Without one, files that name no star go with the next that does."""
    sequences: dict[tuple[str, str], list[ArchiveFile]] = {}
    next_named: dict[str, str] = {}
    for entry in reversed(entries):
        if entry.target:
            next_named[entry.night] = entry.template or entry.dp_id
        label = entry.template or next_named.get(entry.night, entry.dp_id)
        sequences.setdefault((entry.night, label), []).append(entry)
    return [sequence[::-1] for sequence in reversed(sequences.values())]


def _unknown(target: str, names: dict[str, str]) -> str:
    near = difflib.get_close_matches(star_key(target), names, n=5, cutoff=0)
    listed = ", ".join(names[key] for key in near) or "none"
    return (
        f"--target {target!r}: no file of these nights has this target (nearest names: {listed}); "
        "use the archive's name or other dates"
    )
