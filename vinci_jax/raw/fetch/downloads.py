"""Downloading many files, a few at a time.

A file that fails is tried again in the next round. All files share the wait between two rounds,
so many forbidden files take little longer than one.
"""

import errno
from collections import defaultdict
from collections.abc import Sequence
from multiprocessing.pool import ThreadPool
from pathlib import Path
from threading import Event, Lock

from vinci_jax.base.errors import InputError, Problem
from vinci_jax.base.locks import exclusively
from vinci_jax.base.progress import Progress
from vinci_jax.raw.compression.streams import read_whole
from vinci_jax.raw.errors import UnreadableFileError
from vinci_jax.raw.fetch.catalogue import ArchiveFile
from vinci_jax.raw.fetch.folder import part_path, publish
from vinci_jax.raw.fetch.transfer import transfer
from vinci_jax.raw.fetch.web import FailureDeadline, TransientError, back_off, network_errors
from vinci_jax.raw.fits.hdus import BLOCK, read_hdus

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ADVICE = "try again later"
_NOT_TRIED = "not tried, as the archive failed for minutes on end; try again later, or fewer nights"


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
