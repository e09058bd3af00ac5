"""How a run tells of its progress. Text from headers is never taken for markup or control codes."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from vinci_jax.base.words import plural

if TYPE_CHECKING:
    import rich.progress

_LOG_INTERVAL_S = 10
_NOTEBOOK_INTERVAL_S = 0.3
_COMPILING = "Compiling the kernels, which takes a while; later runs will reuse them"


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

    def show_fits(self, fits: Any, options: Any) -> None:
        """The fits are made, and are about to be saved."""

    def start(self, action: str, total: int, unit: str = "nights") -> None:
        """A stage with ``total`` steps begins."""

    def advance(self, n_scans: int = 0) -> None:
        """A step is done."""

    def note_observation(self) -> None:
        """Count an observation that has been tried, in a slow stage whose steps are nights.

        It may be called from any thread.
        """

    def note_workers(self, busy: int, starting: int = 0, compiling: int = 0) -> None:
        """How many steps are now under way, and how many of them wait for a start or for kernels.

        It may be called from any thread.
        """


class ConsoleProgress(Progress):
    """A bar on a terminal, a rewritten line in a notebook, and a line now and then in a log."""

    def __init__(self) -> None:
        super().__init__()
        self._in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        self._bar: rich.progress.Progress | None = None
        self._action, self._unit = "", ""
        self._total = self._done = self._scans = self._observations = 0
        self._started = self._logged = self._noted = 0.0
        self._side_by_side, self._working_share, self._worked_s = 1, 1.0, 0.0
        self._is_compiling = self._told_of_compiling = False

    def __enter__(self) -> "ConsoleProgress":
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def say(self, message: str) -> None:
        say(message)

    def start(self, action: str, total: int, unit: str = "nights") -> None:
        self._close()
        self._action, self._total, self._unit = action, total, unit
        self._done = self._scans = self._observations = 0
        self._started = self._logged = self._noted = time.monotonic()
        self._side_by_side, self._working_share, self._worked_s = 1, 1.0, 0.0
        self._is_compiling = False
        if total and sys.stderr.isatty() and not self._in_notebook:
            from rich import console, progress

            text = progress.TextColumn("{task.description}", markup=False)
            bar = progress.BarColumn(bar_width=20)
            self._bar = progress.Progress(bar, text, console=console.Console(stderr=True))
            self._bar.add_task(self._line(), total=total)
            self._bar.start()

    def advance(self, n_scans: int = 0) -> None:
        self._done += 1
        self._scans += n_scans
        self._show()

    def note_observation(self) -> None:
        self._observations += 1
        self._show()

    def _show(self) -> None:
        finished = self._done == self._total
        interval_s = _NOTEBOOK_INTERVAL_S if self._in_notebook else _LOG_INTERVAL_S
        if bar := self._bar:
            bar.update(bar.task_ids[0], completed=self._done, description=self._line())
        elif finished or time.monotonic() - self._logged > interval_s:
            self._logged = time.monotonic()
            if self._in_notebook:
                print(f"\r{self._line():70}", end="\n" * finished, file=sys.stderr, flush=True)
            else:
                say(self._line())
        if finished:
            self._close()

    def note_workers(self, busy: int, starting: int = 0, compiling: int = 0) -> None:
        self._worked_s, self._noted = self._working_s(), time.monotonic()
        self._working_share = 1 - (starting + compiling) / max(busy, 1)
        self._side_by_side = max(self._side_by_side, busy)
        was_compiling, self._is_compiling = self._is_compiling, compiling > 0
        if compiling and not self._told_of_compiling:
            self._told_of_compiling = True
            self.say(_COMPILING)
        if (bar := self._bar) and was_compiling != self._is_compiling:
            bar.update(bar.task_ids[0], description=self._line())

    def _working_s(self) -> float:
        """The stage's time so far, less the mean time that a worker spent starting or compiling."""
        return self._worked_s + self._working_share * (time.monotonic() - self._noted)

    def _left_s(self) -> float:
        """Steps that run side by side end in rounds. Until the first is over, this gives 0."""
        if self._done < self._side_by_side:
            return 0
        paid_for = self._side_by_side * math.ceil(self._done / self._side_by_side)
        return self._working_s() * (self._total - paid_for) / paid_for

    def _line(self) -> str:
        unit = self._unit.removesuffix("s") if self._total == 1 else self._unit
        parts = [f"{self._action}: {self._done}/{self._total} {unit}"]
        if self._observations:
            parts.append(f"{plural(self._observations, 'observation')} tried")
        if self._scans:
            parts.append(f"{self._scans / max(self._working_s(), 1e-9):,.0f} scans/s")
        if self._done == self._total:
            parts.append(f"done in {time.monotonic() - self._started:.1f} s")
        elif self._is_compiling:
            parts.append("compiling")
        elif (left_s := self._left_s()) > 0:
            parts.append(f"{timedelta(seconds=round(left_s))} left")
        return ", ".join(parts)

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


# These belong to the process, because a plain thread inherits no context variable.
_n_compiling = 0
_listeners: list[Callable[[bool], None]] = []
_counting = threading.Lock()


@contextmanager
def compiling() -> Iterator[None]:
    """Tells the run that this process compiles kernels, or waits for another one to do so."""
    _count_compiling(1)
    try:
        yield
    finally:
        _count_compiling(-1)


def is_compiling() -> bool:
    """Whether any thread of this process is inside ``compiling``."""
    return _n_compiling > 0


@contextmanager
def on_compiling(listener: Callable[[bool], None]) -> Iterator[None]:
    """Calls ``listener`` with each new value of ``is_compiling``, in the thread that changed it."""
    with _counting:
        _listeners.append(listener)
    try:
        yield
    finally:
        with _counting:
            _listeners.remove(listener)


def _count_compiling(change: int) -> None:
    global _n_compiling
    with _counting:
        before = is_compiling()
        _n_compiling += change
        if is_compiling() != before:
            for listener in _listeners:
                listener(not before)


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
        stack.enter_context(on_compiling(lambda now: progress.note_workers(1, compiling=now)))
        yield progress
