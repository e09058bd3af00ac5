"""Child processes that leave Ctrl-C to their parent, and never outlive it."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

SPAWN = multiprocessing.get_context("spawn")
"""Never fork: JAX's threads and a GPU's context do not survive it."""

Item = TypeVar("Item")
Result = TypeVar("Result")


@contextlib.contextmanager
def starting_children() -> Iterator[None]:
    """Children started in here ignore Ctrl-C from their first instruction, even while importing."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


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


def _end_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
