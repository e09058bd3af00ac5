"""A metric given as a function object: how it is told from another, and sent to a worker."""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

FROM_OBJECT = "object-"
"""Starts the fingerprint of such a function."""


class Held:
    """Carries a function that no worker could import, as one from a notebook."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _restored, (cloudpickle.dumps(self.function),)

    def __deepcopy__(self, _: object) -> "Held":
        return self


def fingerprint(function: Callable[..., Any]) -> str:
    """Changes with the function's code and the values that it uses, but not with its session."""
    parts = "\0".join(_describe(function, getattr(function, "__module__", None), set()))
    return FROM_OBJECT + hashlib.sha256(parts.encode()).hexdigest()[:12]


def _restored(data: bytes) -> Held:
    return Held(pickle.loads(data))


def _describe(value: Any, own_module: str | None, seen: set[int]) -> Iterator[str]:
    """Follows the functions of the metric's own module, and only names those of libraries."""
    parts: list[Any] = []
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, FunctionType) and value.__module__ == own_module and id(value) not in seen:
        seen.add(id(value))
        used = [value.__globals__[x] for x in _names(value.__code__) if x in value.__globals__]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__, *cells, *used]
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_names, value.co_consts]
    elif isinstance(value, partial):
        own_module, parts = value.func.__module__, [value.func, value.args, value.keywords]
    elif isinstance(value, tuple | list | dict):
        parts = list(value.items() if isinstance(value, dict) else value)
    elif isinstance(value, ModuleType | FunctionType | type):
        yield value.__name__
    elif hasattr(value, "__array__"):
        yield f"{np.shape(value)} {np.asarray(value).tobytes().hex()}"
    elif callable(value) and hasattr(value, "__dict__") and type(value).__module__ == own_module:
        parts = [type(value).__call__, vars(value)]
    else:
        yield repr(value)
    for part in parts:
        yield from _describe(part, own_module, seen)


def _names(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]
