"""Child processes that leave Ctrl-C to their parent, and never outlive it."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from types import ModuleType
from typing import TypeVar

SPAWN = multiprocessing.get_context("spawn")
"""Never fork: JAX's threads and a GPU's context do not survive it."""

Item = TypeVar("Item")
Result = TypeVar("Result")


@contextlib.contextmanager
def starting_children() -> Iterator[None]:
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
            undo.callback(
                signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN)
            )
        yield


def in_processes(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int, chunk: int = 1
) -> Iterator[Result]:
    """``map`` on a pool. If the caller stops, the items not yet begun are dropped."""
    pool = ProcessPoolExecutor(workers, SPAWN, _end_with_parent)
    try:
        with starting_children():
            results = pool.map(function, items, chunksize=chunk)
        yield from results
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def started_pool(workers: int, prepare: Callable[[], object]) -> Iterator[ProcessPoolExecutor]:
    """A pool whose processes start now, and run ``prepare`` while the caller makes the work."""
    pool = ProcessPoolExecutor(workers, SPAWN, _end_with_parent)
    try:
        with starting_children():
            for _ in range(workers):
                pool.submit(prepare)
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _end_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
