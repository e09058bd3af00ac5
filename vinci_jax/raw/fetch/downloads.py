"""Downloading many files, a few at a time."""

import errno
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from queue import SimpleQueue
from threading import Event, Lock, Thread

from filelock import FileLock, Timeout

from vinci_jax.base.errors import InputError, Problem
from vinci_jax.base.progress import Progress
from vinci_jax.raw.fetch.catalogue import Entry
from vinci_jax.raw.fetch.content import check_whole
from vinci_jax.raw.fetch.folder import part_path, publish
from vinci_jax.raw.fetch.transfer import transfer
from vinci_jax.raw.fetch.web import TransientError, with_retries

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_Outcome = Problem | Exception | None


def download(
    folder: Path, entries: Sequence[Entry], parallel: int, progress: Progress
) -> list[Problem]:
    """Put each file in its night's folder, and return the failures. A full disk is raised."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".fetch.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder}: another fetch is writing here; wait for it to end") from None
    try:
        progress.start("Downloading", len(entries), "files")
        return _Downloads(folder, entries).run(parallel, progress)
    finally:
        lock.release()


class _Downloads:
    """The threads are daemons, so that one blocked on a silent server cannot delay Ctrl-C."""

    def __init__(self, folder: Path, entries: Sequence[Entry]) -> None:
        self._folder, self._waiting = folder, deque(entries)
        self._outcomes: SimpleQueue[_Outcome] = SimpleQueue()
        self._stop, self._finishing = Event(), Lock()

    def run(self, parallel: int, progress: Progress) -> list[Problem]:
        problems, total = [], len(self._waiting)
        try:
            for _ in range(min(parallel, total)):
                Thread(target=self._work, daemon=True).start()
            for _ in range(total):
                outcome = self._outcomes.get()
                if isinstance(outcome, Exception):
                    raise outcome
                if outcome is not None:
                    problems.append(outcome)
                progress.advance()
        finally:
            self._stop.set()
            with self._finishing:  # Python must not exit while a thread is inside ncompress.
                self._waiting.clear()
        return sorted(problems)

    def _work(self) -> None:
        while not self._stop.is_set():
            try:
                entry = self._waiting.popleft()
            except IndexError:
                return
            self._outcomes.put(self._outcome(entry))

    def _outcome(self, entry: Entry) -> _Outcome:
        part = part_path(self._folder, entry)
        sizes: set[int] = set()
        try:
            with_retries(lambda: self._attempt(entry, part, sizes), self._stop, "try again later")
        except InputError as error:
            return Problem(entry.dp_id, str(error))
        except OSError as error:
            if error.errno in _DISK_FULL:
                return OSError(error.errno, error.strerror, str(part.parent))
            cause = f"cannot be written in {part.parent} ({error.strerror}); check that folder"
            return Problem(entry.dp_id, cause)
        except Exception as error:  # Raised in the main thread, which would otherwise wait forever.
            return error
        return None

    def _attempt(self, entry: Entry, part: Path, sizes: set[int]) -> None:
        """A cut after the last needed HDU is valid FITS: with no length, fetch it twice."""
        received = transfer(entry.url, part, self._stop)
        if not received.length_known and not sizes:
            sizes.add(received.n_bytes)
            received = transfer(entry.url, _emptied(part), self._stop)
        if not received.length_known and received.n_bytes != max(sizes):
            sizes.add(received.n_bytes)
            _emptied(part)
            raise TransientError("the server states no length, and its downloads differ in size")
        self._finish(entry, part, received.name)

    def _finish(self, entry: Entry, part: Path, name: str) -> None:
        """One file at a time, which also bounds the memory and keeps two from taking one name."""
        with self._finishing:
            if self._stop.is_set():
                return
            try:
                check_whole(part)
            except InputError as error:
                part.unlink()
                raise TransientError(f"the download {str(error).partition(';')[0]}") from None
            publish(part, name, entry)


def _emptied(part: Path) -> Path:
    part.unlink()
    return part
