"""The link to a Dask scheduler, on which nothing waits in silence and each failure has a cause.

Dask's own calls block for as long as there is no worker, and try a lost scheduler again and again.
So they run on an event loop in another thread, and the driver only waits on a queue.
"""

import asyncio
import queue
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Coroutine, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask.config
from distributed import Client, Future, Security
from distributed.comm.core import Comm, CommClosedError, FatalCommClosedError, connect
from distributed.core import send_recv
from distributed.utils import LoopRunner, import_term
from distributed.versions import VersionMismatchWarning, get_versions

from vinci_jax.archive.workers.cluster_node import COMPILING
from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import Progress

_CONNECT_TIMEOUT_S = 15.0
_CLOSE_TIMEOUT_S = 2.0
_POLL_S = 2.0
# Silence is counted in polls, not by the clock, which also runs while the driver is suspended.
_POLLS_TO_WARN = 15
_POLLS_TO_GIVE_UP = 150
_AGAIN = "what was finished is kept: run the same command again"
_CERTIFICATES = (
    "set DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and "
    "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY to the cluster's files"
)
_NO_WORKER = "waiting for a worker, as there is none; start one with `dask worker`"
_MORE_MEMORY = "restart them with a higher --memory-limit, or fewer on each node"


@contextmanager
def connected(address: str, progress: Progress) -> Iterator["Scheduler"]:
    """A scheduler that answers, and that has our Python and Dask, as its workers do."""
    with ExitStack() as cleanup:
        yield Scheduler(address, progress, cleanup)


class Scheduler:
    """Takes calls, and gives their answers as they come."""

    def __init__(self, address: str, progress: Progress, cleanup: ExitStack) -> None:
        self.address = address
        self._progress = progress
        self._security = _security(address)
        self._events: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        """A call's key and its answer; or no key, and the workers or the error that ends it all."""
        self._checked: set[str] = set()
        self._last_seen: dict[str, float] = {}
        self._silences: Counter[str] = Counter()
        self._hindrance = ""
        self._inquiry = asyncio.Lock()
        self._runner = LoopRunner()
        self._runner.start()
        cleanup.callback(self._runner.stop)
        self._loop = self._runner.loop.asyncio_loop
        comm = self._start(self._greet()).result()
        cleanup.callback(self._loop.call_soon_threadsafe, comm.abort)
        try:
            asked = asyncio.wait_for(self._workers(comm), 2 * _CONNECT_TIMEOUT_S)
            workers = self._start(asked).result()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", VersionMismatchWarning)
                self._client = Client(
                    address,
                    loop=self._runner.loop,
                    timeout=_CONNECT_TIMEOUT_S,
                    security=self._security,
                    set_as_default=False,
                )
        except OSError:
            raise self._lost() from None
        cleanup.callback(self._close_client)
        progress.say(f"Using {len(workers)} Dask workers at {address}")
        self._note(workers)
        cleanup.callback(self._start(self._watch(comm)).cancel)

    def submit(self, name: str, function: Callable[..., Any], *arguments: Any) -> str:
        """Have a worker make a call. Gives the key that its answer will come with."""
        key = f"{name}-{uuid.uuid4().hex}"
        try:
            future = self._client.submit(function, *arguments, key=key)
        except Exception:
            if self._client.status != "running":
                raise self._lost() from None
            raise
        self._start(self._collect(key, future))
        return key

    def next_answer(self) -> tuple[str, Any]:
        """A key, and what the call returned or raised. Meanwhile, says what it waits for."""
        silent = 0
        while True:
            try:
                key, content = self._events.get(timeout=_POLL_S)
            except queue.Empty:
                silent += 1
                if silent == _POLLS_TO_WARN:
                    self._tell("waiting for the scheduler, which has stopped answering")
                if silent == _POLLS_TO_GIVE_UP:
                    raise self._lost() from None
                continue
            silent = 0
            if isinstance(content, Exception) and (not key or isinstance(content, InputError)):
                raise content
            if key:
                return key, content
            self._note(content)

    def _note(self, workers: Mapping[str, Any]) -> None:
        self._tell(self._what_hinders(workers))
        compiling = (each for each in workers.values() if each["metrics"].get(COMPILING))
        self._progress.note_workers(
            sum(each["nthreads"] for each in workers.values()),
            compiling=sum(each["nthreads"] for each in compiling),
        )

    def _start(self, work: Coroutine[Any, Any, Any]) -> Any:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def _lost(self) -> InputError:
        return InputError(f"{self.address}: the scheduler went away; {_AGAIN} once it is back")

    def _close_client(self) -> None:
        with suppress(OSError, CancelledError):
            self._client.close(timeout=_CLOSE_TIMEOUT_S)
        self._client.status = "closed"  # Or it would try again when it is collected.

    async def _connect(self) -> Comm:
        arguments = self._security.get_connection_args("client")
        return await connect(self.address, timeout=_CONNECT_TIMEOUT_S, **arguments)

    async def _greet(self) -> Comm:
        """Ask for the versions first: a ``Client`` may already fail on another Dask's replies."""
        with ExitStack() as on_failure:
            try:
                async with asyncio.timeout(_CONNECT_TIMEOUT_S + _CLOSE_TIMEOUT_S):
                    comm = await self._connect()
                    on_failure.callback(comm.abort)
                    versions = await send_recv(comm, op="versions")
                    _check_versions(self.address, "the scheduler", versions)
                    if "workers" not in await send_recv(comm, op="identity"):
                        raise ValueError("this is the address of a worker")
            except InputError:
                raise
            except Exception as error:
                raise InputError(f"{self.address}: {_refusal(self.address, error)}") from None
            on_failure.pop_all()
        return comm

    async def _workers(self, comm: Comm) -> dict[str, Any]:
        """The scheduler's account of each worker. A newcomer's versions are checked."""
        workers = (await send_recv(comm, op="identity"))["workers"]
        if new := sorted(workers.keys() - self._checked):
            for name, versions in (await self._versions(new)).items():
                _check_versions(self.address, f"the worker {name}", versions)
            self._checked.update(new)
        return workers

    async def _versions(self, workers: list[str]) -> dict[str, Any]:
        """On a connection of its own, which can be dropped if a worker does not answer."""
        with suppress(OSError), ExitStack() as cleanup:
            async with asyncio.timeout(_CONNECT_TIMEOUT_S):
                comm = await self._connect()
                cleanup.callback(comm.abort)
                return await send_recv(
                    comm, op="broadcast", msg={"op": "versions"}, workers=workers, on_error="ignore"
                )
        return {}

    async def _watch(self, comm: Comm) -> None:
        try:
            while True:
                await asyncio.sleep(_POLL_S)
                self._events.put(("", await self._workers(comm)))
        except Exception as error:
            self._events.put(("", error if isinstance(error, InputError) else self._lost()))

    async def _collect(self, key: str, future: Future) -> None:
        try:
            answer = await self._client.gather(future, asynchronous=True)
        except Exception as error:
            answer = await self._cause(error)
        self._events.put((key, answer))
        future.release()

    async def _cause(self, error: Exception) -> Exception:
        """Why a call failed: the link, a worker that came since the last poll, or ``error``."""
        if self._client.status != "running" or isinstance(error, CommClosedError):
            return self._lost()
        if isinstance(error, CancelledError):
            return InputError(
                f"{self.address}: the scheduler dropped the work, as when it restarts; {_AGAIN}"
            )
        try:
            async with self._inquiry:  # Every night may fail at once.
                comm = await self._connect()
                try:
                    await self._workers(comm)
                finally:
                    comm.abort()
        except Exception as cause:
            return cause if isinstance(cause, InputError) else self._lost()
        return error

    def _what_hinders(self, workers: Mapping[str, Any]) -> str:
        """What the nights may be waiting for, other than their turn."""
        seen = {name: each["last_seen"] for name, each in workers.items()}
        still = (name for name in seen if seen[name] == self._last_seen.get(name))
        self._silences = Counter({name: self._silences[name] + 1 for name in still})
        self._last_seen = seen
        states = {each["status"] for each in workers.values()}
        if "paused" in states and "running" not in states:
            return f"waiting, as Dask has paused every worker at its memory limit; {_MORE_MEMORY}"
        if "running" not in states:
            return _NO_WORKER
        if silent := [name for name, polls in self._silences.items() if polls >= _POLLS_TO_WARN]:
            return (
                f"waiting for the worker {min(silent)}, which has stopped answering; stop it, and "
                "Dask gives its nights to the others"
            )
        if "paused" in states:
            return (
                "Dask has paused some workers at their memory limit, and their nights may wait; "
                + _MORE_MEMORY
            )
        return ""

    def _tell(self, hindrance: str) -> None:
        if hindrance == self._hindrance:
            return
        self._hindrance = hindrance
        if hindrance:
            self._progress.warn(f"{self.address}: {hindrance}")
        else:
            self._progress.say(f"The work goes on at {self.address}")


def _security(address: str) -> Security:
    """Dask's settings for TLS, found as a ``Client`` finds them."""
    try:
        loader = dask.config.get("distributed.client.security-loader", None)
        security = (loader and import_term(loader)({"address": address})) or Security()
        context = security.get_connection_args("client")["ssl_context"]
    except (OSError, ValueError, ImportError, AttributeError) as error:
        raise InputError(
            f"{address}: Dask's TLS settings cannot be used ({error}); {_CERTIFICATES}"
        ) from None
    if context is None and address.startswith("tls://"):
        raise InputError(f"{address}: TLS needs a certificate, and none is set; {_CERTIFICATES}")
    if security.require_encryption and address.startswith("tcp://"):
        raise InputError(f"{address}: Dask's settings require TLS; give it as tls://HOST:8786")
    return security


def _refusal(address: str, error: Exception) -> str:
    """Why there is no connection, and the way out."""
    hung_up = isinstance(error, CommClosedError)
    if isinstance(error, FatalCommClosedError) or (hung_up and address.startswith("tls://")):
        return (
            f"the TLS handshake failed; {_CERTIFICATES}, or give tcp://HOST:8786 if the scheduler "
            "does not use TLS"
        )
    if hung_up:
        return (
            "the other end hung up; check that this is the scheduler's port, and give it as "
            "tls://HOST:8786 if it uses TLS"
        )
    return (
        f"no Dask scheduler answers ({str(error) or 'timed out'}); start one with "
        "`dask scheduler` and give its address, as tcp://HOST:8786"
    )


def _check_versions(address: str, who: str, versions: Mapping[str, Any]) -> None:
    """Tasks travel as pickles, and Dask's messages change from one release to the next."""
    ours, theirs = _essentials(get_versions()), _essentials(versions)
    if differing := [name for name in ours if ours[name] != theirs[name]]:
        here, there = (
            " and ".join(f"{name} {side[name]}" for name in differing) for side in (ours, theirs)
        )
        raise InputError(
            f"{address}: {who} has {there}, but this command has {here}; start the scheduler, "
            "the workers and this command from the same environment"
        )


def _essentials(versions: Mapping[str, Any]) -> dict[str, str]:
    packages = versions["packages"]
    python = ".".join(packages["python"].split(".")[:2])
    return {"Python": python, "dask": packages["dask"], "distributed": packages["distributed"]}
