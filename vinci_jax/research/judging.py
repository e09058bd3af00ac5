"""How good a selection is: against the truth where there is one, and by its own consistency."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from vinci_jax.base.arguments import PathLike, as_path
from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.base.rows import Row
from vinci_jax.base.typed.tables import read_table
from vinci_jax.base.typed.text import suggestion
from vinci_jax.figures.comparison import comparison_figure
from vinci_jax.reduction.reselection import check_measured
from vinci_jax.reduction.result import Reduction
from vinci_jax.simulate import light
from vinci_jax.store.results import open_results

N_BINS = 5
_CONSECUTIVE_D = 30 / 1440
_SAME_BASELINE = 0.002


class TrueValues(NamedTuple):
    """What a simulation put in."""

    mu2: float
    lost_scans: list[int]


class Comparison(NamedTuple):
    """Two selections side by side."""

    table: Table
    """A row for each measure, a column for each selection; masked where it cannot be had."""
    figure: Figure


@dataclass
class _Tally:
    """What is kept of a result folder as its nights stream past."""

    rows: dict[str, Row] = field(default_factory=dict)
    trends: dict[str, np.ndarray] = field(default_factory=dict)
    false_scans: dict[str, int] = field(default_factory=dict)


def compare(
    first: PathLike, second: PathLike, truth: PathLike | None = None, metric: str = "photometry_snr"
) -> Comparison:
    """Judge two results, or their folders, on the observations that both have a μ² for.

    ``truth`` is the simulator's ``truth.ecsv``. ``metric`` is the column of the scans on which
    the dependence of μ² is measured.
    """
    first, second = as_path("first", first), as_path("second", second)
    truths = read_truth(Path(truth)) if truth else {}
    tallies = [_tally(folder, truths, metric) for folder in (first, second)]
    files = [
        file
        for file, row in tallies[0].rows.items()
        if row["mu2"] and tallies[1].rows.get(file, {}).get("mu2")
    ]
    if not files:
        raise InputError(
            f"{first} and {second} share no observation with a μ²; give two of one archive"
        )
    if truth and not truths.keys() & set(files):
        raise InputError(f"{truth}: lists none of these observations; give their own truth.ecsv")
    names = [Path(each).absolute().name for each in (first, second)]
    names = names if names[0] != names[1] and "measure" not in names else ["first", "second"]
    measures = [_measures(each, files, truths, metric) for each in tallies]
    columns = {
        name: np.ma.masked_invalid(list(each.values()))
        for name, each in zip(names, measures, strict=True)
    }
    table = Table({"measure": list(measures[0]), **columns})
    for name in names:
        table[name].format = ".4g"
    rows = [[each.rows[file] for file in files] for each in tallies]
    trends = [np.array([each.trends[file] for file in files]) for each in tallies]
    true_mu2 = np.array([truths[file].mu2 if file in truths else np.nan for file in files])
    return Comparison(table, comparison_figure(names, rows, trends, true_mu2, metric))


def read_truth(path: Path) -> dict[str, TrueValues]:
    """By the ``file`` column. Two lines that differ about one file are refused."""
    truths: dict[str, TrueValues] = {}
    first_lines: dict[str, int] = {}
    columns: dict[str, list[str]] = {"file": [], "mu2": [], "lost_scans": []}
    for line in read_table(path, columns, ["file", "mu2"], expected=light.Truth._fields):
        mu2, lost = line.number("mu2", ""), line.text("lost_scans").replace(",", " ").split()
        if mu2 is None or not all(each.isdigit() for each in lost):
            raise line.error("needs a mu2, and whole numbers under lost_scans; correct it")
        file, truth = line.text("file"), TrueValues(mu2, sorted({int(each) for each in lost}))
        if not file:
            raise line.error("has no file; name the observation")
        first = first_lines.setdefault(file, line.number_in_file)
        if truths.setdefault(file, truth) != truth:
            raise line.error(f"gives {file} another truth than line {first} does; remove one")
    return truths


def _tally(folder: PathLike, truths: dict[str, TrueValues], metric: str) -> _Tally:
    tally = _Tally()
    for reduction in open_results(folder).reductions():
        file, scans = reduction.row["file"], reduction.scan_columns
        if metric not in scans or scans[metric].ndim > 1:
            raise InputError(
                f"{folder}: its scans have no column {metric!r}; reduce with "
                f"[metrics.{metric}], or {suggestion(metric, scans)}"
            )
        check_measured(reduction, [metric])
        tally.rows[file] = reduction.row
        tally.trends[file] = _trend(reduction, metric)
        lost = truths[file].lost_scans if file in truths else []
        tally.false_scans[file] = int(np.isin(scans["scan"][scans["rejection"] == 0], lost).sum())
    return tally


def _trend(reduction: Reduction, metric: str) -> np.ndarray:
    """μ² over the batch's own, less 1, in equal groups of the kept scans ordered by the metric."""
    scans = reduction.scan_columns
    kept = np.flatnonzero(scans["rejection"] == 0)
    if len(kept) < N_BINS or not reduction.row["mu2"]:
        return np.full(N_BINS, np.nan)
    groups = np.array_split(kept[np.argsort(scans[metric][kept], kind="stable")], N_BINS)
    means = [np.average(scans["mu2"][each], weights=scans["weight"][each]) for each in groups]
    return np.array(means) / reduction.mu2 - 1


def _measures(
    tally: _Tally, files: list[str], truths: dict[str, TrueValues], metric: str
) -> dict[str, float]:
    rows = [tally.rows[file] for file in files]
    slopes = np.array([tally.trends[file][-1] - tally.trends[file][0] for file in files])
    change, change_sigma = _repeats(rows)
    measures = {
        "observations with a μ²": sum(row["mu2"] is not None for row in tally.rows.values()),
        "scans kept (%)": 100
        * sum(row["n_used"] for row in rows)
        / sum(row["n_scans"] for row in rows),
        "median error bar (%)": 100
        * float(np.median([row["mu2_err"] / abs(row["mu2"]) for row in rows])),
        "repeatability (%)": 100 * _rms(change),
        "repeatability over the error bar": _rms(change_sigma),
        "scatter of T² in a night (%)": 100 * _rms(_t2_departures(rows)),
        f"μ² at high less low {metric} (%)": 100 * float(slopes.mean()),
        "its error (%)": 100 * _error_of_mean(slopes),
    }
    known = [row for row in rows if row["file"] in truths and truths[row["file"]].mu2]
    if not known:
        return measures
    true_mu2 = np.array([truths[row["file"]].mu2 for row in known])
    miss = np.array([row["mu2"] for row in known]) - true_mu2
    covered = [
        -row["mu2_err_minus"] <= -off <= row["mu2_err_plus"]
        for row, off in zip(known, miss, strict=True)
    ]
    false_scans = sum(tally.false_scans[row["file"]] for row in known)
    empty = [
        tally.rows[file] for file, each in truths.items() if file in tally.rows and not each.mu2
    ]
    return measures | {
        "bias (%)": 100 * float(np.mean(miss / true_mu2)),
        "error of the bias (%)": 100 * _error_of_mean(miss / true_mu2),
        "scatter (%)": 100 * float(np.std(miss / true_mu2)),
        "coverage of the 68% interval (%)": 100 * float(np.mean(covered)),
        "kept scans with no fringes (%)": 100 * false_scans / sum(row["n_used"] for row in known),
        "μ² given where there is none": sum(row["mu2"] is not None for row in empty),
    }


def _repeats(rows: Sequence[Row]) -> tuple[list[float], list[float]]:
    """Differences of consecutive batches of one star over √2: relative, and in error bars."""
    relative, in_sigma = [], []
    for before, after in pairwise(rows):
        same = (
            before["setup"] == after["setup"] and abs(after["mjd"] - before["mjd"]) < _CONSECUTIVE_D
        )
        if not (same and before["target"] and _star(before) == _star(after)):
            continue
        # A calibrator's change of visibility is known. A target must not have moved.
        models = [row["v2_model"] for row in (before, after)]
        if not all(models):
            lengths = [row["baseline_m"] for row in (before, after)]
            if not all(lengths) or abs(lengths[0] / lengths[1] - 1) > _SAME_BASELINE:
                continue
            models = [1.0, 1.0]
        a, b = before["mu2"] / models[0], after["mu2"] / models[1]
        relative.append((a - b) / (a + b) * 2**0.5)
        in_sigma.append(
            (a - b) / np.hypot(before["mu2_err"] / models[0], after["mu2_err"] / models[1])
        )
    return relative, in_sigma


def _t2_departures(rows: Sequence[Row]) -> list[float]:
    nights = defaultdict(list)
    for row in rows:
        if row["role"] == "calibrator" and row["t2"]:
            nights[row["night"], row["setup"]].append(row["t2"])
    return [
        (each / np.mean(values) - 1) * (len(values) / (len(values) - 1)) ** 0.5
        for values in nights.values()
        if len(values) > 1
        for each in values
    ]


def _rms(values: Sequence[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if values else np.nan


def _error_of_mean(values: np.ndarray) -> float:
    return float(values.std(ddof=1) / len(values) ** 0.5) if len(values) > 1 else np.nan


def _star(row: Row) -> str:
    return identity(row.get("star") or row["target"] or "")
