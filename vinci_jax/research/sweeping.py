"""μ² over a grid of thresholds, in one vmapped call for each stack of observations."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import jax
import numpy as np
from astropy.table import Table

from vinci_jax.base.errors import InputError
from vinci_jax.base.typed.text import suggestion
from vinci_jax.config import Config
from vinci_jax.instrument.padding import BLOCK_SCANS, multiple
from vinci_jax.reduction.kernels.batches import padded
from vinci_jax.reduction.kernels.estimation import sweep_stack
from vinci_jax.reduction.kernels.sizing import current_device
from vinci_jax.reduction.kernels.stacking import device_counts
from vinci_jax.reduction.records import Thresholds
from vinci_jax.reduction.reselection import check_measured, in_groups, measured_batch
from vinci_jax.reduction.result import Reduction
from vinci_jax.reduction.rules import apply_rules

_STACK = 4
_MOST_POINTS = 2000


def sweep(
    reductions: Iterable[Reduction],
    grid: Mapping[str, Sequence[float]],
    config: Config | None = None,
) -> Table:
    """Select the scans again for every combination of thresholds, and return a table of the μ².

    ``reductions`` come from ``reduce_observations`` or ``Results.reductions``. ``grid`` gives the
    values to try for each threshold, as in ``{"packet_width": [0.3, 0.5]}``. Its keys are
    thresholds of ``[selection]``, or ``"COLUMN.min"`` and ``"COLUMN.max"`` for any metric or column
    of the scans. All other settings are taken from ``config``, or are the defaults.

    The table has a row for each observation and combination, with ``file``, the thresholds,
    ``n_used``, ``mu2`` and the bootstrap's ``mu2_err``. No quality control is made.
    """
    for key, tried in grid.items():
        if np.ndim(tried) != 1 or (
            key in Thresholds._fields and not np.all(np.greater_equal(tried, 0))
        ):
            raise InputError(f"{key} is {tried!r}; give a list of thresholds, none negative")
    points = [dict(zip(grid, each, strict=True)) for each in itertools.product(*grid.values())]
    if not 0 < len(points) <= _MOST_POINTS:
        raise InputError(f"the grid has {len(points)} points; give from 1 to {_MOST_POINTS}")
    cuts = [key for key in grid if key.endswith((".min", ".max"))]
    for key in set(grid) - set(cuts) - set(Thresholds._fields):
        raise InputError(
            f"there is no threshold {key!r}; use {key}.min or {key}.max for a column, "
            f"or one of: {', '.join(Thresholds._fields)}"
        )
    config = _without(cuts, config or Config())
    files: list[str] = []
    results = []
    for group in in_groups(reductions, _STACK):
        files += [each.row["file"] or str(len(files) + rank) for rank, each in enumerate(group)]
        results.append(_sweep_group(group, points, cuts, config))
    if not files:
        raise InputError("there is no observation to sweep")
    mu2, error, n_used = (
        np.concatenate(each, axis=1).T.ravel() for each in zip(*results, strict=True)
    )
    values = {key: np.tile([point[key] for point in points], len(files)) for key in grid}
    measured = {"mu2": np.ma.masked_invalid(mu2), "mu2_err": np.ma.masked_invalid(error)}
    return Table({"file": np.repeat(files, len(points)), **values, "n_used": n_used, **measured})


def _without(cuts: Sequence[str], config: Config) -> Config:
    """The grid's cuts take the place of the same ones in the settings."""
    rules = []
    for rule in config.metrics:
        low = -np.inf if f"{rule.name}.min" in cuts else rule.min
        rules.append(replace(rule, min=low, max=np.inf if f"{rule.name}.max" in cuts else rule.max))
    return replace(config, metrics=tuple(rules))


def _sweep_group(
    group: Sequence[Reduction], points: list[dict[str, float]], cuts: list[str], config: Config
) -> list[np.ndarray]:
    if len({each.row["estimator"] for each in group}) > 1:
        raise InputError("the results come from different estimators; sweep each on its own")
    for each in group:
        check_measured(each, (key[:-4] for key in cuts))
    batches = [measured_batch(each, config) for each in group]
    length = multiple(max(len(each.scans.valid) for each in batches), BLOCK_SCANS)
    ruled = [apply_rules(each.scans, each.metrics, config) for each in batches]
    scans = jax.tree.map(lambda *columns: padded(columns, _STACK, length), *ruled)
    # A least value is a largest one of the column with its sign changed.
    signs = _floats([-1 if key.endswith(".min") else 1 for key in cuts])
    values = np.zeros((_STACK, length, len(cuts)), np.float32)
    for rank, name in enumerate(key[:-4] for key in cuts):
        if name not in group[0].scan_columns:
            raise InputError(
                f"the scans have no column {name!r}; {suggestion(name, group[0].scan_columns)}"
            )
        values[..., rank] = padded([each.scan_columns[name] for each in group], _STACK, length)
    base = Thresholds.for_estimator(config, group[0].row["estimator"])._asdict()
    limits = Thresholds(
        **{k: _floats([point.get(k, v) for point in points]) for k, v in base.items()}
    )
    largest = _floats([[point[key] for key in cuts] for point in points]) * signs
    counts = device_counts(length, config.bootstrap, current_device())
    return [
        np.asarray(each)[:, : len(group)]
        for each in sweep_stack(scans, values * signs, limits, largest, counts)
    ]


def _floats(values: list) -> np.ndarray:
    return np.array(values, np.float32)
