"""Night tasks on this machine's cores and GPUs."""

import tempfile
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import cast

from vinci_jax.archive.reduce.night import FILES_OF_AN_OBSERVATION, NightTask, Outcome
from vinci_jax.archive.workers import devices
from vinci_jax.archive.workers.devices import Devices, WorkerSpec
from vinci_jax.archive.workers.process import Role, prepare, run_night, run_step
from vinci_jax.archive.workers.steps import Slot, run_steps
from vinci_jax.base.devices import cannot_start
from vinci_jax.base.machine import allowed_cores, allowed_memory, allowed_workers
from vinci_jax.base.processes import NotStartedError, Worker, can_start_workers
from vinci_jax.base.progress import Progress
from vinci_jax.raw.night.pieces import FILES_IN_A_PIECE


def run_locally(
    tasks: Sequence[NightTask], progress: Progress, workers: int | None = None
) -> Generator[Outcome, None, None]:
    """Run nights on this machine. If a device cannot start, go on with the CPU."""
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
    except NotStartedError as error:
        progress.warn(cannot_start(str(error)))
        yield from _run_on(Devices(is_avoided=True), list(left.values()), progress, workers)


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
        backend = first.recipe.backend if first.work.cost else None
        slots = [start_slot(spec, backend, scratch, stack) for spec in specs]
        yield from run_on_slots(tasks, progress, slots)


def start_slot(
    spec: WorkerSpec, backend: str | None, scratch: Path | None, ends: ExitStack
) -> Slot:
    """Start a worker that lasts until ``ends``. If it runs kernels, it imports the ``backend``."""
    first = partial(
        prepare, spec.cores, None if spec.role is Role.HOST else backend, spec.device_index
    )
    # A device holds two nights, so that one is read and sent while the other is computed.
    threads = 2 if spec.role is Role.DEVICE else 1
    worker = ends.enter_context(Worker(spec.environment, first, threads))
    step = partial(run_step, role=spec.role, scratch=scratch)
    return Slot(worker, spec.role, threads, step, BrokenExecutor)


def run_on_slots(
    tasks: Sequence[NightTask], progress: Progress, slots: Sequence[Slot]
) -> Generator[Outcome, None, None]:
    """Run nights on started workers, and tell how many steps wait for a start or for kernels."""
    workers = [(cast(Worker, slot.executor), slot.held) for slot in slots]

    def note() -> None:
        starting = sum(len(held) for worker, held in workers if not worker.process.has_started)
        compiling = sum(len(held) for worker, held in workers if worker.process.is_compiling)
        progress.note_workers(sum(len(held) for _, held in workers), starting, compiling)

    for worker, _ in workers:
        worker.on_change = note
    return run_steps(tasks, slots, note)
