"""Another selection of scans that are already measured, perhaps by columns from outside."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from vinci_jax.base.errors import InputError
from vinci_jax.config import Config
from vinci_jax.config.metrics import NAME, RESERVED, SHIPPED
from vinci_jax.reduction.records import Measurements
from vinci_jax.reduction.reduce import MeasuredBatch, concluded, select, twin_for
from vinci_jax.reduction.result import Reduction
from vinci_jax.reduction.rules import check_model
from vinci_jax.schema.columns import SCAN_COLUMNS

GivenColumns: TypeAlias = Mapping[str, Iterable[ArrayLike]]
"""By name, an array for each observation, with a value for each of its scans."""

_STANDARD = {column.name for column in SCAN_COLUMNS}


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


def reselect(
    reductions: Iterable[Reduction],
    config: Config,
    backend: str = "jax",
    *,
    columns: GivenColumns | None = None,
) -> list[Reduction]:
    """Select, weight and bootstrap again.

    ``config`` should be the one that they were reduced with, changed only in what follows the
    measurement: ``selection``, ``bootstrap``, ``quality``, and the cuts and weights of ``metrics``.
    ``columns``, as ``{"score": [an array for each observation]}``, join those of the scans, and
    ``metrics`` may name them.
    """
    batches = [measured_batch(each, config) for each in reductions]
    if columns is not None:
        sizes = [(each.description["file"], len(each.scans.valid)) for each in batches]
        for name, arrays in checked_columns(columns, sizes, config).items():
            for batch, values in zip(batches, arrays, strict=True):
                batch.metrics[name] = values
    for estimator in {batch.description["estimator"] for batch in batches}:
        check_model(config, estimator)
    twin = twin_for(backend)
    return concluded(twin.in_chunks(lambda chunk: select(chunk, twin, config), batches), config)


def measured_batch(reduction: Reduction, config: Config) -> MeasuredBatch:
    """A result as it was before its selection. A measurement that it lacks is NaN."""
    acting = (
        rule.name
        for rule in config.metrics
        if rule.weight_power or np.isfinite([rule.min, rule.max]).any()
    )
    check_measured(reduction, acting)
    columns = reduction.scan_columns
    before = {"weight": columns["estimator_weight"], "cut": np.zeros(len(columns["valid"]), bool)}
    known, blank = columns | before, np.full(len(columns["valid"]), np.nan, np.float32)
    scans = Measurements(*(known.get(name, blank) for name in Measurements._fields))
    return MeasuredBatch(
        description=reduction.row,
        scans=scans,
        metrics={name: values for name, values in columns.items() if name not in _STANDARD},
        scan_mjd=None if np.isnan(columns["mjd"]).any() else columns["mjd"],
    )


def check_measured(reduction: Reduction, names: Iterable[str]) -> None:
    """Refuse to cut, weight or rank by a blank column, such as one that came after the store."""
    columns = reduction.scan_columns
    for name in names:
        is_blank = name in _STANDARD and name in columns and np.isnan(columns[name]).all()
        if is_blank and (columns["rejection"] == 0).any():
            raise InputError(
                f"{reduction.row['file'] or 'an observation'}: {name} was not measured on its "
                "scans; use another column, or `reduce` the raw files into a new folder"
            )


def in_groups(items: Iterable[Reduction], size: int) -> Iterable[Sequence[Reduction]]:
    """A few at a time, so that an archive need not fit in memory."""
    group: list[Reduction] = []
    for item in items:
        group.append(item)
        if len(group) == size:
            yield group
            group = []
    if group:
        yield group
