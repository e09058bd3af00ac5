"""Night tasks on this machine's cores and GPUs."""

import tempfile
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from vinci_jax.archive.reduce.night import FILES_OF_AN_OBSERVATION, NightTask, Outcome
from vinci_jax.archive.workers import devices
from vinci_jax.archive.workers.devices import Devices, WorkerSpec
from vinci_jax.archive.workers.process import Role, Step, prepare, run_night, run_step
from vinci_jax.archive.workers.steps import Steps
from vinci_jax.base.devices import cannot_start
from vinci_jax.base.machine import allowed_cores, allowed_memory, allowed_workers
from vinci_jax.base.processes import Worker, can_start_workers, with_messages
from vinci_jax.base.progress import Progress
from vinci_jax.raw.night.pieces import FILES_IN_A_PIECE


def run_locally(
    tasks: Sequence[NightTask], progress: Progress, workers: int | None = None
) -> Generator[Outcome, None, None]:
    """An executor. A dead worker is replaced, and its steps are tried again, each alone."""
    if not can_start_workers():
        progress.say("Using this process alone, since a pool's worker may start no others")
        yield from map(run_night, tasks)
        return
    cost = sum(task.n_files * task.work.cost for task in tasks)
    found = devices.worth_using(tasks[0].recipe, cost, workers or allowed_workers(), progress)
    left = {task.night: task for task in tasks}
    try:
        with closing(_run_on(found, tasks, progress, workers)) as outcomes:
            for outcome in outcomes:
                del left[outcome.night]
                yield outcome
    except _DeviceUnusableError as error:
        progress.warn(cannot_start(str(error)))
        yield from _run_on(Devices(is_avoided=True), list(left.values()), progress, workers)


class _DeviceUnusableError(Exception):
    """A device's worker ended before it could compute."""


def _run_on(
    found: Devices, tasks: Sequence[NightTask], progress: Progress, workers: int | None
) -> Generator[Outcome, None, None]:
    first, n_files, cores = tasks[0], sum(task.n_files for task in tasks), allowed_cores()
    # Starting a worker takes longer than a few observations do.
    n_observations = 0 if n_files <= FILES_IN_A_PIECE else n_files // FILES_OF_AN_OBSERVATION
    plan = partial(devices.plan_workers, found, cores, workers, max(len(tasks), n_observations))
    specs = plan(memory := allowed_memory())
    why = f", as only {memory / 1e9:.1f} GB of memory is free; --workers sets another number"
    progress.say(devices.describe(found, specs) + (why if len(specs) < len(plan()) else ""))
    if len(tasks) == len(specs) == 1 and not found.is_avoided:
        yield run_night(first)
        return
    with ExitStack() as stack:
        scratch = None
        if found.are_separate:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=first.staging)))
        pool = WorkerPool(specs, first.recipe.backend if first.work.cost else None, scratch)
        stack.callback(pool.stop)
        yield from pool.run(tasks, progress)


class WorkerPool:
    """A worker for each spec, and the steps that each holds."""

    def __init__(
        self, specs: Sequence[WorkerSpec], backend: str | None, scratch: Path | None = None
    ) -> None:
        """Workers that run kernels import the ``backend`` as they start."""
        self._backend, self._scratch = backend, scratch
        self._specs = {self._start(each): each for each in specs}
        self._held: dict[tuple[str, int | None], Step] = {}

    def run(self, tasks: Sequence[NightTask], progress: Progress) -> Generator[Outcome, None, None]:
        """Each night's outcome, as it ends."""
        steps = Steps(tasks, [each.role for each in self._specs.values()])
        while steps.waiting or self._held:
            self._hand_out(steps)
            self._note(progress)
            for worker in with_messages(list(self._specs)):
                if (answers := worker.take()) is None:
                    worker.stop()
                    spec = self._specs.pop(worker)
                    if spec.role is Role.DEVICE and not worker.has_started:
                        raise _DeviceUnusableError(worker.failure)
                    self._specs[self._start(spec)] = spec
                    ended = [steps.lost(self._held.pop(key)) for key in worker.held]
                else:
                    ended = [steps.ended(self._held.pop(x.key), x.result()) for x in answers]
                # The workers get their next steps first, as the caller takes time over an outcome.
                self._hand_out(steps)
                yield from filter(None, ended)

    def stop(self) -> None:
        """At once."""
        for worker in self._specs:
            worker.stop()

    def _start(self, spec: WorkerSpec) -> Worker:
        backend = None if spec.role is Role.HOST else self._backend
        first = partial(prepare, spec.cores, backend, spec.device_index)
        return Worker(spec.environment, first, spec.threads)

    def _hand_out(self, steps: Steps) -> None:
        """A suspect runs alone, so no other step shares its blame. Idle workers come first."""
        for n_held in range(max(each.threads for each in self._specs.values())):
            for worker, spec in self._specs.items():
                if not len(worker.held) <= n_held < spec.threads:
                    continue
                step, held = steps.next_for(spec.role), [self._held[key] for key in worker.held]
                if step and not (held and any(map(steps.is_suspect, [step, *held]))):
                    steps.take(step)
                    self._held[key := (step.task.night, step.rank)] = step
                    worker.give(key, partial(run_step, step, spec.role, self._scratch))

    def _note(self, progress: Progress) -> None:
        compiling = sum(len(each.held) for each in self._specs if each.is_compiling)
        starting = sum(len(each.held) for each in self._specs if not each.has_started)
        progress.note_workers(len(self._held), starting, compiling)
