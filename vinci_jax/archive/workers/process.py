"""The inside of a worker process."""

import os
import pickle
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from typing import Any

from vinci_jax.archive.night import NightData, NightTask, Outcome, finish_night, load_night
from vinci_jax.archive.workers.devices import Slot
from vinci_jax.base import machine
from vinci_jax.base.errors import InputError
from vinci_jax.base.processes import SPAWN


def attempt(task: NightTask, work: Callable[[], Outcome]) -> Outcome:
    """A night that fails does not stop the others. A disk that fails does."""
    try:
        return work()
    except OSError:
        raise
    except InputError as error:
        return Outcome(task.night, None, failure=str(error))
    except MemoryError:
        return Outcome(task.night, None, failure="out of memory; give fewer --workers")
    except Exception as error:
        failure = f"an internal error ({type(error).__name__}: {error}); please report it"
        return Outcome(task.night, None, failure=failure)


def run_night(task: NightTask) -> Outcome:
    """Read and reduce, here."""
    return attempt(task, lambda: finish_night(task, load_night(task)))


def serve(connection: Connection, slot: Slot) -> None:
    """Take tasks until the other end closes. While one night is on the device, others are read."""
    os.environ.update(slot.environment)
    machine.limit_cores(slot.cores)
    on_device, sending, own = threading.Lock(), threading.Lock(), threading.local()
    reading = threading.Semaphore(max(slot.readers, 1))

    def load(task: NightTask) -> NightData:
        if not slot.readers:
            return load_night(task)
        if not hasattr(own, "reader"):
            own.reader = _Reader()
        return own.reader.load(task)

    def work(task: NightTask) -> Outcome:
        with reading:
            data = load(task)
        with on_device:
            if task.recipe.backend == "jax" and slot.device_index:
                import jax

                jax.config.update("jax_default_device", jax.local_devices()[slot.device_index])
            return finish_night(task, data)

    def handle(task: NightTask) -> None:
        try:
            answer: Outcome | OSError = attempt(task, lambda: work(task))
        except OSError as error:
            answer = error
        with sending:
            connection.send(answer)

    threads = ThreadPoolExecutor(slot.depth)
    _for_each_message(connection, lambda task: threads.submit(handle, task))


class _Reader:
    """A process that reads nights. ncompress holds the GIL, so a thread would not do."""

    def __init__(self) -> None:
        self._connection, theirs = SPAWN.Pipe()
        SPAWN.Process(target=_read, args=(theirs,), daemon=True).start()
        theirs.close()
        self._stream = os.fdopen(os.dup(self._connection.fileno()), "rb")

    def load(self, task: NightTask) -> NightData:
        try:
            self._connection.send(task)
            data = pickle.load(self._stream)
        except (EOFError, OSError, pickle.UnpicklingError):
            os._exit(1)  # The pool deals with a dead reader as with a dead worker.
        if isinstance(data, Exception):
            raise data
        return data


def _read(connection: Connection) -> None:
    # A stream carries the arrays without the copies that Connection.send would make.
    stream = os.fdopen(os.dup(connection.fileno()), "wb")

    def answer(task: NightTask) -> None:
        try:
            data: NightData | Exception = load_night(task)
        except Exception as error:
            data = error
        pickle.dump(data, stream, protocol=5)
        stream.flush()

    _for_each_message(connection, answer)


def _for_each_message(connection: Connection, act: Callable[[Any], object]) -> None:
    """The connection closes when the parent ends, however it ends: no process is left behind."""
    try:
        while True:
            act(connection.recv())
    except (EOFError, OSError):
        os._exit(0)
