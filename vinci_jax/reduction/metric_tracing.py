"""A metric's function as JAX traces it: what it computes, and the programs that compute it.

A function's text says little, since it may use globals, other modules and files. Its trace holds
every operation and every constant, so the trace is its identity. These programs are compiled in
each process, and never stored with the kernels.
"""

import hashlib
import itertools
import math
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from vinci_jax._version import __version__
from vinci_jax.base.errors import InputError
from vinci_jax.base.machine import processor_name
from vinci_jax.base.progress import compiling
from vinci_jax.config.metrics import Computation
from vinci_jax.reduction.kernels.sizing import current_device
from vinci_jax.reduction.scan import Scan, Unpadded, unpadded_scan

_N_PROBES, _SAMPLES, _STEPS, _SCALES = 48, 256, 25, 32
_LONG_SAMPLES, _LONG_STEPS = 2048, 63
_SIZES = (1, _SAMPLES, _STEPS, _SCALES, _STEPS * _SCALES)
_STRUCTURAL = {0.5, math.inf, *(size + change for size in _SIZES for change in (-1, 0, 1))}
"""Numbers that JAX's own functions bring into a trace, and that differ between its versions."""

# JAX keeps the trace of a function under `jit`, with the values that its globals had then. A new
# value of this context makes it trace again.
_epoch, _epochs = jax.make_user_context(), itertools.count()


class Metric:
    """A function of one scan, as it is now. Calling it gives its value for many scans."""

    def __init__(self, function: Callable[[Scan], Any], label: str) -> None:
        """Trace the function. ``label`` names it in an error."""
        self.function, self.label = function, label
        parts, for_long_scans = list(_parts(_traced(function, label, _SAMPLES, _STEPS))), []
        # An index past the end of a usual scan shows only in a longer one.
        with suppress(InputError):
            for_long_scans = list(_parts(_traced(function, label, _LONG_SAMPLES, _LONG_STEPS)))
        self.trace = _digest(parts + for_long_scans)
        self.calls_python = any(isinstance(x, str) and "callback" in x for x in parts)
        self._numbers = _digest(sorted(_typed_numbers(parts)))
        self._programs: dict[Hashable, Callable[[Scan], jax.Array]] = {}
        self._probing: Callable[[Scan], jax.Array] | None = None
        self._lock = threading.Lock()

    def __call__(self, scans: Scan, unpadded: Unpadded) -> jax.Array:
        """Return the metric of padded scans, which may have any leading axes."""
        scans = Scan._make(x if isinstance(x, jax.Array) else np.float32(x) for x in scans)
        key = tuple(field.shape for field in scans), unpadded, current_device()
        with self._lock:
            if key not in self._programs:
                self._programs[key] = self._compile(scans, unpadded)
        return self._programs[key](scans)

    def computation(self, modules: str = "") -> Computation:
        """Describe what the function computes, as a result folder keeps it."""
        # On a GPU, products would otherwise lose digits that the values are compared to.
        self._probing = self._probing or self._compile(
            _probe_scans(), (_SAMPLES, _STEPS), "highest"
        )
        probed = np.asarray(self._probing(_probe_scans())).tolist()
        values = tuple(float(f"{x:.7g}") if math.isfinite(x) else None for x in probed)
        settings = jax.config.values["jax_enable_x64"], np.__version__, processor_name()
        return Computation(
            # A trace cannot see into Python code that it calls back.
            trace=_digest([self.trace, values]) if self.calls_python else self.trace,
            tracer=f"vinci-jax {__version__}, jax {jax.__version__}, {_digest(settings)}",
            numbers=self._numbers,
            modules=modules,
            values=values,
        )

    def _compile(
        self, scans: Scan, unpadded: Unpadded, precision: str | None = None
    ) -> Callable[[Scan], jax.Array]:
        def values(padded: Scan) -> jax.Array:
            one = lambda scan: jnp.asarray(self.function(scan), jnp.float32)  # noqa: E731
            for _ in padded.signal.shape[:-1]:
                one = jax.vmap(one)
            return one(unpadded_scan(padded, unpadded))

        precise = jax.default_matmul_precision(precision) if precision else nullcontext()
        with _tracing_anew(self.label), precise:
            lowered = jax.jit(values).lower(scans)
        # The function has just run again, and may have read a file that has changed meanwhile.
        if Metric(self.function, self.label).trace != self.trace:
            raise changed_in_run(self.label)
        with compiling():
            return lowered.compile()


def changed_in_run(label: str) -> InputError:
    """Make the error for a metric that no longer computes what it did when the run began."""
    return InputError(
        f"{label}: computes something else than when the run began; leave its modules and files "
        "unchanged during a run, and give any random numbers in it a seed"
    )


def _traced(
    function: Callable[[Scan], Any], label: str, n_samples: int, n_steps: int
) -> core.ClosedJaxpr:
    """Trace a function on a scan of these sizes, and check that it gives one real number."""
    shapes = [(n_samples,)] * 4 + [(n_steps, _SCALES)] * 2 + [(n_steps,), (_SCALES,), (_SCALES,)]
    scan = Scan._make(jax.ShapeDtypeStruct(shape, np.float32) for shape in shapes)
    with _tracing_anew(label):
        traced, result = jax.make_jaxpr(lambda one: function(one), return_shape=True)(scan)
    if getattr(result, "shape", None) != () or result.dtype.kind == "c":
        raise InputError(f"{label}: gives {result}; return one real number for the scan")
    return traced


@contextmanager
def _tracing_anew(label: str) -> Iterator[None]:
    """Keep JAX from using an earlier trace, and explain an error of the user's function."""
    try:
        with _epoch(next(_epochs)):
            yield
    except Exception as error:
        cause = str(error).partition("\n")[0]
        way_out = "use jax.numpy only, and jnp.where in place of `if`"
        if isinstance(error, AttributeError):
            way_out = f"a scan has {', '.join(Scan._fields)}"
        raise InputError(
            f"{label}: fails on a scan ({type(error).__name__}: {cause}); {way_out}"
        ) from None


def _parts(value: Any) -> Iterator[str | np.ndarray]:
    """Yield the operations and the constants of a trace, in order, without any name of a user's."""
    if isinstance(value, core.ClosedJaxpr):
        yield from _parts(value.consts)
        value = value.jaxpr
    if isinstance(value, core.Jaxpr):
        places = {name: at for at, name in enumerate([*value.constvars, *value.invars])}

        def operands(atoms: list[Any]) -> list[Any]:
            return [np.array(x.val) if isinstance(x, core.Literal) else places[x] for x in atoms]

        for step in value.eqns:
            settings = sorted((name, x) for name, x in step.params.items() if name != "name")
            yield step.primitive.name
            yield from _parts([operands(step.invars), settings])
            places |= {name: len(places) + at for at, name in enumerate(step.outvars)}
        yield from _parts(operands(value.outvars))
    elif isinstance(value, tuple | list):
        yield f"{len(value)} items"
        for item in value:
            yield from _parts(item)
    elif isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        yield np.asarray(jax.random.key_data(value))
    elif hasattr(value, "__array__") and not isinstance(value, type):
        yield np.asarray(value)
    else:
        # An object that is shown with its address is a rule for derivatives, or a callback.
        yield "" if " at 0x" in (text := repr(value)) or callable(value) else text


def _typed_numbers(parts: list[str | np.ndarray]) -> set[str]:
    """Pick the numbers of a trace that a person is likely to have typed: those of few digits."""
    scalars = (x for x in parts if isinstance(x, np.ndarray) and x.ndim == 0)
    sizes = {abs(x.item()) for x in scalars if x.dtype.kind in "fiu"} - _STRUCTURAL
    return {f"{x:.4g}" for x in sizes if math.isclose(float(f"{x:.4g}"), x, rel_tol=2e-7)}


def _digest(parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        digest.update(repr((part.shape, part.dtype.name) if is_array else part).encode())
        digest.update(part.tobytes() if is_array else b"")
    return digest.hexdigest()[:16]


@cache
def _probe_scans() -> Scan:
    """Make scans from faint to bright, with packets of many shapes.

    Result folders hold the metrics' values on these, so they must never change. NumPy promises that
    of ``RandomState``'s numbers.
    """
    random = np.random.RandomState(0)

    def draw(low: float, high: float) -> np.ndarray:
        return np.exp(random.uniform(np.log(low), np.log(high), (_N_PROBES, 1)))

    opd_um = (np.arange(_SAMPLES) - _SAMPLES // 2) * 0.44
    step_opd_um = (np.arange(_STEPS) - _STEPS // 2) * 1.76
    wavenumber_per_cm = 4560 * np.geomspace(0.4, 2.2, _SCALES)

    def packet_power(length_um: Any, pitch: Any, chirp_per_um: Any) -> np.ndarray:
        ridge = 4560 * pitch * (1 + chirp_per_um * step_opd_um)
        across = np.log(wavenumber_per_cm / ridge[..., None]) / 0.17
        return 4 * np.exp(-((step_opd_um / length_um) ** 2)[..., None] - across**2)

    contrast, noise, flux = draw(0.02, 1), draw(0.003, 0.5), draw(1, 3000)
    length_um, pitch, chirp_per_um = draw(6, 16), draw(0.85, 1.15), np.log(draw(0.995, 1.005))
    phase = 2 * np.pi * (0.456 * pitch * opd_um * (1 + chirp_per_um * opd_um / 2) + draw(1, 2))
    signal = contrast * np.exp(-0.5 * (opd_um / length_um) ** 2) * np.cos(phase)
    p_a, p_b = (
        flux
        * draw(0.3, 3)
        * np.exp(draw(0.01, 1) * np.sin(opd_um / draw(8, 60) + draw(1, 7)))
        * (1 + draw(0.003, 0.05) * random.standard_normal(signal.shape))
        for _ in range(2)
    )
    power = contrast[..., None] ** 2 * packet_power(length_um, pitch, chirp_per_um)
    fields = (
        signal + noise * random.standard_normal(signal.shape),
        p_a,
        p_b,
        np.tile(opd_um, (_N_PROBES, 1)),
        power + noise[..., None] ** 2 * random.standard_exponential(power.shape),
        np.tile(packet_power(9.0, 1.0, 0.0), (_N_PROBES, 1, 1)),
        np.tile(step_opd_um, (_N_PROBES, 1)),
        np.tile(wavenumber_per_cm, (_N_PROBES, 1)),
        np.tile((wavenumber_per_cm > 2300) & (wavenumber_per_cm < 7500), (_N_PROBES, 1)),
    )
    return Scan._make(field.astype(np.float32) for field in fields)
