"""Night tasks on the workers of a Dask scheduler."""

import logging
import uuid
from collections.abc import Generator, Sequence
from pathlib import Path

from distributed import Client, Future, KilledWorker, as_completed
from distributed.client import FutureCancelledError

from vinci_jax._version import __version__
from vinci_jax.archive.night import NightTask, Outcome
from vinci_jax.archive.workers.local import KILLER
from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import Progress

_CONNECT_TIMEOUT_S = 15
_AGAIN = "what was finished is kept: run the same command again"


def run_on_cluster(
    tasks: Sequence[NightTask], progress: Progress, address: str
) -> Generator[Outcome, None, None]:
    """An executor. Dask gives a dead worker's nights to the others."""
    for name in ("distributed", "asyncio", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers ({error}); start one with `dask scheduler` and "
            "give its address, as tcp://HOST:8786"
        ) from None
    with client:
        count = len(client.nthreads())
        progress.say(
            f"Using {count} Dask workers at {address}" + ("" if count else "; waiting for one")
        )
        devices: set[str] = set()
        suspects = []
        futures = {_submit(client, task): task for task in tasks}
        for future in as_completed(list(futures), loop=client.loop):
            task = futures.pop(future)
            if (outcome := _outcome(future, address)) is None:
                suspects.append(task)
                continue
            if outcome.device and outcome.device not in devices:
                devices.add(outcome.device)
                progress.say(f"A worker is using {outcome.device}")
            yield outcome
        # Dask blames every night that a dead worker held. Alone, an innocent one gets through.
        for task in suspects:
            outcome = _outcome(_submit(client, task), address)
            yield outcome or Outcome(task.night, None, failure=KILLER)


def _submit(client: Client, task: NightTask) -> Future:
    return client.submit(
        _run_night, task, __version__, key=f"night-{task.night}-{uuid.uuid4().hex}"
    )


def _outcome(future: Future, address: str) -> Outcome | None:
    """``None`` if workers kept dying with it."""
    try:
        return future.result()
    except KilledWorker:
        return None
    except FutureCancelledError:
        raise InputError(f"{address}: the scheduler went away; {_AGAIN}") from None
    except (InputError, OSError):
        raise
    except Exception as error:
        raise InputError(
            f"{address}: a worker cannot run the task ({type(error).__name__}: {error}); install "
            f"vinci-jax {__version__} for the scheduler and every worker"
        ) from None


def _run_night(task: NightTask, version: str) -> Outcome:
    from vinci_jax.archive.workers.process import run_night

    if version != __version__:
        raise InputError(f"a worker has vinci-jax {__version__}; install {version} on all of them")
    sources = [task.stored] if task.stored else [Path(each["path"]).parent for each in task.inputs]
    for path in (task.staging, *sources):
        if not path.exists():
            raise InputError(
                f"{path}: a worker cannot see it; put the raw files and the results on a file "
                "system that every worker mounts at the same path"
            )
    return run_night(task)
