"""Columns of the scans whose values the user computed elsewhere."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from vinci_jax.base.errors import InputError
from vinci_jax.config import Config
from vinci_jax.config.metrics import NAME, RESERVED, SHIPPED

GivenColumns: TypeAlias = Mapping[str, Iterable[ArrayLike]]
"""By name, an array for each observation, with a value for each of its scans."""


def checked_columns(
    columns: GivenColumns, sizes: Sequence[tuple[str | None, int]], config: Config
) -> dict[str, list[np.ndarray]]:
    """``sizes`` holds each observation's file and its number of scans."""
    if not isinstance(columns, Mapping) or not all(map(np.iterable, columns.values())):
        raise InputError('write columns as {"score": [an array for each observation]}')
    checked = {}
    for name, given in columns.items():
        check_name(name, config)
        checked[name] = arrays = [as_values(each, name) for each in given]
        if len(arrays) != len(sizes):
            raise InputError(
                f"the column {name} has {len(arrays)} arrays for {len(sizes)} observations; give "
                "one for each, in their order"
            )
        for rank, (values, (file, length)) in enumerate(zip(arrays, sizes, strict=True)):
            if values.shape != (length,):
                raise InputError(
                    f"{file or f'observation {rank}'}: has {length} scans, but its {name} has the "
                    f"shape {values.shape}; give one value for each scan, rejected ones included"
                )
    return checked


def check_name(name: str, config: Config) -> None:
    """Refuse a name that would hide a measurement."""
    if not (isinstance(name, str) and re.fullmatch(NAME, name)):
        raise InputError(f"a column is named {name!r}; use lower-case letters, digits and _")
    if name in {*RESERVED, *SHIPPED, *(rule.name for rule in config.metrics if rule.target)}:
        raise InputError(
            f"{name} is the name of a standard column or of a metric; rename it, or leave it out"
        )


def as_values(given: ArrayLike, name: str) -> np.ndarray:
    """In float32, as a folder keeps them, so that they select alike before and after storing."""
    try:
        with np.errstate(over="raise"):
            values = np.ma.asarray(given).astype(np.float32, casting="same_kind")
    except (TypeError, ValueError, FloatingPointError):
        raise InputError(
            f"the column {name} holds something other than real numbers below 3e38; convert it"
        ) from None
    return np.ma.filled(values, np.nan)
