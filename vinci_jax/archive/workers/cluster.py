"""Night tasks on the workers of a Dask scheduler."""

import logging
from collections.abc import Generator, Sequence

from distributed import KilledWorker

from vinci_jax._version import __version__
from vinci_jax.archive.reduce.night import NightTask, Outcome
from vinci_jax.archive.workers.cluster_node import run_on_node
from vinci_jax.archive.workers.cluster_scheduler import Scheduler, connected
from vinci_jax.archive.workers.steps import KILLER
from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import Progress

# Dask gives some of these a level of their own, so their parents' does not reach them.
_LOGGERS = ("distributed", "distributed.client", "asyncio", "tornado", "tornado.application")


def run_on_cluster(
    tasks: Sequence[NightTask], progress: Progress, address: str
) -> Generator[Outcome, None, None]:
    """An executor. Dask gives a dead worker's nights to the others."""
    for name in _LOGGERS:
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with connected(address, progress) as scheduler:
        told: set[str] = set()
        suspects = []
        for task, outcome in _run(scheduler, tasks, progress, told):
            if outcome is None:
                suspects.append(task)
            else:
                yield outcome
        # Dask blames every night that a dead worker held. Alone, an innocent one gets through.
        for suspect in suspects:
            for task, outcome in _run(scheduler, [suspect], progress, told):
                yield outcome or Outcome(task.night, None, failure=KILLER)


def _run(
    scheduler: Scheduler, tasks: Sequence[NightTask], progress: Progress, told: set[str]
) -> Generator[tuple[NightTask, Outcome | None], None, None]:
    """Each task as it ends, with ``None`` if workers kept dying with it."""
    waiting = {
        scheduler.submit(f"night-{task.night}", run_on_node, task, __version__): task
        for task in tasks
    }
    while waiting:
        key, answer = scheduler.next_answer()
        task = waiting.pop(key)
        if isinstance(answer, KilledWorker):
            yield task, None
            continue
        if isinstance(answer, BaseException):
            raise InputError(
                f"{scheduler.address}: the cluster cannot run the task ({type(answer).__name__}: "
                f"{answer}); install vinci-jax {__version__} for the scheduler and every worker"
            )
        outcome, warning = answer
        if isinstance(outcome, Exception):
            raise outcome
        if warning and warning not in told:
            progress.warn(warning)
        if outcome.device and outcome.device not in told:
            progress.say(f"A worker is using {outcome.device}")
        told.update((warning, outcome.device))
        yield task, outcome
