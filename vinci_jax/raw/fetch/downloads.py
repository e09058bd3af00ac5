"""Downloading many files into a folder, a few at a time, each from where it stopped.

A file that fails is tried again in the next round. All files share the wait between two rounds,
so many forbidden files take little longer than one.
"""

import errno
import filecmp
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from email.message import Message
from multiprocessing.pool import ThreadPool
from pathlib import Path
from threading import Event, Lock
from typing import NamedTuple

import requests

from vinci_jax.base.errors import InputError, Problem
from vinci_jax.base.files import exclusively
from vinci_jax.base.progress import Progress
from vinci_jax.raw.compression.streams import MAX_BYTES, packing, read_start, read_whole
from vinci_jax.raw.errors import UnreadableFileError
from vinci_jax.raw.fetch.catalogue import ArchiveFile
from vinci_jax.raw.fetch.web import (
    FailureDeadline,
    Session,
    TransientError,
    back_off,
    header_count,
    network_errors,
    raise_if_transient,
)
from vinci_jax.raw.fits.hdus import BLOCK, MAX_HEADER_BYTES, read_hdus, read_header

_SUFFIX = re.compile(r"(\.fits)?(\.(Z|gz|bz2|xz|lzma|zip|zst))?$", re.IGNORECASE)
_SKIPPED = (".part", ".oifits")
_MAX_NAME = 200

_CHUNK = 2**14
_RANGE = re.compile(r"bytes (\d{1,18})-\d+/(\d{1,18}|\*)")

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ADVICE = "try again later"
_NOT_TRIED = "not tried, as the archive failed for minutes on end; try again later, or fewer nights"


def safe_name(text: str) -> str:
    """A base name that is valid on any system and not hidden; it may be empty."""
    base = re.split(r"[/\\]", text)[-1]
    return re.sub(r"[^A-Za-z0-9.+-]", "_", base)[-_MAX_NAME:].lstrip(".-").rstrip(".")


def offered_name(disposition: str) -> str:
    """The safe name in a Content-Disposition header; empty if discovery would not find it."""
    message = Message()
    message["Content-Disposition"] = disposition
    name = safe_name(message.get_filename() or "")
    return "" if name.endswith(_SKIPPED) else name


def part_path(folder: Path, entry: ArchiveFile) -> Path:
    """Where a file stays until it is known to be whole."""
    return folder / entry.night / f".{safe_name(entry.dp_id)}.part"


def missing_from(folder: Path, entries: Sequence[ArchiveFile]) -> list[ArchiveFile]:
    """The entries that have no file in their night's folder, by name or else by ARCFILE."""
    listed = {_identity(each.dp_id) for each in entries}
    present = set()
    for night in {each.night for each in entries}:
        for path in (folder / night).glob("[!.]*"):
            if path.is_file() and not path.name.endswith(_SKIPPED):
                named = _identity(path.name)
                present.add((night, named if named in listed else _identity(_arcfile(path))))
    return [each for each in entries if (each.night, _identity(each.dp_id)) not in present]


def publish(part: Path, offered: str, entry: ArchiveFile) -> None:
    """Give a whole file its name, or its archive name if that is taken. Nothing is replaced."""
    suffix = "" if (kind := packing(part)) == "none" else f".{kind}"
    own = f"{safe_name(entry.dp_id)}.fits{suffix}"
    for path in (part.with_name(offered or own), part.with_name(own)):
        if not os.path.lexists(path):
            part.rename(path)
            return
        if path.is_file() and filecmp.cmp(part, path, shallow=False):
            part.unlink()
            return
    raise InputError(f"{path} is in the way; move it and run the same command again")


def _identity(name: str) -> str:
    """The same however the colons were written."""
    return re.sub(r"[\W_]|(?<=\d)p(?=\d)", "", _SUFFIX.sub("", name, count=1))


def _arcfile(path: Path) -> str:
    try:
        found = read_header(read_start(path, MAX_HEADER_BYTES))
    except InputError:
        return ""
    return found[0].text("ARCFILE") if found else ""


class Received(NamedTuple):
    """A transfer that ended without an error."""

    name: str
    n_bytes: int
    length_known: bool
    """False if a dropped connection would have looked the same."""


def transfer(url: str, part: Path, stop: Event) -> Received:
    """Bring ``part`` to the end of the file, going on from what it holds if the server can."""
    held = part.stat().st_size if part.exists() else 0
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={held}-"} if held else {})
    with Session() as session, session.get(url, headers=headers, stream=True) as response:
        _check_status(response)
        start, total = _extent(response, part, held)
        n_bytes = _write(response, part, start, stop)
    if total is not None and n_bytes != total:
        raise TransientError(f"the download ended after {n_bytes} of {total} bytes")
    name = offered_name(response.headers.get("Content-Disposition", ""))
    return Received(name, n_bytes, total is not None)


def _check_status(response: requests.Response) -> None:
    raise_if_transient(response)
    status = response.status_code
    if status not in (200, 206, 416):
        raise InputError(f"the server answered HTTP {status}; try later, or tell the archive")


def _extent(response: requests.Response, part: Path, held: int) -> tuple[int, int | None]:
    """Where in the file the body starts, and the file's length if the server states it."""
    encoded = response.headers.get("Content-Encoding", "").lower() in ("gzip", "x-gzip", "deflate")
    if response.status_code == 200:
        return 0, None if encoded else header_count(response, "Content-Length")
    match = _RANGE.fullmatch(response.headers.get("Content-Range", ""))
    if response.status_code == 416 or encoded or match is None or int(match[1]) not in (0, held):
        part.unlink(missing_ok=True)
        raise TransientError("the server could not resume the download")
    return int(match[1]), None if match[2] == "*" else int(match[2])


def _write(response: requests.Response, part: Path, start: int, stop: Event) -> int:
    part.parent.mkdir(exist_ok=True)
    with part.open("ab" if start else "wb") as file:
        for chunk in response.iter_content(_CHUNK):
            if stop.is_set():
                raise TransientError("the download was stopped")
            file.write(chunk)
            file.flush()
            if file.tell() > MAX_BYTES:
                break
        else:
            os.fsync(file.fileno())
            return file.tell()
    part.unlink()
    raise InputError(f"is over {MAX_BYTES // 2**20} MiB, too large for VINCI; tell the archive")


def download(
    folder: Path, entries: Sequence[ArchiveFile], parallel: int, progress: Progress
) -> list[Problem]:
    """Put each file in its night's folder, and return the failures. A full disk is raised."""
    folder.mkdir(parents=True, exist_ok=True)
    refusal = f"{folder}: another fetch is writing here; wait for it to end"
    with exclusively(folder / ".fetch.lock", refusal):
        progress.start("Downloading", len(entries), "files")
        return _Downloads(folder, parallel, progress).run(entries)


class _Downloads:
    """This pool's threads are daemons, so one that waits for a server cannot delay Ctrl-C."""

    def __init__(self, folder: Path, parallel: int, progress: Progress) -> None:
        self._folder, self._parallel, self._progress = folder, parallel, progress
        self._sizes: dict[str, set[int]] = defaultdict(set)
        self._failures: dict[str, list[TransientError]] = defaultdict(list)
        self._problems: list[Problem] = []
        self._stop, self._finishing, self._deadline = Event(), Lock(), FailureDeadline()

    def run(self, entries: Sequence[ArchiveFile]) -> list[Problem]:
        try:
            while entries := self._round(entries):
                failures = self._failures[entries[0].dp_id]
                others = f", and {len(entries) - 1} more" if len(entries) > 1 else ""
                what = f"{entries[0].dp_id} ({failures[-1]}){others}"
                back_off(len(failures), what, self._progress.say)
        finally:
            self._stop.set()
            with self._finishing:  # Python must not exit while a thread is inside ncompress.
                pass
        return sorted(self._problems)

    def _round(self, entries: Sequence[ArchiveFile]) -> list[ArchiveFile]:
        """One attempt at each file. Those that are worth another are returned."""
        again = []
        with ThreadPool(self._parallel) as pool:
            for entry, outcome in pool.imap_unordered(lambda x: (x, self._outcome(x)), entries):
                if isinstance(outcome, TransientError):
                    again.append(entry)
                else:
                    self._problems += [outcome] if outcome else []
                    self._progress.advance()
        return again

    def _outcome(self, entry: ArchiveFile) -> Problem | TransientError | None:
        part, failures = part_path(self._folder, entry), self._failures[entry.dp_id]
        if self._deadline.is_over or self._stop.is_set():
            cause = failures[-1].final_message(len(failures), _ADVICE) if failures else _NOT_TRIED
            return Problem(entry.dp_id, cause)
        try:
            with network_errors():
                self._attempt(entry, part, self._sizes[entry.dp_id])
            self._deadline.succeeded()
        except TransientError as error:
            error.__traceback__ = error.__context__ = None  # Their frames may hold a whole file.
            failures.append(error)
            self._deadline.failed(error)
            if error.is_final(len(failures)):
                return Problem(entry.dp_id, error.final_message(len(failures), _ADVICE))
            return error
        except InputError as error:
            return Problem(entry.dp_id, str(error))
        except OSError as error:
            if error.errno in _DISK_FULL:
                raise OSError(error.errno, error.strerror, str(part.parent)) from None
            cause = f"cannot be written in {part.parent} ({error.strerror}); check that folder"
            return Problem(entry.dp_id, cause)
        return None

    def _attempt(self, entry: ArchiveFile, part: Path, sizes: set[int]) -> None:
        """A cut after the last needed HDU is valid FITS: with no length, fetch it twice."""
        received = transfer(entry.url, part, self._stop)
        if not received.length_known and not sizes:
            sizes.add(received.n_bytes)
            received = transfer(entry.url, _deleted(part), self._stop)
        if not received.length_known and received.n_bytes != max(sizes):
            sizes.add(received.n_bytes)
            _deleted(part)
            raise TransientError("the server states no length, and its downloads differ in size")
        self._finish(entry, part, received.name)

    def _finish(self, entry: ArchiveFile, part: Path, name: str) -> None:
        """One file at a time, which also bounds the memory and keeps two from taking one name."""
        with self._finishing:
            if self._stop.is_set():
                return
            try:
                _check_whole(part)
            except UnreadableFileError as error:
                part.unlink()
                raise TransientError(f"the download {error.cause}") from None
            publish(part, name, entry)


def _check_whole(path: Path) -> None:
    """Raise unless the file is FITS, with its scans and all that it promises."""
    data = read_whole(path)
    hdus = list(read_hdus(data))
    if len(data) % BLOCK:
        raise UnreadableFileError("is cut off: it ends inside a FITS block")
    if len(hdus) - 1 < (hdus[0].header.number("NEXTEND") or 0):
        raise UnreadableFileError("is cut off: it has fewer extensions than NEXTEND says")
    if not any(hdu.name == "IMAGING_DATA" for hdu in hdus):
        raise UnreadableFileError("has no IMAGING_DATA table: it is cut off, or holds no scans")


def _deleted(part: Path) -> Path:
    part.unlink()
    return part
