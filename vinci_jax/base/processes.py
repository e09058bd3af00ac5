"""Worker processes that leave Ctrl-C to their parent, and never outlive it."""

import atexit
import contextlib
import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from functools import partial
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from queue import SimpleQueue
from types import ModuleType
from typing import Any, TypeVar

from vinci_jax.base.progress import (
    Progress,
    current_progress,
    is_compiling,
    on_compiling,
    reporting,
)

SPAWN = multiprocessing.get_context("spawn")
"""Never fork: JAX's threads and a GPU's context do not survive it."""

Item = TypeVar("Item")
Result = TypeVar("Result")
Call = Callable[[], Any]
_OBSERVATION_TRIED = None
"""What a worker sends for `Progress.note_observation`."""


class NotStartedError(BrokenExecutor):
    """A worker's process ended before it was ready for its first call."""


class _Process:
    """A process with a connection for each of its threads."""

    def __init__(self, environment: Mapping[str, str], prepare: Call, threads: int) -> None:
        self.has_started = self.is_compiling = self.is_dead = False
        self._idle: SimpleQueue[Connection] = SimpleQueue()
        self._ours, theirs = zip(*(SPAWN.Pipe() for _ in range(threads)), strict=True)
        arguments = theirs, dict(environment), pickle.dumps(prepare)
        self._child = SPAWN.Process(target=_serve, args=arguments)
        with _starting_children():
            self._child.start()
        for ours, its in zip(self._ours, theirs, strict=True):
            self._idle.put(ours)
            its.close()

    def call(self, call: Call, on_change: Call, progress: Progress) -> Any:
        """Make a call there, and wait for it.

        Meanwhile the process tells whenever it starts, compiles or has tried an observation.
        """
        connection = self._idle.get()
        try:
            connection.send(call)
            while not isinstance(message := connection.recv(), tuple):
                if message is _OBSERVATION_TRIED:
                    progress.note_observation()
                else:
                    self.has_started, self.is_compiling = True, message
                    on_change()
        except (EOFError, OSError):
            self.is_dead, kind = True, BrokenExecutor if self.has_started else NotStartedError
            raise kind("its process ended without a message") from None
        finally:
            self._idle.put(connection)
        value, error = message
        if error:
            self.is_dead |= isinstance(error, NotStartedError)
            raise error
        return value

    def kill(self) -> None:
        """End it at once, whatever it holds."""
        self._child.kill()
        self._child.join()


class Worker(ThreadPoolExecutor):
    """An executor whose calls run in one other process, which is replaced if it dies.

    The standard pool cannot be ended at once, nor run two calls in one process, as a GPU needs.
    ``environment`` is set before the process imports any library, and then it calls ``prepare``.
    """

    def __init__(
        self, environment: Mapping[str, str] = {}, prepare: Call = tuple, threads: int = 1
    ) -> None:
        super().__init__(threads)
        self.on_change: Call = tuple
        """Called, in any thread, when the process has started, or starts or stops compiling."""
        self._start = partial(_Process, environment, prepare, threads)
        self.process = self._start()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        """Queue a call. It raises ``BrokenExecutor`` if the process dies first."""
        if self.process.is_dead:
            self.process.kill()
            self.process = self._start()
        call = partial(function, *arguments)
        return super().submit(self.process.call, call, self.on_change, current_progress())

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.shutdown(cancel_futures=True)


def collect_seldom() -> None:
    """For a process of our own. At its usual pace, the collector takes a tenth of `fit`."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def can_start_workers() -> bool:
    """A worker of ``multiprocessing.Pool`` may have no children."""
    return not multiprocessing.current_process().daemon


def in_processes(
    function: Callable[[Item], Result], items: Sequence[Item], processes: int
) -> Iterator[Result]:
    """Map a function over items, in this process and ``processes`` − 1 others.

    This one takes the next item that no other has begun, and any whose process died.
    """
    n_workers = min(processes, len(items)) - 1 if can_start_workers() else 0
    if n_workers < 1:
        yield from map(function, items)
        return
    with contextlib.ExitStack() as stack:
        workers = [stack.enter_context(Worker()) for _ in range(n_workers)]
        futures = {n: workers[n % n_workers].submit(function, x) for n, x in enumerate(items)}
        untried, done_here = deque(futures), {}
        for rank, item in enumerate(items):
            while untried and not futures[rank].done():
                if (at := untried.popleft()) >= rank and futures[at].cancel():
                    done_here[at] = function(items[at])
            if (future := futures.pop(rank)).cancelled():
                yield done_here.pop(rank)
            else:
                has_died = isinstance(future.exception(), BrokenExecutor)
                yield function(item) if has_died else future.result()


@contextlib.contextmanager
def _starting_children() -> Iterator[None]:
    """Children started in here ignore Ctrl-C from their first instruction, even while importing.

    They do not run the user's script again, so it needs no ``__main__`` guard. The work is spread
    over processes, so NumPy's own threads would only spin against them, and are turned off.
    """
    with contextlib.ExitStack() as undo:
        undo.callback(sys.modules.__setitem__, "__main__", sys.modules["__main__"])
        sys.modules["__main__"] = ModuleType("__main__")
        if "OPENBLAS_NUM_THREADS" not in os.environ:
            os.environ["OPENBLAS_NUM_THREADS"] = "1"
            undo.callback(os.environ.pop, "OPENBLAS_NUM_THREADS")
        if threading.current_thread() is threading.main_thread():
            # A Ctrl-C is kept until the children have started, so that it is not lost.
            kept: list[int] = []
            undo.callback(lambda: signal.raise_signal(signal.SIGINT) if kept else None)
            before = signal.signal(signal.SIGINT, lambda number, _: kept.append(number))
            undo.callback(signal.signal, signal.SIGINT, before)
        if os.name == "posix":
            # Children inherit the mask. The tracker's own start would lift it, so that comes first.
            resource_tracker.ensure_running()
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
    os._exit(0)


class _ParentProgress(Progress):
    """The progress of a worker's thread, which tells the parent of each observation."""

    def __init__(
        self, connection: Connection, sending: contextlib.AbstractContextManager[object]
    ) -> None:
        super().__init__()
        self._connection, self._sending = connection, sending

    def note_observation(self) -> None:
        with self._sending:
            self._connection.send(_OBSERVATION_TRIED)


def _serve(connections: Sequence[Connection], environment: dict[str, str], prepare: bytes) -> None:
    """Answer the calls on each connection, until the parent ends, however it ends."""
    os.environ.update(environment)
    collect_seldom()
    busy: set[Connection] = set()
    sending, failure = threading.Lock(), None
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        pickle.loads(prepare)()
    except Exception as error:
        failure = NotStartedError(f"{type(error).__name__}: {error}")

    def tell(now_compiling: bool) -> None:
        with sending:
            for connection in list(busy):
                connection.send(now_compiling)

    def answer(connection: Connection) -> None:
        try:
            while call := connection.recv_bytes():
                busy.add(connection)
                try:
                    if failure:
                        raise failure
                    tell(is_compiling())
                    with reporting(_ParentProgress(connection, sending)):
                        reply: tuple[Any, Any] = pickle.loads(call)(), None
                except Exception as error:
                    reply = None, error
                with sending:
                    busy.remove(connection)
                    connection.send(reply)
        finally:
            os._exit(1)

    with on_compiling(tell):
        for connection in connections[1:]:
            threading.Thread(target=answer, args=(connection,), daemon=True).start()
        answer(connections[0])
