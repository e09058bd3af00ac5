"""The inside of a worker process."""

import os
import pickle
import threading
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import NamedTuple, TypeVar

from vinci_jax.archive.reduce.night import NightTask, Outcome, finish_night, reduce_piece
from vinci_jax.archive.workers.devices import WorkerSpec
from vinci_jax.base import machine
from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import on_compiling
from vinci_jax.raw.night.discovery import Copies
from vinci_jax.reduction.twin import Twin

Result = TypeVar("Result")

STARTED = "started"
"""Besides its answers and this, a process sends each new value of ``is_compiling``."""


class Step(NamedTuple):
    """What a worker is given: a whole night, a piece of one, or its pieces to finish."""

    task: NightTask
    rank: int | None = None
    """Of the piece."""
    files: Sequence[Copies] = ()
    pieces: Sequence[bytes] | None = None
    """They pass through the driver as bytes, which it need not unpack."""


def run_step(step: Step, twin: Twin | None, on_start: Callable[[], None]) -> Outcome | bytes:
    """A piece gives its bytes; anything else, and any failure, gives the night's outcome."""

    def work() -> Outcome | bytes:
        chosen = twin or _own_twin(step.task.recipe.backend)
        on_start()
        if step.rank is not None:
            return pickle.dumps(reduce_piece(step.files, step.task.recipe, chosen, step.task.study))
        done = None if step.pieces is None else [pickle.loads(each) for each in step.pieces]
        return finish_night(step.task, chosen, done)

    return _attempt(step.task, work)


def run_night(task: NightTask) -> Outcome:
    """Read and reduce a whole night, here."""
    return _attempt(task, lambda: finish_night(task, _own_twin(task.recipe.backend)))


def serve(connection: Connection, slot: WorkerSpec, to_device: Sequence[Connection]) -> None:
    """Take steps until the other end closes. One that feeds a device has a thread for each line.

    The connection closes when the parent ends, however it ends: no process is left behind.
    """
    os.environ.update(JAX_PLATFORMS="cpu", PJRT_NPROC=str(slot.cores))
    machine.limit_cores(slot.cores)
    machine.keep_freed_memory()
    steps: SimpleQueue[Step] = SimpleQueue()
    sending = threading.Lock()

    def send(message: object) -> None:
        with sending:
            connection.send(message)

    def work(line: Connection | None) -> None:
        try:
            twin = None if line is None else _feeding_twin(line)
            while step := steps.get():
                answer: Outcome | bytes | OSError
                try:
                    answer = run_step(step, twin, lambda: send(STARTED))
                except OSError as error:
                    answer = error
                send((step.task.night, step.rank, answer))
        finally:
            os._exit(1)

    lines: Sequence[Connection | None] = to_device
    with on_compiling(send):
        for line in lines or [None]:
            threading.Thread(target=work, args=(line,), daemon=True).start()
        try:
            while True:
                steps.put(connection.recv())
        except (EOFError, OSError):
            os._exit(0)


def serve_device(
    to_driver: Connection,
    connections: Sequence[Connection],
    environment: dict[str, str],
    index: int,
) -> None:
    """The device is chosen before JAX starts."""
    os.environ.update(environment)
    try:
        import jax

        from vinci_jax.archive.workers import serving
        from vinci_jax.reduction.kernels.cache import use_compilation_cache

        use_compilation_cache()
        jax.config.update("jax_default_device", jax.local_devices()[index])
        with on_compiling(to_driver.send):
            serving.serve_device(connections)
    finally:
        os._exit(0)


def _own_twin(backend: str) -> Twin:
    from vinci_jax.reduction.reduce import twin_for

    if backend == "jax":
        from vinci_jax.reduction.kernels.cache import use_compilation_cache

        use_compilation_cache()
    return twin_for(backend)


def _feeding_twin(line: Connection) -> Twin:
    with _importing:
        from vinci_jax.archive.workers.feeding import Feeder

        _own_twin("jax")
    return Feeder(line).twin


_importing = threading.Lock()


def _attempt(task: NightTask, work: Callable[[], Result]) -> Result | Outcome:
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
