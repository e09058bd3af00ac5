"""A worker's side of a device: it hands over observations through shared memory, and waits."""

import mmap
import os
import pickle
import tempfile
from collections.abc import Sequence
from functools import lru_cache
from multiprocessing.connection import Connection
from multiprocessing.reduction import send_handle
from typing import Any, NamedTuple

import numpy as np

from vinci_jax.instrument.observation import Observation
from vinci_jax.reduction.kernels import packing, stacking
from vinci_jax.reduction.plan import Plan
from vinci_jax.reduction.records import Measured
from vinci_jax.reduction.twin import Twin, at_once

_PAGE_VALUES = mmap.PAGESIZE // 4


class Request(NamedTuple):
    """Observations that wait in the shared memory."""

    n_bytes: int
    """If not 0, the memory is new, and its descriptor follows."""
    estimator: str
    members: list[tuple[bytes, stacking.Shape, int, int]]
    """Each one's pickled plan key, its shape, and where its room starts and ends."""


class Feeder:
    """For one thread: it has one request under way at a time."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._values = connection, np.empty(0, np.float32)
        self.twin = Twin("jax", self._receive(), self._measure, stacking.estimate, at_once)

    def _measure(
        self, observations: Sequence[Observation], plans: Sequence[Plan], estimator: str, _: Any
    ) -> list[Measured]:
        members, end = [], 0
        for observation, plan in zip(observations, plans, strict=True):
            shape = stacking.shape_of(observation)
            start, end = end, end + _room(shape, plan)
            members.append((_pickled(plan), shape, start, end))
        descriptor = self._grow(end) if end > len(self._values) else None
        for observation, plan, (_, shape, start, _) in zip(
            observations, plans, members, strict=True
        ):
            packing.write_row(self._values[start:], observation, plan, shape)
        self._send(Request(0 if descriptor is None else 4 * end, estimator, members), descriptor)
        layouts = self._receive()
        return [
            stacking.without_padding(
                packing.read_measured(self._values[start:], _unpickled(layout)), each
            )
            for each, (_, _, start, _), layout in zip(observations, members, layouts, strict=True)
        ]

    def _grow(self, length: int) -> int:
        """Memory with no name: nothing is left of it after a kill, and no quota limits it."""
        if hasattr(os, "memfd_create"):
            descriptor = os.memfd_create("vinci-jax")
        else:
            with tempfile.TemporaryFile() as file:
                descriptor = os.dup(file.fileno())
        os.ftruncate(descriptor, 4 * length)
        self._values = np.frombuffer(mmap.mmap(descriptor, 4 * length), np.float32)
        return descriptor

    def _send(self, request: Request, descriptor: int | None) -> None:
        try:
            self._connection.send(request)
            if descriptor is not None:
                send_handle(self._connection, descriptor, 0)
                os.close(descriptor)
        except OSError:
            os._exit(1)

    def _receive(self) -> Any:
        try:
            answer = self._connection.recv()
        except (EOFError, OSError):
            os._exit(1)  # The pool deals with a dead device as with a dead worker.
        if isinstance(answer, Exception):
            raise answer
        return answer


def _room(shape: stacking.Shape, plan: Plan) -> int:
    """Whole pages for an observation, and then for its measurements, which take its place."""
    spectra = shape.n_scans * len(plan.grid.inside)
    return -(-(packing.row_length(shape) + spectra) // _PAGE_VALUES) * _PAGE_VALUES


@lru_cache(maxsize=32)
def _pickled(plan: Plan) -> bytes:
    return pickle.dumps(plan.key)


_unpickled = lru_cache(maxsize=32)(pickle.loads)
