"""The charts of T² and κ against time, which the figures and the report share."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean, median

from vinci_jax.calibration.shared import STATISTICAL, decode_shared
from vinci_jax.figures.chart import BLACK, GREY, Chart, Curve, Point, PointSet
from vinci_jax.schema.columns import KAPPA_ELEMENTS, Row
from vinci_jax.schema.status import is_doubtful

T2_LABEL = "Transfer function T²"
_MOST_NAMED = BLACK
"""The styles before this one are for calibrators."""
_Key = tuple[str, str | None]
"""A star and a set-up."""
_JOINT_CAUSE = re.compile(rf"{STATISTICAL}(ratio:.*|.*:mode\d+)")


def transfer_chart(
    rows: Sequence[Row],
    joint: bool,
    first: str | None = None,
    styles: Mapping[str, int] | None = None,
) -> Chart:
    """Each calibrator's T², and that adopted for the targets. ``first`` is a star to stand out."""
    known = [row for row in rows if row["t2"] is not None]
    own = [row for row in known if row["role"] == "calibrator"]
    series = _calibrators(own, first, styles or calibrator_styles(own))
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
    values = [value for row in rows if (value := row.get(column)) is not None] or [math.nan]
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


def calibrator_styles(rows: Sequence[Row]) -> dict[str, int]:
    """One style for each calibrator, unlike those of its nights' others as far as they go round.

    They are given in order of appearance, so that later nights change none.
    """
    styles: dict[str, int] = {}
    nights: dict[str, list[str]] = defaultdict(list)
    for row in sorted((x for x in rows if x["role"] == "calibrator"), key=lambda x: x["mjd"] or 0):
        nights[row["night"]].append(_star(row))
    for stars in nights.values():
        for star in (each for each in stars if each not in styles):
            here = Counter(styles[each] for each in set(stars) if each in styles)
            anywhere = Counter(styles.values())
            styles[star] = min((here[x], anywhere[x], x) for x in range(_MOST_NAMED))[-1]
    return styles


def style_of(row: Row, styles: Mapping[str, int]) -> int:
    """That of a row's star among `calibrator_styles`."""
    return styles.get(_star(row), GREY)


def _calibrators(rows: list[Row], first: str | None, styles: Mapping[str, int]) -> list[PointSet]:
    """The commonest by name, and by set-up while there are markers enough; then all the others."""
    pairs = [(_star(row), row["setup"]) for row in rows]
    markers = _markers(pairs, first, styles)
    if len({setup for _, setup in pairs}) == 1 or len(markers) < len(set(pairs)):
        pairs = [(star, None) for star, _ in pairs]
        markers = _markers(pairs, first, styles)
    points: dict[_Key | None, list[Point]] = defaultdict(list)
    for pair, row in zip(pairs, rows, strict=True):
        words = pair[0] + (", flagged" if is_doubtful(row["status"]) else "")
        point = (row["mjd"], row["t2"], row["t2_err_stat"] or 0.0, words)
        points[pair if pair in markers else None].append(point)
    series = [
        PointSet(", ".join(filter(None, pair)), style, points[pair], hollow)
        for pair, (style, hollow) in markers.items()
    ]
    return series + ([PointSet("other calibrators", GREY, points[None])] if points[None] else [])


def _markers(
    pairs: Sequence[_Key], first: str | None, styles: Mapping[str, int]
) -> dict[_Key, tuple[int, bool]]:
    """A star keeps its colour. The second series of a colour is hollow, and a third has none."""
    counts, taken = Counter(pairs), Counter[int]()
    markers: dict[_Key, tuple[int, bool]] = {}
    for pair in sorted(counts, key=lambda pair: (pair[0] != first, -counts[pair])):
        style = styles[pair[0]]
        if taken[style] < 2 and len(markers) < _MOST_NAMED:
            markers[pair] = (style, taken[style] == 1)
        taken[style] += 1
    return markers


def _star(row: Row) -> str:
    return row.get("star") or row["target"] or "unnamed"
