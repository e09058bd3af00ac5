"""Messages, tables and progress. Text from headers is never taken for markup or control codes."""

import sys
import time
from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, TextIO

from vinci_jax.base.progress import Progress

if TYPE_CHECKING:
    import rich.progress

_LOG_INTERVAL_S = 10


def printable(text: str) -> str:
    """Control characters, but for line ends, become question marks."""
    return "".join(each if each.isprintable() or each == "\n" else "?" for each in text)


def say(message: str) -> None:
    """A line on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], file: TextIO) -> None:
    """Aligned columns that are never cut to the terminal's width."""
    lines = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (cell.ljust(width) for cell, width in zip(line, widths, strict=True))
        print(printable("  ".join(cells).rstrip()), file=file)


class ConsoleProgress(Progress):
    """A bar on a terminal; a plain line now and then in a log file."""

    def __init__(self) -> None:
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
        if sys.stderr.isatty():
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
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], advance=1, description=self._line())
        elif finished or time.monotonic() - self._logged > _LOG_INTERVAL_S:
            self._logged = time.monotonic()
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
