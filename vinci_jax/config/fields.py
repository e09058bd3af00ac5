"""How a setting is declared: its default, its meaning and its allowed range, in one place."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

from vinci_jax.base.errors import InputError


def setting(default: Any, doc: str, low: float = -math.inf, high: float = math.inf) -> Any:
    """A dataclass field that documents itself. A number must lie within ``low`` and ``high``."""
    return field(default=default, metadata={"doc": doc, "range": (low, high)})


@dataclass(frozen=True, kw_only=True)
class Section:
    """A table of the settings file. Checks the type and range of its plain values."""

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            if spec.type is bool and not isinstance(value, bool):
                raise InputError(f"{spec.name} is {value!r}; write true or false, without quotes")
            if spec.type is str and not isinstance(value, str):
                raise InputError(f'{spec.name} is {value!r}; write text in "quotes"')
            if spec.type in (int, float):
                number = _checked_number(spec.name, value, spec.type, *spec.metadata["range"])
                object.__setattr__(self, spec.name, number)


def _checked_number(name: str, value: Any, kind: Any, low: float, high: float) -> float:
    if isinstance(value, bool | str) or not hasattr(value, "__float__"):
        raise InputError(f"{name} is {value!r}; write a number, without quotes")
    if not low <= value <= high:
        raise InputError(f"{name} is {value}; give a value from {low:g} to {high:g}")
    if kind is int and not float(value).is_integer():
        raise InputError(f"{name} is {value}; give a whole number")
    return kind(value)
