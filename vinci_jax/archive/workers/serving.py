"""A device's own process. It only moves observations there and launches programs.

Each observation starts to cross as it arrives. A stack is filled from any worker and any night,
and two stacks are under way at once, so transfers overlap the kernels.
"""

import mmap
import os
import pickle
import threading
import time
from collections.abc import Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import lru_cache
from multiprocessing.connection import Connection, wait
from multiprocessing.reduction import recv_handle
from typing import NamedTuple

import jax
import numpy as np

from vinci_jax.archive.workers.feeding import Request
from vinci_jax.base.errors import InputError
from vinci_jax.reduction.kernels import packing, sizing, stacking
from vinci_jax.reduction.metric_functions import load_metrics
from vinci_jax.reduction.plan import Plan
from vinci_jax.reduction.planning import make_plan
from vinci_jax.reduction.scan import Metrics

LINGER_S = 0.3
"""A stack that is not full by then goes as it is: the workers wait for it."""


class _Kind(NamedTuple):
    """What the members of a stack share."""

    sizes: Hashable
    metrics: Metrics
    estimator: str
    shape: stacking.Shape


@dataclass
class _Ticket:
    """A request that is answered once all its observations are done."""

    connection: Connection
    layouts: list[bytes | Exception | None]
    lock: threading.Lock = field(default_factory=threading.Lock)

    def settle(self, rank: int, outcome: bytes | Exception) -> None:
        with self.lock:
            self.layouts[rank] = outcome
            if None not in self.layouts:
                errors = (each for each in self.layouts if isinstance(each, Exception))
                self.connection.send(next(errors, self.layouts))


class _Member(NamedTuple):
    ticket: _Ticket
    rank: int
    plan: Plan
    room: np.ndarray
    on_device: jax.Array
    arrived: float


def serve_device(connections: Sequence[Connection]) -> None:
    """Answer the workers until one of them closes its connection."""
    memories: dict[Connection, np.ndarray] = {}
    waiting: dict[_Kind, list[_Member]] = {}
    for connection in connections:
        connection.send(stacking.device_name())
    with ThreadPoolExecutor(2) as launchers:
        while True:
            oldest = min((members[0].arrived for members in waiting.values()), default=None)
            patience = None if oldest is None else max(oldest + LINGER_S - time.monotonic(), 0)
            ready = wait(connections, patience)
            try:
                for connection in (each for each in connections if each in ready):
                    _take(connection, memories, waiting)
            except (EOFError, OSError):
                return
            for kind, members in list(waiting.items()):
                size = _size(kind)
                while len(members) >= size or (
                    members and members[0].arrived + LINGER_S <= time.monotonic()
                ):
                    launchers.submit(_launch, kind, members[:size])
                    del members[:size]
                if not members:
                    del waiting[kind]


def _take(
    connection: Connection,
    memories: dict[Connection, np.ndarray],
    waiting: dict[_Kind, list[_Member]],
) -> None:
    request: Request = connection.recv()
    if request.n_bytes:
        descriptor = recv_handle(connection)
        memories[connection] = np.frombuffer(mmap.mmap(descriptor, request.n_bytes), np.float32)
        os.close(descriptor)
    ticket = _Ticket(connection, [None] * len(request.members))
    for rank, (key, shape, start, end) in enumerate(request.members):
        room = memories[connection][start:end]
        try:
            plan, metrics = _plan_and_metrics(key)
            kind = _Kind(stacking.program_sizes(plan, metrics), metrics, request.estimator, shape)
            on_device = jax.device_put(room[: packing.row_length(shape)], sizing.current_device())
        except Exception as error:
            ticket.settle(rank, _portable(error))
            continue
        member = _Member(ticket, rank, plan, room, on_device, time.monotonic())
        waiting.setdefault(kind, []).append(member)


def _launch(kind: _Kind, members: list[_Member]) -> None:
    def run(some: Sequence[_Member], size: int) -> list[tuple[np.ndarray, bytes]]:
        # The first row fills the spare places: that costs no transfer.
        rows = [each.on_device for each in some] + [some[0].on_device] * (size - len(some))
        stack = packing.stack_rows(rows, shape=kind.shape)
        measured = stacking.launch(stack, [x.plan for x in some], kind.estimator, kind.metrics)
        layout = _layouts.get(kind) or _layouts.setdefault(
            kind, pickle.dumps(packing.layout_of(measured))
        )
        return [(row, layout) for row in np.asarray(packing.measured_rows(measured))[: len(some)]]

    outcomes: list[bytes | Exception] = []
    try:
        results = stacking.in_stacks(members, [()] * len(members), lambda: _size(kind), run)
        for member, (row, layout) in zip(members, results, strict=True):
            member.room[: len(row)] = row
            outcomes.append(layout)
    except Exception as error:
        outcomes = [_portable(error)] * len(members)
    for member, outcome in zip(members, outcomes, strict=True):
        member.ticket.settle(member.rank, outcome)


_layouts: dict[_Kind, bytes] = {}


def _size(kind: _Kind) -> int:
    return sizing.stack_size(kind.shape.n_scans * kind.shape.n_samples)


@lru_cache(maxsize=64)
def _plan_and_metrics(key: bytes) -> tuple[Plan, Metrics]:
    arguments = pickle.loads(key)
    return make_plan(*arguments), load_metrics(arguments[-1], "jax")


def _portable(error: Exception) -> Exception:
    """JAX's own errors cannot all be pickled."""
    if isinstance(error, InputError | MemoryError):
        return type(error)(str(error))
    if sizing.is_out_of_memory(error):
        return MemoryError(str(error))
    return RuntimeError(f"{type(error).__name__}: {error}")
