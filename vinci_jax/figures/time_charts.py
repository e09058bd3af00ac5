"""The charts of T² and κ against time, which the figures and the report share."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import fmean, median

from vinci_jax.base.columns import KAPPA_ELEMENTS
from vinci_jax.base.rows import Row, cell
from vinci_jax.base.status import is_doubtful
from vinci_jax.calibration.shared import STATISTICAL, decode_shared
from vinci_jax.figures.chart import BLACK, GREY, Chart, Curve, Point, PointSet

T2_LABEL = "Transfer function T²"
_MOST_NAMED = BLACK
"""The styles before this one are for calibrators."""
_JOINT_CAUSE = re.compile(rf"{STATISTICAL}(ratio:.*|.*:mode\d+)")


def transfer_chart(rows: Sequence[Row], joint: bool, first: str | None = None) -> Chart:
    """Each calibrator's T², and that adopted for the targets. ``first`` is a star to stand out."""
    known = [row for row in rows if row["t2"] is not None]
    series = _calibrators([row for row in known if row["role"] == "calibrator"], first)
    pieces: dict[object, list[Point]] = defaultdict(list)
    for row in sorted(known, key=lambda row: row["mjd"]):
        if row["role"] != "calibrator":
            error = math.hypot(row["t2_err_stat"] or 0, row["t2_err_syst"] or 0)
            point = (row["mjd"], row["t2"], error, f"for {_star(row)}")
            pieces[row["night"], row["setup"]].append(point)
    if adopted := [point for piece in pieces.values() for point in piece]:
        # The band has the errors, unless there is a single point to draw it through.
        if joint:
            adopted = [
                (x, y, error if len(piece) == 1 else 0.0, words)
                for piece in pieces.values()
                for x, y, error, words in piece
            ]
        series.append(PointSet("adopted for a target", BLACK, adopted, hollow=True))
    lines = [piece for piece in pieces.values() if joint and len(piece) > 1]
    curves = [Curve("joint solution", BLACK, lines)] if lines else []
    return Chart("Time", T2_LABEL, series, curves, x_scale="time")


def with_kappa(rows: Sequence[Row]) -> list[Row]:
    """The observations that gave both a μ² and a κ."""
    return [row for row in rows if row["mu2"] is not None and row["kappa_1a"] is not None]


def kappa_chart(groups: Sequence[Sequence[Row]]) -> Chart:
    """The four elements of κ, with a point for each group of observations."""
    groups = [rows for rows in groups if rows]
    series = [
        PointSet(f"κ {name.upper()}", style, [median_point(x, f"kappa_{name}") for x in groups])
        for style, name in enumerate(KAPPA_ELEMENTS)
    ]
    return Chart("Time", "Output over photometry", series if groups else [], x_scale="time")


def median_point(rows: Sequence[Row], column: str) -> Point:
    """A column's median over rows of one night, at their mean time, with the rms about it."""
    values = [value for row in rows if (value := cell(row, column)) is not None] or [math.nan]
    middle = median(values)
    rms = fmean([(value - middle) ** 2 for value in values]) ** 0.5
    return fmean([row["mjd"] for row in rows]), middle, rms, rows[0].get("night", "")


def is_joint(rows: Sequence[Row]) -> bool:
    """Whether calibrated rows come from a joint solution, in which no visit is a cause of error."""
    for row in rows:
        if shared := row.get("v2_shared"):
            causes = [key for key in decode_shared(shared, "") if key.startswith(STATISTICAL)]
            return all(map(_JOINT_CAUSE.fullmatch, causes))
    return False


def _calibrators(rows: list[Row], first: str | None) -> list[PointSet]:
    """The commonest by name, and by set-up while there are styles enough; then all the others."""
    pairs = [(_star(row), row["setup"]) for row in rows]
    if len({setup for _, setup in pairs}) == 1 or len(set(pairs)) > _MOST_NAMED:
        pairs = [(star, None) for star, _ in pairs]
    counts = Counter(pairs)
    named = sorted(counts, key=lambda pair: (pair[0] != first, -counts[pair]))[:_MOST_NAMED]
    styles = {pair: style for style, pair in enumerate(named)}
    points: dict[int, list[Point]] = defaultdict(list)
    for pair, row in zip(pairs, rows, strict=True):
        words = pair[0] + (", flagged" if is_doubtful(row["status"]) else "")
        point = (row["mjd"], row["t2"], row["t2_err_stat"] or 0.0, words)
        points[styles.get(pair, GREY)].append(point)
    labels = {style: ", ".join(filter(None, pair)) for pair, style in styles.items()}
    return [PointSet(labels.get(at, "other calibrators"), at, points[at]) for at in sorted(points)]


def _star(row: Row) -> str:
    return row.get("star") or row["target"] or "unnamed"
