"""How a run tells of its progress. Text from headers is never taken for markup or control codes."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from datetime import timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import rich.progress

_LOG_INTERVAL_S = 10
_NOTEBOOK_INTERVAL_S = 0.3


def printable(text: str) -> str:
    """Control characters, but for line ends, become question marks."""
    return "".join(each if each.isprintable() or each == "\n" else "?" for each in text)


def say(message: str) -> None:
    """A line on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


class Progress:
    """Shows no progress. Warnings and problems still go to standard error."""

    def __init__(self) -> None:
        self.n_problems = 0

    def say(self, message: str) -> None:
        """A line that the user can do without."""

    def warn(self, message: str) -> None:
        """What the user should know, though nothing failed."""
        say(f"warning: {message}")

    def problem(self, message: str) -> None:
        """An input failed, and the rest goes on."""
        self.n_problems += 1
        say(f"problem: {message}")

    def start(self, action: str, total: int, unit: str = "nights") -> None:
        """A stage with ``total`` steps begins."""

    def advance(self, n_scans: int = 0) -> None:
        """A step is done."""


class ConsoleProgress(Progress):
    """A bar on a terminal, a rewritten line in a notebook, and a line now and then in a log."""

    def __init__(self) -> None:
        super().__init__()
        self._in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        self._bar: rich.progress.Progress | None = None
        self._action, self._unit = "", ""
        self._total = self._done = self._scans = 0
        self._started = self._logged = 0.0

    def __enter__(self) -> "ConsoleProgress":
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def say(self, message: str) -> None:
        say(message)

    def start(self, action: str, total: int, unit: str = "nights") -> None:
        self._close()
        self._action, self._total, self._unit = action, total, unit
        self._done = self._scans = 0
        self._started = self._logged = time.monotonic()
        if sys.stderr.isatty() and not self._in_notebook:
            from rich import console, progress

            text = progress.TextColumn("{task.description}", markup=False)
            bar = progress.BarColumn(bar_width=20)
            self._bar = progress.Progress(bar, text, console=console.Console(stderr=True))
            self._bar.add_task(self._line(), total=total)
            self._bar.start()

    def advance(self, n_scans: int = 0) -> None:
        self._done += 1
        self._scans += n_scans
        finished = self._done == self._total
        interval_s = _NOTEBOOK_INTERVAL_S if self._in_notebook else _LOG_INTERVAL_S
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], advance=1, description=self._line())
        elif finished or time.monotonic() - self._logged > interval_s:
            self._logged = time.monotonic()
            if self._in_notebook:
                print(f"\r{self._line():70}", end="\n" * finished, file=sys.stderr, flush=True)
            else:
                say(self._line())
        if finished:
            self._close()

    def _line(self) -> str:
        elapsed = max(time.monotonic() - self._started, 1e-9)
        parts = [f"{self._action}: {self._done}/{self._total} {self._unit}"]
        if self._scans:
            parts.append(f"{self._scans / elapsed:,.0f} scans/s")
        if self._done == self._total:
            parts.append(f"done in {elapsed:.1f} s")
        elif self._done:
            left = elapsed * (self._total - self._done) / self._done
            parts.append(f"{timedelta(seconds=round(left))} left")
        return ", ".join(parts)

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


_CURRENT: ContextVar[Progress | None] = ContextVar("progress", default=None)


def current_progress() -> Progress:
    """That of the public function under way, for the readers of files far below it."""
    return _CURRENT.get() or Progress()


@contextmanager
def reporting(progress: bool | Progress) -> Iterator[Progress]:
    """For the ``progress`` argument of a public function."""
    with ExitStack() as stack:
        if not isinstance(progress, Progress):
            progress = stack.enter_context(ConsoleProgress()) if progress else Progress()
        stack.callback(_CURRENT.reset, _CURRENT.set(progress))
        yield progress
