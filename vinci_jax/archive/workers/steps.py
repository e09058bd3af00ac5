"""The one loop that runs nights on workers, here or on Dask, and the order of its steps."""

import shutil
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from dataclasses import dataclass, field, replace

from vinci_jax.archive.nights.work import FILES_OF_AN_OBSERVATION, NightTask, Outcome
from vinci_jax.archive.workers.process import Answer, Role, Step
from vinci_jax.base.processes import NotStartedError
from vinci_jax.packed.night import PackedNight
from vinci_jax.raw.night.reading import FILES_IN_A_PIECE

ATTEMPTS = 3
KILLER = "it keeps killing its worker, perhaps for lack of memory; try it alone, with --workers 1"


@dataclass
class Slot:
    """An executor, the kind of steps that it takes, and those that it holds."""

    executor: Executor
    role: Role
    capacity: int
    run_step: Callable[[Step], Answer]
    death: type[Exception]
    """What a step raises when the process that held it has died."""
    held: dict[Future[Answer], Step] = field(default_factory=dict)


def run_steps(
    tasks: Sequence[NightTask],
    slots: Sequence[Slot],
    watch: Callable[[], object],
    poll_s: float | None = None,
) -> Generator[Outcome, None, None]:
    """Yield each night's outcome as it ends. A step whose worker died is tried again, alone.

    ``watch`` is called whenever steps have been handed out, and every ``poll_s`` seconds.
    """
    steps = Steps(tasks, [slot.role for slot in slots])
    _hand_out(steps, slots)
    watch()
    while held := [future for slot in slots for future in slot.held]:
        wait(held, poll_s, FIRST_COMPLETED)
        ended, failed = [], []
        for slot in slots:
            for future in [each for each in slot.held if each.done()]:
                step = slot.held.pop(future)
                error = CancelledError() if future.cancelled() else future.exception()
                is_fatal = slot.role is Role.DEVICE and isinstance(error, NotStartedError)
                if error is None:
                    ended.append(steps.ended(step, future.result()))
                elif isinstance(error, slot.death) and not is_fatal:
                    ended.append(steps.lost(step))
                else:
                    failed.append(error)
        # The workers get their next steps first, as the caller takes time over an outcome. What
        # is finished is given before any error, so that it is kept.
        try:
            if failed:
                raise failed[0]
            _hand_out(steps, slots)
            watch()
        except Exception:
            yield from filter(None, ended)
            raise
        yield from filter(None, ended)


def _hand_out(steps: "Steps", slots: Sequence[Slot]) -> None:
    """Give a step to each slot with room, idle ones first. A suspect shares its slot with none."""
    for n_held in range(max(slot.capacity for slot in slots)):
        for slot in slots:
            if len(slot.held) <= n_held < slot.capacity and (step := steps.next_for(slot.role)):
                first = next(iter(slot.held.values()), None)
                if not (first and (steps.is_suspect(step) or steps.is_suspect(first))):
                    steps.take(step)
                    slot.held[slot.executor.submit(slot.run_step, step)] = step


class Steps:
    """Nights go to the workers whole while there are enough of them.

    Without devices, the last go in pieces. With them, a raw night passes from a host to a device
    and back, and a packed one starts at the device.
    """

    def __init__(self, tasks: Sequence[NightTask], roles: Sequence[Role]) -> None:
        self.waiting: deque[Step] = deque()
        self._deaths: Counter[tuple[str, int | None]] = Counter()
        self._open: dict[str, tuple[NightTask, list[bytes | None]]] = {}
        self._most_begun = len(roles)
        n_cut = len(roles) if len(roles) > 1 and Role.DEVICE not in roles else 0
        n_whole = max(len(tasks) - n_cut, 0)
        share = sum(task.n_files for task in tasks[n_whole:]) // (4 * len(roles))
        size = min(max(share, FILES_OF_AN_OBSERVATION), FILES_IN_A_PIECE)
        for rank, task in enumerate(tasks):
            parts = task.split(size) if rank >= n_whole else []
            if len(parts) < 2:
                self.waiting.append(Step(task))
                continue
            self._open[task.night] = (task, [None] * len(parts))
            bare = replace(task, files=[], inputs=[])
            self.waiting.extend(Step(bare, at, members) for at, members in enumerate(parts))

    def next_for(self, role: Role) -> Step | None:
        """The first that suits it. No night is begun while too many wait half done."""
        n_begun = 0
        for step in self.waiting:
            if not _is_begun(step) and n_begun >= self._most_begun:
                return None
            if role in _roles(step):
                return step
            n_begun += _is_begun(step)
        return None

    def take(self, step: Step) -> None:
        """It is handed out."""
        del self.waiting[next(at for at, each in enumerate(self.waiting) if each is step)]

    def is_suspect(self, step: Step) -> bool:
        """Whether a worker has died holding it."""
        return (step.task.night, step.rank) in self._deaths

    def ended(self, step: Step, answer: Answer) -> Outcome | None:
        """The night's outcome, if this settles it."""
        task, night = step.task, step.task.night
        if task.packed and task.is_scratch:
            shutil.rmtree(task.packed.folder, ignore_errors=True)
        if step.rank is not None and night not in self._open:
            return None  # Another of its pieces failed.
        if isinstance(answer, Outcome):
            if self._open.pop(night, None):
                self.waiting = deque(each for each in self.waiting if each.task.night != night)
            return answer
        if isinstance(answer, PackedNight):
            self.waiting.appendleft(Step(replace(task, packed=answer, is_scratch=True)))
            return None
        if step.rank is not None:
            task, done = self._open[night]
            (done[step.rank],) = answer
            if None in done:
                return None
            del self._open[night]
            answer = [each for each in done if each]
        self.waiting.appendleft(Step(task, pieces=answer))
        return None

    def lost(self, step: Step) -> Outcome | None:
        """Its worker died: it is tried again, or its night fails."""
        self._deaths[key := (step.task.night, step.rank)] += 1
        if self._deaths[key] == ATTEMPTS:
            return self.ended(step, Outcome(step.task.night, None, failure=KILLER))
        (self.waiting.appendleft if _is_begun(step) else self.waiting.append)(step)
        return None


def _is_begun(step: Step) -> bool:
    """Its pieces are done, or its raw files are packed for a device."""
    return step.pieces is not None or step.task.is_scratch


def _roles(step: Step) -> tuple[Role, ...]:
    if step.pieces is not None or not step.task.packed:
        return Role.CPU, Role.HOST
    return (Role.DEVICE,) if step.task.is_scratch else (Role.CPU, Role.DEVICE)
