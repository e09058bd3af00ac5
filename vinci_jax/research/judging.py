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
from vinci_jax.base.words import suggestion
from vinci_jax.figures.studies import comparison_figure
from vinci_jax.reduction.reselection import check_measured
from vinci_jax.reduction.result import Reduction
from vinci_jax.research import paired
from vinci_jax.schema.columns import Row
from vinci_jax.schema.status import Rejection
from vinci_jax.simulate import light
from vinci_jax.store.results import open_results
from vinci_jax.tables import reading
from vinci_jax.tables.headings import Field, Kind
from vinci_jax.tables.reading import RowError

N_BINS = 5
_TRUTH = Kind(
    [
        Field("file", required=True, advice="name the observation"),
        Field("mu2", kind="number", unit="", required=True),
        Field("lost_scans", default=""),
    ],
    needs=[("file",), ("mu2",)],
    others=light.Truth._fields,
)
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

    @property
    def verdict(self) -> str:
        """In words, whether the second is better, worse, or cannot be told from the first."""
        return self.table.meta["verdict"]

    @property
    def differences(self) -> Table:
        """For each measure, the second less the first, and the paired error of that."""
        table = Table({"measure": self.table["measure"]})
        for name in ("difference", "error"):
            table[name] = np.ma.masked_invalid(self.table.meta[name])
            table[name].format = ".3g"
        return table

    @property
    def missing(self) -> dict[str, str]:
        """For each measure that is masked, what it would take."""
        return self.table.meta["missing"]


@dataclass
class _Tally:
    """What is kept of a result folder as its nights stream past."""

    rows: dict[str, Row] = field(default_factory=dict)
    trends: dict[str, np.ndarray] = field(default_factory=dict)
    false_scans: dict[str, int] = field(default_factory=dict)
    halves: dict[str, float] = field(default_factory=dict)
    clipped: dict[str, int] = field(default_factory=dict)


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
    measures = _measures(tallies, files, metric) | _true_measures(tallies, files, truths)
    values = np.ma.masked_invalid([(each.first, each.second) for each in measures.values()])
    table = Table({"measure": list(measures), **dict(zip(names, values.T, strict=True))})
    # An observation that has no fringes is no loss.
    empty = {file for file, each in truths.items() if not each.mu2}
    before, after = ({f for f, row in each.rows.items() if row["mu2"]} - empty for each in tallies)
    table.meta.update(
        verdict=paired.verdict(measures, len(before - after), len(after - before)),
        difference=[each.difference for each in measures.values()],
        error=[each.error for each in measures.values()],
        missing={name: each.needs for name, each in measures.items() if np.isnan(each.difference)},
    )
    for name in names:
        table[name].format = ".4g"
    rows = [[each.rows[file] for file in files] for each in tallies]
    trends = [np.array([each.trends[file] for file in files]) for each in tallies]
    true_mu2 = np.array([truths[file].mu2 if file in truths else np.nan for file in files])
    return Comparison(table, comparison_figure(names, rows, trends, true_mu2, metric))


def read_truth(path: Path) -> dict[str, TrueValues]:
    """Read the true values by file. Two lines that differ about one file are refused."""
    truths: dict[str, TrueValues] = {}
    first_lines: dict[str, int] = {}
    table = reading.Table(path, _TRUTH)
    for row in table.whole():
        file, lost = row["file"], row["lost_scans"].replace(",", " ").split()
        if not all(each.isdigit() for each in lost):
            raise RowError(row, f"lost_scans is {row['lost_scans']}", "give whole numbers")
        truth = TrueValues(row["mu2"], sorted({int(each) for each in lost}))
        first = first_lines.setdefault(file, row.line)
        if truths.setdefault(file, truth) != truth:
            raise RowError(row, f"gives {file} another truth than line {first} does", "remove one")
    table.tell()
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
        tally.halves[file] = paired.halves_departure(reduction)
        tally.clipped[file] = int((scans["rejection"] == Rejection.OUTLIER).sum())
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


def _measures(tallies: list[_Tally], files: list[str], metric: str) -> dict[str, paired.Paired]:
    rows = [[each.rows[file] for file in files] for each in tallies]
    mu2, error, n_used, n_scans = _columns(rows, "mu2", "mu2_err", "n_used", "n_scans")
    slopes = 100 * np.array([[t.trends[f][-1] - t.trends[f][0] for f in files] for t in tallies])
    halves = 100 * np.array([[each.halves[file] for file in files] for each in tallies])
    clipped = [[each.clipped[file] for file in files] for each in tallies]
    repeats = np.array(
        [[[(x or [np.nan])[0] for x in _repeats(two)] for two in pairwise(each)] for each in rows]
    ).reshape(2, -1, 2)
    consecutive = (
        "two consecutive observations of one star within 30 minutes, of a calibrator or "
        "of a target whose baseline moved by under 0.2%"
    )
    return {
        "observations with a μ²": _count(tallies, sorted({*tallies[0].rows, *tallies[1].rows})),
        "scans kept (%)": paired.paired(np.divide, 100 * n_used, n_scans),
        paired.CLIPPED: paired.paired(np.divide, clipped, n_scans / 100),
        "median error bar (%)": paired.paired_median(100 * error / abs(mu2)),
        paired.SHIFT: paired.paired(np.positive, 100 * (mu2 / mu2.mean(axis=0) - 1)),
        paired.HALVES: paired.paired(np.sqrt, halves**2, needs="kept scans in both halves"),
        "repeatability (%)": paired.paired(np.sqrt, 1e4 * repeats[..., 0] ** 2, needs=consecutive),
        "repeatability over the error bar": paired.paired(
            np.sqrt, repeats[..., 1] ** 2, needs=consecutive
        ),
        "scatter of T² in a night (%)": _t2_scatter(rows),
        f"μ² at high less low {metric} (%)": paired.paired(
            np.positive, slopes, needs=f"{N_BINS} kept scans in an observation"
        ),
        "its error (%)": paired.errors_of_mean(slopes),
    }


def _true_measures(
    tallies: list[_Tally], files: list[str], truths: dict[str, TrueValues]
) -> dict[str, paired.Paired]:
    known = [file for file in files if file in truths and truths[file].mu2]
    if not known:
        return {}
    rows = [[each.rows[file] for file in known] for each in tallies]
    mu2, minus, plus, n_used = _columns(rows, "mu2", "mu2_err_minus", "mu2_err_plus", "n_used")
    true_mu2 = np.array([truths[file].mu2 for file in known])
    covered = (mu2 - minus <= true_mu2) & (true_mu2 <= mu2 + plus)
    false_scans = [[each.false_scans[file] for file in known] for each in tallies]
    return paired.against_truth(100 * (mu2 / true_mu2 - 1)) | {
        "coverage of the 68% interval (%)": paired.paired(np.positive, 100 * covered),
        "kept scans with no fringes (%)": paired.paired(np.divide, false_scans, n_used / 100),
        paired.FALSE_MU2: _count(tallies, [file for file, each in truths.items() if not each.mu2]),
    }


def _columns(rows: list[list[Row]], *names: str) -> np.ndarray:
    """As ``(name, selection, observation)``."""
    return np.array([[[row.get(name) for row in each] for each in rows] for name in names], float)


def _count(tallies: list[_Tally], files: list[str]) -> paired.Paired:
    """How many of the files have a μ²."""
    given = [[each.rows.get(file, {}).get("mu2") is not None for file in files] for each in tallies]
    counted = paired.paired(lambda share: share * len(files), given)
    return counted._replace(first=float(sum(given[0])), second=float(sum(given[1])))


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


def _t2_scatter(rows: list[list[Row]]) -> paired.Paired:
    """The nights are the independent units, since departures from one mean are correlated."""
    nights = defaultdict(list)
    for both in zip(*rows, strict=True):
        if all(row["role"] == "calibrator" and row["t2"] for row in both):
            nights[both[0]["night"], both[0]["setup"]].append([row["t2"] for row in both])
    several = [np.array(each) for each in nights.values() if len(each) > 1]
    squares = [len(each) * each.var(axis=0, ddof=1) / each.mean(axis=0) ** 2 for each in several]
    return paired.paired(
        lambda square, count: 100 * np.sqrt(square / count),
        np.reshape(squares, (-1, 2)).T,
        [list(map(len, several))] * 2,
        needs="two observations of calibrators in one night and set-up",
    )


def _star(row: Row) -> str:
    return identity(row.get("star") or row["target"] or "")
