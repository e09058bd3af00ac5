"""``fetch_raw``: public, and behind the ``fetch`` command."""

import os
import tempfile
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from vinci_jax.archive.options import CalibratorLists, calibrator_files
from vinci_jax.archive.updating.kept_lists import BUILT_IN
from vinci_jax.base.arguments import PathLike, as_count, as_list, as_path
from vinci_jax.base.errors import InputError, explained
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.calibration.catalogues.library import Library, load_calibrators
from vinci_jax.config import Config
from vinci_jax.raw.fetch import ESO_TAP_URL, URL_VARIABLE
from vinci_jax.raw.fetch.catalogue import ArchiveFile, Roles, for_targets, list_files
from vinci_jax.raw.fetch.downloads import download, missing_from

if TYPE_CHECKING:
    from astropy.table import Table


def fetch_raw(
    folder: PathLike,
    start: str | date,
    end: str | date,
    *,
    target: str | Sequence[str] | None = None,
    calibrators: CalibratorLists = None,
    dry_run: bool = False,
    parallel: int = 4,
    archive_url: str | None = None,
    progress: bool | Progress = True,
) -> "Table":
    """Download the raw files of the nights from ``start`` to ``end``, each named by its evening.

    A second run gets only what is missing. ``target`` keeps to those stars and their calibrators,
    which are known by their category, by the lists in ``calibrators`` or by the built-in one. The
    table lists each file with its ``state``: present, downloaded, failed, or in a ``dry_run`` to
    fetch.
    """
    place, nights = as_path("folder", folder), (_night("--from", start), _night("--to", end))
    parallel, url = (
        as_count("parallel", parallel),
        archive_url or os.environ.get(URL_VARIABLE) or ESO_TAP_URL,
    )
    if place.exists() and not place.is_dir():
        raise InputError(f"{place}: is a file; give a folder")
    with explained(), reporting(progress) as told:
        targets, lists = as_list(target or None), as_list(calibrators)
        library = _library(lists)
        if lists and not targets:
            told.warn("--calibrators changes nothing without --target: every file is fetched")
        told.say(f"Asking {url} for the nights {start} to {end}")
        entries, problems = list_files(url, *nights, told.say, positions=bool(lists))
        if not entries:
            cause = f"no usable VINCI files in the nights {start} to {end}; try other dates"
            raise InputError("\n".join([f"{url}: {cause}", *map(str, problems)]))
        if targets:
            entries = for_targets(entries, targets, _roles(entries, library), told.warn)
        missing = missing_from(place, entries)
        states = {each.dp_id: "to fetch" if dry_run else "downloaded" for each in missing}
        if not dry_run:
            told.say(totals(_table(entries, dict.fromkeys(states, "to fetch"))))
            failed = download(place, missing, parallel, told) if missing else []
            told.say(f"{len(missing) - len(failed)} downloaded to {place}, {len(failed)} failed")
            states |= {each.file: "failed" for each in failed}
            problems += failed
        for problem in problems:
            told.problem(str(problem))
    return _table(entries, states)


def totals(files: "Table") -> str:
    """What is there and what is to fetch, in a line."""
    missing, n_nights = files[files["state"] == "to fetch"], len(set(files["night"]))
    return (
        f"{len(files)} file{'s' * (len(files) != 1)} in {n_nights} night{'s' * (n_nights != 1)}"
        f": {len(files) - len(missing)} present, {len(missing)} to fetch, "
        f"about {missing['size'].sum():,.1f} MB"
    )


def _library(lists: CalibratorLists) -> Library:
    with tempfile.TemporaryDirectory() as folder:
        files = calibrator_files(lists, Path(folder))
        return load_calibrators([path for path in files if path != BUILT_IN], Config())


def _roles(entries: Sequence[ArchiveFile], library: Library) -> Roles:
    """The archive does not tell the band, so a diameter in either will do."""
    rows = {
        x.dp_id: ({"target": x.target, "ra_deg": x.ra_deg, "dec_deg": x.dec_deg})
        for x in entries
        if x.target
    }
    known, roles = library.for_stars(rows.values()), {}
    for dp_id, row in rows.items():
        for band in ("K", "H"):
            entry = known.find(row | {"band": band})
            if entry and (entry.role != "header" or entry.diameter_mas(band)):
                roles[dp_id] = entry.role
    return roles


def _night(option: str, value: str | date) -> date:
    try:
        return date.fromisoformat(f"{value:%Y-%m-%d}" if isinstance(value, date) else str(value))
    except ValueError:
        raise InputError(f"{option} {value}: is not a date; write it as 2002-07-14") from None


def _table(entries: Sequence[ArchiveFile], states: dict[str, str]) -> "Table":
    from astropy.table import Table

    rows = [
        (x.night, x.dp_id, x.target, x.category, x.n_bytes / 1e6, states.get(x.dp_id, "present"))
        for x in entries
    ]
    names = ("night", "file", "target", "category", "size", "state")
    return Table(rows=rows, names=names, units={"size": "Mbyte"})
