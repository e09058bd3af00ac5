"""Programs that are compiled once for each shape, and then loaded without being traced again.

``jax.jit`` traces in every process even when its own cache holds the result, and that takes longer
than a night's reduction. It also compiles a program only when the one before it has run, so every
worker would compile them all.
"""

import re
import threading
import uuid
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from contextvars import ContextVar
from functools import cache, partial, update_wrapper, wraps
from typing import Any

import jax
from jax.stages import Compiled, Traced

from vinci_jax.base.machine import allowed_cores
from vinci_jax.base.progress import compiling
from vinci_jax.reduction.kernels.cache import ProgramFile
from vinci_jax.reduction.kernels.sizing import current_device

_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False}
"""XLA's older code generator takes half the time, and its programs are as fast."""

_PROGRAM_SETTINGS = [
    name
    for name in jax.config.values
    if re.search("enable_x64|matmul_precision|prng_impl|threefry|optimization|memory_fitting", name)
]
"""Those of JAX's settings that change a program. Their names differ between its versions."""

_Start = Callable[[Hashable, Callable[[], object]], None]
_ahead: ContextVar[_Start | None] = ContextVar("ahead", default=None)
_preparing = threading.RLock()


class Program:
    """A function of one observation, compiled for stacks: every array gains a leading axis.

    Keywords are compiled in, and must be plain values, never a user's function. With
    ``stacked=True`` the function takes the stack itself.
    """

    def __init__(self, function: Callable[..., Any], stacked: bool = False) -> None:
        update_wrapper(self, function)
        self.name = f"{function.__module__}.{function.__qualname__}"
        self.function = function if stacked else partial(_for_each, function)
        self.loaded: dict[Hashable, Compiled] = {}

    def __call__(self, *arguments: Any, **static: Hashable) -> Any:
        if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return self.function(*arguments, **static)
        key, start = _signature(arguments, static), _ahead.get()
        if key not in self.loaded:
            entry, trace = self._entry(key, arguments, static)
            if found := entry.load():
                self.loaded[key] = found
            elif start:
                with compiling():
                    shapes = trace().out_info
                start((self, key), partial(self._build, key, entry, trace, must_wait=False))
                return shapes
            else:
                with compiling(), _preparing:
                    self._build(key, entry, trace, must_wait=True)
        return self.loaded[key].out_info if start else self.loaded[key](*arguments)

    def _entry(
        self, key: Hashable, arguments: Any, static: dict[str, Hashable]
    ) -> tuple[ProgramFile, Callable[[], Traced]]:
        device = current_device()
        # JAX 0.12 deprecates the class, and the lowest version allowed may lack the function.
        make = getattr(jax.sharding, "make_single_device_sharding", None)
        where = (make or jax.sharding.SingleDeviceSharding)(device)
        shapes = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=where), arguments
        )
        function = partial(self.function, **static)
        if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
            # A program that comes out of JAX's own cache cannot be stored whole, so it must miss.
            function.__name__ = f"program_{uuid.uuid4().hex}"  # type: ignore[attr-defined]
        return ProgramFile(self.name, repr(key), device), cache(
            partial(jax.jit(function).trace, *shapes)
        )

    def _build(
        self, key: Hashable, entry: ProgramFile, trace: Callable[[], Traced], must_wait: bool
    ) -> None:
        """If another process is at it, wait for that one, or else leave the program for later."""
        with entry.locked(must_wait) as is_ours:
            if is_ours and key not in self.loaded:
                self.loaded[key] = entry.load() or entry.save(_compile(trace(), entry.device))


def compiled_together(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function that only calls programs: all are compiled before the first of them runs.

    Each process takes those that no other has begun, on as many threads as it has cores.
    """
    prepared: set[Hashable] = set()

    @wraps(function)
    def run(*arguments: Any, **static: Hashable) -> Any:
        key = _signature(arguments, static)
        if key not in prepared:
            with _preparing:
                if key not in prepared:
                    _compile_ahead(partial(function, *arguments, **static))
                    prepared.add(key)
        return function(*arguments, **static)

    return run


def _compile_ahead(call_programs: Callable[[], object]) -> None:
    started: dict[Hashable, Future[object]] = {}
    with ExitStack() as stack:
        threads = ThreadPoolExecutor(allowed_cores())
        stack.callback(threads.shutdown, wait=False, cancel_futures=True)

        def start(name: Hashable, build: Callable[[], object]) -> None:
            if name not in started:
                stack.enter_context(compiling())
                started[name] = threads.submit(build)

        stack.callback(_ahead.reset, _ahead.set(start))
        call_programs()
        for each in started.values():
            each.result()


def _for_each(function: Callable[..., Any], *arguments: Any, **static: Hashable) -> Any:
    one = partial(function, **static)
    if len(jax.tree.leaves(arguments)[0]) > 1:
        return jax.vmap(one)(*arguments)
    # A CPU takes stacks of one, for which vmap would only turn slices into slower gathers.
    return jax.tree.map(lambda x: x[None], one(*jax.tree.map(lambda x: x[0], arguments)))


def _signature(arguments: Any, static: dict[str, Hashable]) -> Hashable:
    leaves, tree = jax.tree.flatten(arguments)
    shapes = tuple((each.shape, each.dtype) for each in leaves)
    settings = tuple(map(_setting, _PROGRAM_SETTINGS))
    return tree, shapes, tuple(static.items()), settings, current_device()


def _setting(name: str) -> Hashable:
    """Read one of JAX's settings. Some are attributes, and the others can only be read by name."""
    return getattr(jax.config, name) if hasattr(jax.config, name) else jax.config.read(name)


def _compile(traced: Traced, device: jax.Device) -> Compiled:
    lowered = traced.lower()
    if device.platform == "cpu":
        # A later XLA may no longer have the option.
        with suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(dict(_CPU_OPTIONS))
    return lowered.compile()
