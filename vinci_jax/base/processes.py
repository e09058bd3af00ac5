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
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from queue import SimpleQueue
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

from vinci_jax.base.progress import on_compiling

SPAWN = multiprocessing.get_context("spawn")
"""Never fork: JAX's threads and a GPU's context do not survive it."""

_MOST_HELD = 3
"""Items that a worker of ``in_processes`` holds, so that it need not wait for its busy parent."""

Item = TypeVar("Item")
Result = TypeVar("Result")
Call = Callable[[], Any]


class Answer(NamedTuple):
    """What a call returned, or else what it raised."""

    key: Any
    value: Any
    error: Exception | None = None

    def result(self) -> Any:
        """Raises the error here."""
        if self.error:
            raise self.error
        return self.value


class _State(NamedTuple):
    """A worker sends this once it is prepared, and whenever it starts or stops compiling."""

    is_compiling: bool


class _Failure(NamedTuple):
    """A worker that cannot be prepared sends this, and ends."""

    error: str


class Worker:
    """A process that makes the calls that it is given, on ``threads`` threads.

    ``environment`` is set before it imports any library, and then it calls ``prepare``.
    """

    def __init__(
        self, environment: Mapping[str, str] = {}, prepare: Call | None = None, threads: int = 1
    ) -> None:
        self.connection, theirs = SPAWN.Pipe()
        self.held: set[Any] = set()
        self.has_started = self.is_compiling = False
        self.failure = "its process ended without a message"
        """Why it died, if that was before it had started."""
        arguments = theirs, dict(environment), pickle.dumps(prepare), threads
        self._process = SPAWN.Process(target=_serve, args=arguments)
        with _starting_children():
            self._process.start()
        theirs.close()

    def give(self, key: Hashable, call: Call) -> None:
        """If the worker is dead, ``take`` will say so."""
        self.held.add(key)
        with contextlib.suppress(OSError):
            self.connection.send((key, pickle.dumps(call)))

    def take(self) -> list[Answer] | None:
        """The answer in its next message, if that has one; ``None`` if it died."""
        try:
            message = self.connection.recv()
        except (EOFError, OSError):
            return None
        if isinstance(message, _Failure):
            self.failure = message.error
            return None
        if isinstance(message, _State):
            self.has_started, self.is_compiling = True, message.is_compiling
            return []
        self.held.remove(message.key)
        return [message]

    def stop(self) -> None:
        """At once, whatever it holds."""
        self._process.kill()
        self._process.join()
        self.connection.close()


def collect_seldom() -> None:
    """For a process of our own. At its usual pace, the collector takes a tenth of `fit`."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def can_start_workers() -> bool:
    """A worker of ``multiprocessing.Pool`` may have no children."""
    return not multiprocessing.current_process().daemon


def with_messages(workers: Sequence[Worker], timeout_s: float | None = None) -> list[Worker]:
    """Those of the busy workers whose ``take`` will not wait."""
    busy = [each for each in workers if each.held]
    ready = wait([each.connection for each in busy], timeout_s) if busy else []
    return [each for each in busy if each.connection in ready]


def in_processes(
    function: Callable[[Item], Result], items: Sequence[Item], processes: int
) -> Iterator[Result]:
    """``map``, with this process as one of ``processes``. It also takes over from one that dies."""
    n_workers = min(processes, len(items)) - 1 if can_start_workers() else 0
    left, done = deque(range(len(items))), dict[Any, Result]()
    with contextlib.ExitStack() as stack:
        workers = [Worker() for _ in range(n_workers)]
        for each in workers:
            stack.callback(each.stop)
        for rank in range(len(items)):
            while rank not in done:
                for worker in workers:
                    while len(worker.held) < min(_MOST_HELD, len(left) // 2):
                        worker.give(at := left.popleft(), partial(function, items[at]))
                if left:
                    at = left.popleft()
                    done[at] = function(items[at])
                while ready := with_messages(workers, 0 if left or rank in done else None):
                    if (answers := ready[0].take()) is None:
                        left.extendleft(ready[0].held)
                        workers.remove(ready[0])
                    done |= {each.key: each.result() for each in answers or ()}
            yield done.pop(rank)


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


def _serve(
    connection: Connection, environment: dict[str, str], prepare: bytes, threads: int
) -> None:
    """The connection closes when the parent ends, however it ends, and then so does this."""
    os.environ.update(environment)
    collect_seldom()
    calls: SimpleQueue[tuple[Hashable, bytes]] = SimpleQueue()
    sending = threading.Lock()

    def send(message: Answer | _State | _Failure) -> None:
        with sending:
            connection.send(message)

    def work(is_first: bool) -> None:
        try:
            if is_first:
                try:
                    if call_first := pickle.loads(prepare):
                        call_first()
                except Exception as error:
                    send(_Failure(f"{type(error).__name__}: {error}"))
                    return
                send(_State(False))
                for _ in range(threads - 1):
                    threading.Thread(target=work, args=(False,), daemon=True).start()
            while True:
                key, call = calls.get()
                try:
                    answer = Answer(key, pickle.loads(call)())
                except Exception as error:
                    answer = Answer(key, None, error)
                send(answer)
        finally:
            os._exit(1)

    with on_compiling(lambda is_compiling: send(_State(is_compiling))):
        threading.Thread(target=work, args=(True,), daemon=True).start()
        with contextlib.suppress(EOFError, OSError):
            while True:
                calls.put(connection.recv())
    os._exit(0)
