"""Nights on the workers of a Dask scheduler. Nothing waits in silence, and failures have causes."""

import asyncio
import logging
import time
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import CancelledError, Executor, Future
from contextlib import suppress
from functools import partial
from typing import Any

from distributed import Client, KilledWorker
from distributed.comm.core import CommClosedError
from distributed.versions import get_versions

from vinci_jax._version import __version__
from vinci_jax.archive.nights.work import NightTask, Outcome
from vinci_jax.archive.workers.cluster_node import COMPILING, run_on_node
from vinci_jax.archive.workers.process import Role
from vinci_jax.archive.workers.steps import Slot, run_steps
from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import Progress

_TIMEOUT_S, _POLL_S, _SILENT_WORKER_S = 15.0, 2.0, 30.0
_TIMEOUTS_TO_GIVE_UP = 20
# Dask gives some of these a level of their own, so their parents' does not reach them.
_LOGGERS = ("distributed", "distributed.client", "asyncio", "tornado", "tornado.application")
_SAME_ENVIRONMENT = "start the scheduler, the workers and this command from the same environment"
_WENT_AWAY = "the scheduler went away; what was finished is kept: run the same command again"
_NO_SCHEDULER = (
    f"give its address as tcp://HOST:8786, and {_SAME_ENVIRONMENT}. For TLS give tls://HOST:8786, "
    "and set DASK_DISTRIBUTED__COMM__TLS__CA_FILE, __CLIENT__CERT and __CLIENT__KEY"
)


class _Client(Client):  # type: ignore[misc]
    def start(self, **options: Any) -> None:
        # Dask's own timeout does not cover a port that accepts a connection and stays silent.
        super().start(callback_timeout=2 * _TIMEOUT_S, **options)

    def __del__(self) -> None:
        """Do nothing. Dask would close it again, and stall whichever thread collects it."""


class _Executor(Executor):
    """Runs calls on the cluster. Dask's own executor waits for ever if a result is lost."""

    def __init__(self, client: Client) -> None:
        self._client: Any = client

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        remote = self._client.submit(function, *arguments, pure=False)

        async def collect() -> Any:
            return await self._client.gather(remote, asynchronous=True)

        return asyncio.run_coroutine_threadsafe(collect(), self._client.loop.asyncio_loop)


def run_on_cluster(
    tasks: Sequence[NightTask], progress: Progress, address: str
) -> Generator[Outcome, None, None]:
    """Run each night whole on a Dask worker. Dask gives a dead worker's nights to the others."""
    for name in _LOGGERS:
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            client = _Client(address, timeout=_TIMEOUT_S, set_as_default=False)
    except Exception as error:
        cause = f"no Dask scheduler answers ({str(error) or 'timed out'})"
        raise InputError(f"{address}: {cause}; {_NO_SCHEDULER}") from None
    watch, told = _Watch(client, address, progress), {""}
    step = partial(run_on_node, version=__version__)
    slot = Slot(_Executor(client), Role.CPU, len(tasks), step, KilledWorker)
    try:
        progress.say(f"Using {len(watch.ask('identity')['workers'])} Dask workers at {address}")
        watch.look()
        for outcome in run_steps(tasks, [slot], watch, _POLL_S):
            if outcome.warning not in told:
                progress.warn(outcome.warning)
            if outcome.device not in told:
                progress.say(f"A worker is using {outcome.device}")
            told.update((outcome.warning, outcome.device))
            yield outcome
    except (CancelledError, CommClosedError, TimeoutError):
        raise InputError(f"{address}: {_WENT_AWAY}") from None
    except (InputError, OSError):
        raise
    except Exception as error:
        try:
            watch.look()
        except CommClosedError:
            raise InputError(f"{address}: {_WENT_AWAY}") from None
        raise InputError(
            f"{address}: the cluster cannot run the task ({type(error).__name__}: {error}); "
            f"install vinci-jax {__version__} for the scheduler and every worker"
        ) from None
    finally:
        with suppress(OSError, CancelledError):
            client.close(timeout=_POLL_S)
        client.status = "closed"  # It must not go on trying to reach the scheduler.


class _Watch:
    """Asks the scheduler about its workers now and then, and says what the nights wait for."""

    def __init__(self, client: Client, address: str, progress: Progress) -> None:
        self._client, self._address, self._progress = client, address, progress
        self._checked: set[str] = set()
        self._heard: dict[str, tuple[float, float]] = {}
        """Each worker's last heartbeat by the scheduler's clock, and when we saw it by ours."""
        self._hindrance, self._n_timeouts, self._looked = "", 0, 0.0

    def __call__(self) -> None:
        if time.monotonic() - self._looked >= _POLL_S:
            self.look()

    def look(self) -> None:
        """Get the scheduler's account of each worker, and check a newcomer's versions."""
        try:
            workers = self.ask("identity")["workers"]
            if (new := sorted(workers.keys() - self._checked)) or not self._looked:
                self._check_versions({"the scheduler": self.ask("versions")})
                self._checked.update(new)
                asked = {"msg": {"op": "versions"}, "workers": new, "on_error": "ignore"}
                self._check_versions(self.ask("broadcast", **asked))
            self._n_timeouts, hindrance = 0, self._silence(workers) or _what_hinders(workers)
        except TimeoutError:
            workers, hindrance = {}, "waiting for the cluster, which has stopped answering"
            self._n_timeouts += 1
        except Exception as error:
            raise error if isinstance(error, InputError) else CommClosedError() from None
        if self._n_timeouts == _TIMEOUTS_TO_GIVE_UP:
            raise CommClosedError
        if hindrance and hindrance != self._hindrance:
            self._progress.warn(f"{self._address}: {hindrance}")
        elif self._hindrance and not hindrance:
            self._progress.say(f"The work goes on at {self._address}")
        self._hindrance, self._looked = hindrance, time.monotonic()
        threads = [(x["nthreads"], x["metrics"].get(COMPILING)) for x in workers.values()]
        compiling = sum(count for count, is_compiling in threads if is_compiling)
        self._progress.note_workers(sum(count for count, _ in threads), compiling=compiling)

    def ask(self, question: str, **details: Any) -> Any:
        """Put a question to the scheduler, or raise ``TimeoutError``."""
        handler = getattr(self._client.scheduler, question)
        return self._client.sync(handler, callback_timeout=_TIMEOUT_S, **details)

    def _silence(self, workers: Mapping[str, Any]) -> str:
        """Name a worker whose heartbeat has stopped. The scheduler's clock may differ from ours."""
        now = time.monotonic()
        for name, worker in workers.items():
            beat, since = self._heard.get(name, (None, now))
            if beat != worker["last_seen"]:
                self._heard[name] = worker["last_seen"], now
            elif now - since > _SILENT_WORKER_S:
                return (
                    f"the worker {name} may have stopped; if so, end it, and others get its nights"
                )
        return ""

    def _check_versions(self, versions: Mapping[str, Any]) -> None:
        """Refuse another Python or Dask, since tasks travel as pickles in Dask's own messages."""
        ours = _essentials(get_versions())
        for who, theirs in zip(versions, map(_essentials, versions.values()), strict=True):
            if theirs != ours:
                raise InputError(
                    f"{self._address}: {who} has {theirs}, but this command has {ours}; "
                    + _SAME_ENVIRONMENT
                )


def _essentials(versions: Mapping[str, Any]) -> str:
    packages = versions["packages"]
    python = ".".join(packages["python"].split(".")[:2])
    return f"Python {python}, dask {packages['dask']} and distributed {packages['distributed']}"


def _what_hinders(workers: Mapping[str, Any]) -> str:
    """Say what the nights may be waiting for, other than their turn."""
    states = {worker["status"] for worker in workers.values()}
    if "paused" in states:
        return (
            f"Dask has paused {'some workers' if 'running' in states else 'every worker'} for lack "
            "of memory; restart them with a higher --memory-limit, or fewer on each node"
        )
    if "running" not in states:
        return "waiting for a worker, as there is none; start one with `dask worker`"
    return ""
