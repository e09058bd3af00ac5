"""μ² over a grid of thresholds and weights, and its bias and scatter at each point."""

import copy
import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from vinci_jax.base.arguments import PathLike, as_path
from vinci_jax.base.errors import InputError
from vinci_jax.base.words import suggestion
from vinci_jax.config import Config
from vinci_jax.config.metrics import MetricRule
from vinci_jax.figures.studies import sweep_figure
from vinci_jax.reduction.records import Thresholds
from vinci_jax.reduction.reduce import MeasuredBatch, concluded, select, twin_for
from vinci_jax.reduction.reselection import check_measured, in_groups, measured_batch
from vinci_jax.reduction.result import Reduction
from vinci_jax.reduction.rules import check_model
from vinci_jax.research import paired
from vinci_jax.research.judging import read_truth

_GROUP = 64
_MOST_POINTS = 2000
_NO_RULE = {"min": -np.inf, "max": np.inf, "weight_power": 0.0}
_SHAPE_CUTS = {"packet_width", "peak_position", "peak_width"}
_COUNT = "observations with a μ²"


def sweep(
    reductions: Iterable[Reduction],
    grid: Mapping[str, Sequence[float]],
    config: Config | None = None,
    truth: PathLike | None = None,
) -> Table:
    """Select the scans again for every combination of thresholds, and return a table of the μ².

    ``reductions`` come from ``reduce_observations`` or ``Results.reductions``. ``grid`` gives the
    values to try for each threshold, as in ``{"packet_width": [0.3, 0.5]}``. Its keys are
    thresholds of ``[selection]``, or ``"COLUMN.min"``, ``"COLUMN.max"`` and
    ``"COLUMN.weight_power"`` for any metric or column of the scans. All other settings are taken
    from ``config``, or are the defaults. A threshold that they turn off acts if it is in the grid.

    The table has a row for each observation and combination, with ``file``, the thresholds, and
    the ``n_used``, ``mu2``, ``mu2_err`` and ``status`` that ``reselect`` gives. ``halves`` is the
    relative error that the batch's two halves show. ``truth``, the simulator's ``truth.ecsv``,
    adds ``mu2_true``.
    """
    points = _points(grid)
    truths = read_truth(as_path("truth", truth)) if truth else {}
    config, twin = config or Config(), twin_for("jax")
    files: list[str] = []
    parts: list[tuple[Any, ...]] = []
    for group in in_groups(reductions, _GROUP):
        files += [each.row["file"] or str(len(files) + rank) for rank, each in enumerate(group)]
        estimator, *others = {each.row["estimator"] for each in group}
        if others:
            raise InputError("the results come from different estimators; sweep each on its own")
        check_model(config, estimator)
        batches = [_with_swept_columns(each, list(grid), config) for each in group]
        outcomes = []
        for point in points:
            at_point = _config_at(point, config, estimator)
            estimated = twin.in_chunks(partial(select, twin=twin, config=at_point), batches)
            # Plans are cached by their settings, and the selection's are no longer needed here.
            shared = replace(config, optimal=at_point.optimal)
            outcomes.append(list(map(_outcome, concluded(estimated, shared))))
        parts += itertools.chain(*zip(*outcomes, strict=True))
    if not files:
        raise InputError("there is no observation to sweep")
    values = {key: np.tile([point[key] for point in points], len(files)) for key in grid}
    table = Table({"file": np.repeat(files, len(points)), **values})
    n_used, mu2, error, status, halves = zip(*parts, strict=True)
    table["n_used"], table["mu2"], table["mu2_err"] = n_used, _masked(mu2), _masked(error)
    table["status"], table["halves"] = status, _masked(halves)
    if truth:
        if not truths.keys() & set(files):
            raise InputError(
                f"{truth}: lists none of these observations; give their own truth.ecsv"
            )
        table["mu2_true"] = _masked([truths[f].mu2 if f in truths else None for f in table["file"]])
    return table


def summarise_sweep(table: Table) -> tuple[Table, Figure]:
    """Return a row for each point of a ``sweep``, and a plot against the grid's first key.

    Each point is judged on the observations that have a μ² there. Without the truth, the shift
    from an observation's median μ² over the grid stands for the bias, and the repeatability of
    the halves for the scatter.
    """
    keys = [key for key in table.colnames if key in Thresholds._fields or _is_rule(key)]
    if not (keys and len(table) and "halves" in table.colnames):
        raise InputError("this is no table of a sweep over a grid; give what `sweep` returned")
    table, has_truth = table.copy(), "mu2_true" in table.colnames
    mu2 = np.ma.filled(table["mu2"], np.nan)
    if has_truth:
        reference = np.ma.filled(table["mu2_true"], np.nan)
    else:
        by_file = table["file", "mu2"].group_by("file").groups
        medians = {each["file"][0]: _median(each["mu2"]) for each in by_file}
        reference = np.array([medians[file] for file in table["file"]])
    table["percent"] = 100 * (mu2 / np.where(reference > 0, reference, np.nan) - 1)
    groups = table.group_by(keys).groups
    rows = [_summary(each, has_truth) for each in groups]
    summary = Table(groups.keys)
    for name in rows[0]:
        summary[name] = _masked([row[name] for row in rows])
        summary[name].format = ".6g" if name == _COUNT else ".4g"
    panels = [paired.BIAS, "scatter (%)"] if has_truth else ["shift (%)", paired.HALVES]
    return summary, sweep_figure(summary, keys, [*panels, _COUNT])


def _summary(point: Table, has_truth: bool) -> dict[str, float]:
    given = point[~np.ma.getmaskarray(point["mu2"])]
    halves = 100 * np.ma.filled(given["halves"], np.nan)
    # Taking the measures from `compare`'s own code keeps the two in agreement.
    measures = paired.against_truth(np.array([given["percent"]] * 2))
    if not has_truth:
        measures = {
            "shift (%)": measures[paired.BIAS],
            "error of the shift (%)": measures["error of the bias (%)"],
        }
    measures[paired.HALVES] = paired.paired(np.sqrt, [halves**2] * 2)
    return {
        _COUNT: len(given),
        "median scans kept": _median(given["n_used"]),
        "median error bar (%)": 100 * _median(given["mu2_err"] / abs(given["mu2"])),
    } | {name: each.first for name, each in measures.items()}


def _points(grid: Mapping[str, Sequence[float]]) -> list[dict[str, float]]:
    for key, tried in grid.items():
        if np.ndim(tried) != 1 or (
            key in Thresholds._fields and not np.all(np.greater_equal(tried, 0))
        ):
            raise InputError(f"{key} is {tried!r}; give a list of thresholds, none negative")
    points = [dict(zip(grid, each, strict=True)) for each in itertools.product(*grid.values())]
    if not 0 < len(points) <= _MOST_POINTS:
        raise InputError(f"the grid has {len(points)} points; give from 1 to {_MOST_POINTS}")
    for key in grid:
        if not (_is_rule(key) or key in Thresholds._fields):
            raise InputError(
                f"there is no threshold {key!r}; use {key}.min, {key}.max or {key}.weight_power "
                f"for a column, or one of: {', '.join(Thresholds._fields)}"
            )
    return points


def _is_rule(key: str) -> bool:
    return key.partition(".")[2] in _NO_RULE


def _with_swept_columns(reduction: Reduction, keys: list[str], config: Config) -> MeasuredBatch:
    """Each swept column is copied as a metric, so that the settings need not know of it."""
    columns, swept = reduction.scan_columns, {}
    for rank, key in enumerate(filter(_is_rule, keys)):
        name = key.partition(".")[0]
        if name not in columns or columns[name].ndim > 1:
            raise InputError(f"the scans have no column {name!r}; {suggestion(name, columns)}")
        check_measured(reduction, [name])
        swept[f"swept_{rank}"] = columns[name]
    batch = measured_batch(reduction, config)
    return batch._replace(metrics={**batch.metrics, **swept})


def _config_at(point: dict[str, float], config: Config, estimator: str) -> Config:
    """The grid's cuts and weights take the place of the same ones in the settings."""
    rules = []
    for rule in config.metrics:
        unset: dict[str, Any] = {k: v for k, v in _NO_RULE.items() if f"{rule.name}.{k}" in point}
        rules.append(replace(rule, **unset))
    for rank, key in enumerate(filter(_is_rule, point)):
        setting: dict[str, Any] = {key.partition(".")[2]: float(point[key])}
        rules.append(MetricRule(name=f"swept_{rank}", function="sweep:column", **setting))
    limits: dict[str, Any] = {k: float(v) for k, v in point.items() if not _is_rule(k)}
    optimal = config.optimal
    if limits.keys() & {*_SHAPE_CUTS, "max_jump_um"}:
        # The swept test is turned on, and those that were off stay open.
        acting = Thresholds.for_estimator(config, estimator)
        limits = {k: getattr(acting, k) for k in (*_SHAPE_CUTS, "max_jump_um")} | limits
        limits["piston"], optimal = True, replace(optimal, shape_cuts=True)
    if estimator == "optimal" and "clip_sigma" in limits:
        optimal = _unchecked(optimal, clip_sigma=limits.pop("clip_sigma"))
    selection = _unchecked(config.selection, **limits)
    return replace(config, metrics=tuple(rules), selection=selection, optimal=optimal)


def _unchecked(section: Any, **changes: Any) -> Any:
    """A sweep may try thresholds that a settings file would be refused for."""
    changed = copy.copy(section)
    vars(changed).update(changes)
    return changed


def _outcome(reduction: Reduction) -> tuple[Any, ...]:
    stored = (reduction.row[name] for name in ("n_used", "mu2", "mu2_err", "status"))
    return *stored, paired.halves_departure(reduction)


def _masked(values: Sequence[float | None]) -> np.ndarray:
    return np.ma.masked_invalid(np.array(values, float))


def _median(values: np.ndarray) -> float:
    known = np.ma.compressed(values)
    return float(np.median(known)) if len(known) else np.nan
