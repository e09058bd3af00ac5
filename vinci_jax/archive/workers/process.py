"""The inside of a worker process."""

import pickle
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import NamedTuple, TypeVar

from vinci_jax.archive.nights.storing import PACK_FOR_DEVICE
from vinci_jax.archive.nights.work import (
    Members,
    NightTask,
    Outcome,
    finish_night,
    own_twin,
    work_on_piece,
)
from vinci_jax.base import machine
from vinci_jax.base.devices import try_device
from vinci_jax.base.errors import DeviceError, InputError
from vinci_jax.packed.night import PackedNight

Result = TypeVar("Result")

_FILES_AT_ONCE_ON_A_DEVICE = 96
"""Enough for several stacks, and a bound on the memory that a long night takes."""


class Role(Enum):
    """What a worker does."""

    CPU = "all of a night"
    HOST = "packs raw files for a device, and makes rows of what the device gives"
    DEVICE = "the kernels of packed nights"


class Step(NamedTuple):
    """What a worker is given: a night, a piece of one, or its pieces to finish."""

    task: NightTask
    rank: int | None = None
    """Of the piece."""
    members: Members = ()
    pieces: Sequence[bytes] | None = None
    """They pass through the driver as bytes, which it need not unpack."""


Answer = Outcome | PackedNight | list[bytes]
"""The night is done or has failed; or is ready for a device; or some of its pieces are done."""


def prepare(cores: int, backend: str | None, device_index: int | None) -> None:
    """Before a worker's first step. One that runs no kernel has no ``backend``."""
    machine.limit_cores(cores)
    machine.keep_freed_memory()
    if device_index is not None:
        import jax

        jax.config.update("jax_default_device", jax.local_devices()[device_index])
        try_device()
    # A failure comes again in the first step, which reports it.
    with suppress(Exception):
        if backend:
            own_twin(backend)


def run_step(step: Step, role: Role, scratch: Path | None) -> Answer:
    """``scratch`` takes the nights that are packed for a device."""
    task = step.task

    def work() -> Answer:
        if step.pieces is not None:
            return finish_night(task, [pickle.loads(each) for each in step.pieces])
        if role is Role.HOST:
            staged = finish_night(replace(task, work=PACK_FOR_DEVICE, staging=scratch)).staged
            assert staged
            return PackedNight(staged)
        if role is Role.CPU and step.rank is None:
            return finish_night(task)
        parts = [step.members] if role is Role.CPU else task.split(_FILES_AT_ONCE_ON_A_DEVICE)
        return [pickle.dumps(work_on_piece(task, each)) for each in parts]

    return _attempt(task, work)


def run_night(task: NightTask) -> Outcome:
    """All of a night's work, here."""
    return _attempt(task, lambda: finish_night(task))


def _attempt(task: NightTask, work: Callable[[], Result]) -> Result | Outcome:
    """A night that fails does not stop the others. A disk or a device that fails does."""
    try:
        return work()
    except (OSError, DeviceError):
        raise
    except InputError as error:
        return Outcome(task.night, None, failure=str(error))
    except MemoryError:
        return Outcome(task.night, None, failure="out of memory; give fewer --workers")
    except Exception as error:
        failure = f"an internal error ({type(error).__name__}: {error}); please report it"
        return Outcome(task.night, None, failure=failure)
