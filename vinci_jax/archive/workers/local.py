"""Night tasks on this machine's cores and GPUs."""

import contextlib
from collections import Counter, deque
from collections.abc import Generator, Sequence
from multiprocessing.connection import wait

from vinci_jax.archive.night import NightTask, Outcome
from vinci_jax.archive.workers.devices import Devices, Slot, describe, find_devices, plan_slots
from vinci_jax.archive.workers.process import run_night, serve
from vinci_jax.base.machine import allowed_cores
from vinci_jax.base.processes import SPAWN, starting_children
from vinci_jax.base.progress import Progress

ATTEMPTS = 3
KILLER = "it keeps killing its worker, perhaps for lack of memory; try it alone, with --workers 1"


def run_locally(
    tasks: Sequence[NightTask], progress: Progress, workers: int | None = None
) -> Generator[Outcome, None, None]:
    """An executor. A dead worker is replaced, and its nights are tried again, each alone."""
    devices = find_devices() if tasks[0].recipe.backend == "jax" else Devices()
    if devices.warning:
        progress.warn(devices.warning)
    slots = plan_slots(devices, allowed_cores(), workers, len(tasks))
    progress.say(describe(devices, slots))
    if len(tasks) == 1 and not (devices.are_separate or devices.warning):
        yield run_night(tasks[0])
        return
    pool: list[_Worker] = []
    try:
        pool.extend(map(_Worker, slots))
        yield from _drive(pool, deque(tasks))
    finally:
        for worker in pool:
            worker.stop()


class _Worker:
    def __init__(self, slot: Slot) -> None:
        self.slot = slot
        self.held: dict[str, NightTask] = {}
        self.connection, theirs = SPAWN.Pipe()
        self._process = SPAWN.Process(target=serve, args=(theirs, slot))
        with starting_children():
            self._process.start()
        theirs.close()

    def give(self, task: NightTask) -> None:
        self.held[task.night] = task
        with contextlib.suppress(OSError):  # If it is dead, ``take`` will say so.
            self.connection.send(task)

    def take(self) -> Outcome | None:
        """Its next outcome; ``None`` if it died."""
        try:
            answer = self.connection.recv()
        except (EOFError, OSError):
            return None
        if isinstance(answer, OSError):
            raise answer
        del self.held[answer.night]
        return answer

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.connection.close()


def _drive(pool: list[_Worker], waiting: deque[NightTask]) -> Generator[Outcome, None, None]:
    deaths: Counter[str] = Counter()
    while waiting or any(worker.held for worker in pool):
        _hand_out(pool, waiting, deaths)
        ready = wait([worker.connection for worker in pool if worker.held])
        for rank, worker in enumerate(pool):
            if worker.connection not in ready:
                continue
            if outcome := worker.take():
                yield outcome
                continue
            worker.stop()
            pool[rank] = _Worker(worker.slot)
            for task in worker.held.values():
                deaths[task.night] += 1
                if deaths[task.night] < ATTEMPTS:
                    waiting.append(task)
                else:
                    yield Outcome(task.night, None, failure=KILLER)


def _hand_out(pool: list[_Worker], waiting: deque[NightTask], deaths: Counter[str]) -> None:
    """To the least busy worker first. A suspect runs alone, so no other night shares its blame."""
    while waiting:
        trusted = [each for each in pool if not any(deaths[night] for night in each.held)]
        worker = min(trusted, key=lambda each: len(each.held), default=None)
        if worker is None or len(worker.held) >= (
            1 if deaths[waiting[0].night] else worker.slot.depth
        ):
            return
        worker.give(waiting.popleft())
