"""The order of a run's steps, and what follows when one ends."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import replace

from vinci_jax.archive.reduce.night import NightTask, Outcome
from vinci_jax.archive.workers.process import Step
from vinci_jax.raw.night import pieces

ATTEMPTS = 3
KILLER = "it keeps killing its worker, perhaps for lack of memory; try it alone, with --workers 1"
_FILES_OF_AN_OBSERVATION = 4


class Steps:
    """Nights go to the workers whole while there are enough of them. The last go in pieces."""

    def __init__(self, tasks: Sequence[NightTask], n_workers: int) -> None:
        self.waiting: deque[Step] = deque()
        self._deaths: Counter[tuple[str, int | None]] = Counter()
        self._open: dict[str, tuple[NightTask, list[bytes | None]]] = {}
        n_whole = len(tasks) if n_workers == 1 else max(len(tasks) - n_workers, 0)
        share = sum(len(task.files) for task in tasks[n_whole:]) // (4 * n_workers)
        size = min(max(share, _FILES_OF_AN_OBSERVATION), pieces.FILES_IN_A_PIECE)
        for rank, task in enumerate(tasks):
            parts = pieces.split(task.files, size) if rank >= n_whole else []
            if len(parts) < 2:
                self.waiting.append(Step(task))
                continue
            self._open[task.night] = (task, [None] * len(parts))
            bare = replace(task, files=[], inputs=[])
            self.waiting.extend(Step(bare, at, files) for at, files in enumerate(parts))

    def is_suspect(self, step: Step) -> bool:
        """Whether a worker has died holding it."""
        return (step.task.night, step.rank) in self._deaths

    def ended(self, step: Step, answer: Outcome | bytes) -> Outcome | None:
        """The night's outcome, if this settles it."""
        night = step.task.night
        if step.rank is not None and night not in self._open:
            return None  # Another of its pieces failed.
        if isinstance(answer, Outcome):
            if self._open.pop(night, None):
                self.waiting = deque(each for each in self.waiting if each.task.night != night)
            return answer
        task, done = self._open[night]
        done[step.rank or 0] = answer
        if None not in done:
            del self._open[night]
            self.waiting.appendleft(Step(task, pieces=[each for each in done if each]))
        return None

    def lost(self, step: Step) -> Outcome | None:
        """Its worker died: it is tried again, or its night fails."""
        self._deaths[key := (step.task.night, step.rank)] += 1
        if self._deaths[key] == ATTEMPTS:
            return self.ended(step, Outcome(step.task.night, None, failure=KILLER))
        self.waiting.append(step)
        return None
