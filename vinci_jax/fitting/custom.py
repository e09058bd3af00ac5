"""A user's own JAX function as a model."""

import math
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import jax
import numpy as np

from vinci_jax.base.devices import start_jax
from vinci_jax.base.errors import InputError
from vinci_jax.fitting.models import Model, ranges_of
from vinci_jax.fitting.samples import Array, Samples

_BLOCK = 4096
_NODES = 48
"""Enough for a companion whose fringes go through ten cycles across the band."""


def custom_model(function: Callable[..., Array]) -> Model:
    """It is compiled once, in float64, for blocks of one size that serve every star."""
    name = getattr(function, "__name__", "model")
    try:
        ranges = {x: (float(low), float(high)) for x, (low, high) in ranges_of(function).items()}
    except (TypeError, ValueError):
        ranges = {}
    if not ranges or not all(-math.inf < low < high < math.inf for low, high in ranges.values()):
        raise InputError(
            f"the model {name} must take the samples, and then parameters whose defaults are the "
            f"finite ranges to search, as in {name}(at, diameter_mas=(0, 10))"
        )
    start_jax()
    compiled = jax.jit(
        jax.vmap(lambda at, values: function(at, **dict(zip(ranges, values, strict=True))))
    )

    def visibility(at: Samples, *values: np.ndarray) -> np.ndarray:
        arrays = np.array(np.broadcast_arrays(*at, *values))
        flat = arrays.reshape(len(arrays), -1)
        padded = np.pad(flat, ((0, 0), (0, -flat.shape[1] % _BLOCK)), "edge")
        with jax.enable_x64(True), _explain_tracing(name):
            blocks = [
                compiled(Samples(*block[: len(at)]), tuple(block[len(at) :]))
                for block in np.split(padded, padded.shape[1] // _BLOCK, axis=1)
            ]
            return np.concatenate(blocks)[: flat.shape[1]].reshape(arrays.shape[1:])

    return Model(name, visibility, ranges, {}, _NODES)


@contextmanager
def _explain_tracing(name: str) -> Iterator[None]:
    """Turn JAX's error for code that it cannot compile into a message with the user's line."""
    try:
        yield
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        frames = traceback.extract_tb(error.__traceback__)
        place = next((f"{x.filename}, line {x.lineno}: " for x in frames if x.name == name), "")
        raise InputError(
            f"{place}the model {name} gives a JAX array to code that needs plain numbers, such as "
            "a function of NumPy, SciPy or math, an `if` or a mask; use jax.numpy, and jnp.where "
            "to choose. In place of SciPy's j1, at.disk(diameter_mas) gives a disk's 2 J1(x) / x"
        ) from None
