"""Night tasks on this machine's cores and GPUs."""

import contextlib
from collections.abc import Generator, Sequence
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from vinci_jax.archive.reduce.night import NightTask, Outcome
from vinci_jax.archive.workers import devices
from vinci_jax.archive.workers.process import STARTED, Step, run_night, serve, serve_device
from vinci_jax.archive.workers.steps import KILLER, Steps
from vinci_jax.base.machine import allowed_cores
from vinci_jax.base.processes import SPAWN, starting_children
from vinci_jax.base.progress import Progress
from vinci_jax.raw.night.pieces import FILES_IN_A_PIECE

__all__ = ["KILLER", "run_locally"]


def run_locally(
    tasks: Sequence[NightTask], progress: Progress, workers: int | None = None
) -> Generator[Outcome, None, None]:
    """An executor. A dead worker is replaced, and its steps are tried again, each alone."""
    recipe, n_files = tasks[0].recipe, sum(len(task.files) for task in tasks)
    cores = allowed_cores()
    cost = tasks[0].study.cost if tasks[0].study else 1
    found = devices.worth_using(recipe, n_files * cost, workers or cores, progress)
    # Starting a worker takes longer than a few observations do.
    most = len(tasks) if n_files <= FILES_IN_A_PIECE else max(len(tasks), n_files // 4)
    groups = devices.plan_groups(found, cores, workers, most)
    progress.say(devices.describe(found, groups))
    n_workers = sum(len(group.specs) for group in groups)
    if len(tasks) == n_workers == 1 and not (found.are_separate or found.is_avoided):
        yield run_night(tasks[0])
        return
    pools: list[_WorkerPool] = []
    try:
        pools.extend(map(_WorkerPool, groups))
        yield from _drive(pools, Steps(tasks, n_workers), progress)
    finally:
        for pool in pools:
            pool.stop()


class _Worker:
    def __init__(self, connection: Connection, depth: int) -> None:
        self.connection, self.depth = connection, depth
        self.held: dict[tuple[str, int | None], Step] = {}
        self.has_started = self.is_compiling = False

    def give(self, step: Step) -> None:
        self.held[step.task.night, step.rank] = step
        with contextlib.suppress(OSError):  # If it is dead, ``take`` will say so.
            self.connection.send(step)

    def take(self) -> list[tuple[Step, Outcome | bytes]] | None:
        """The answer in its next message, if that has one; ``None`` if it died."""
        try:
            message = self.connection.recv()
        except (EOFError, OSError):
            return None
        if message == STARTED:
            self.has_started = True
            return []
        if isinstance(message, bool):
            self.is_compiling = message
            return []
        night, rank, answer = message
        if isinstance(answer, OSError):
            raise answer
        return [(self.held.pop((night, rank)), answer)]


class _WorkerPool:
    """The processes of a group. They start and stop together."""

    def __init__(self, group: devices.DeviceGroup) -> None:
        self.group, self.workers = group, []
        self._processes: list[BaseProcess] = []
        self.devices: list[_Worker] = []
        """At most one. It holds no step, and only tells when it compiles."""
        given, at_device = [], []
        for spec in group.specs:
            ours, theirs = SPAWN.Pipe()
            lines = [SPAWN.Pipe() for _ in range(spec.lines)]
            at_device += [end for _, end in lines]
            given += [theirs, *(end for line in lines for end in line)]
            arguments = (theirs, spec, [start for start, _ in lines])
            self._processes.append(SPAWN.Process(target=serve, args=arguments))
            self.workers.append(_Worker(ours, max(spec.lines, 1)))
        if at_device:
            ours, theirs = SPAWN.Pipe()
            given.append(theirs)
            self.devices.append(_Worker(ours, 0))
            device = (theirs, at_device, group.environment, group.device_index)
            self._processes.append(SPAWN.Process(target=serve_device, args=device))
        with starting_children():
            for process in self._processes:
                process.start()
        for connection in given:
            connection.close()

    def held(self) -> list[Step]:
        return [step for worker in self.workers for step in worker.held.values()]

    def awaited(self) -> list[_Worker]:
        busy = [each for each in self.workers if each.held]
        return busy + self.devices if busy else []

    def stop(self) -> None:
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.join()
        for worker in self.workers + self.devices:
            worker.connection.close()


def _drive(
    pools: list[_WorkerPool], steps: Steps, progress: Progress
) -> Generator[Outcome, None, None]:
    while steps.waiting or any(pool.held() for pool in pools):
        _hand_out(pools, steps)
        _note_workers(pools, progress)
        ready = wait([each.connection for pool in pools for each in pool.awaited()])
        for rank, pool in enumerate(pools):
            for worker in (each for each in pool.awaited() if each.connection in ready):
                if (answers := worker.take()) is not None:
                    yield from filter(None, [steps.ended(*each) for each in answers])
                    continue
                pool.stop()
                pools[rank] = _WorkerPool(pool.group)
                yield from filter(None, map(steps.lost, pool.held()))
                break


def _note_workers(pools: list[_WorkerPool], progress: Progress) -> None:
    busy = starting = compiling = 0
    for pool in pools:
        for worker in pool.workers:
            busy += len(worker.held)
            if any(each.is_compiling for each in (worker, *pool.devices)):
                compiling += len(worker.held)
            elif not worker.has_started:
                starting += len(worker.held)
    progress.note_workers(busy, starting, compiling)


def _hand_out(pools: list[_WorkerPool], steps: Steps) -> None:
    """To the least busy worker first. A suspect runs alone, so no other step shares its blame."""
    while steps.waiting:
        alone = steps.is_suspect(steps.waiting[0])
        trusted = (pool for pool in pools if not any(map(steps.is_suspect, pool.held())))
        free = [
            worker
            for pool in trusted
            if not (alone and pool.held())
            for worker in pool.workers
            if len(worker.held) < worker.depth
        ]
        if not free:
            return
        min(free, key=lambda each: len(each.held)).give(steps.waiting.popleft())
