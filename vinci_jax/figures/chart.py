"""What a plot shows, apart from how it is drawn: by Matplotlib, or as SVG in the report."""

import math
from collections.abc import Sequence
from typing import NamedTuple

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK, GREY = range(len(COLOURS))
"""The styles. Each has its colour and its own shape of marker."""

Point = tuple[float, float, float, str]
"""x, y, the error of y, and the name that a tooltip shows."""


class PointSet(NamedTuple):
    """Points of one kind."""

    label: str
    style: int
    points: Sequence[Point]
    hollow: bool = False
    """Open circles, whatever the style."""


class Curve(NamedTuple):
    """A line in one or more pieces. Their errors make a band around it."""

    label: str
    style: int
    pieces: Sequence[Sequence[Point]]


class Chart(NamedTuple):
    """One panel."""

    x_label: str
    y_label: str
    series: Sequence[PointSet]
    curves: Sequence[Curve] = ()
    x_scale: str = "linear"
    """``linear``, ``time`` for MJD, or ``sky``: east to the left, in the same units as y."""
    y_scale: str = "linear"
    """``linear`` or ``log``."""
    level: float | None = None
    """Where a horizontal line shows what is expected."""
    y_shown: Sequence[float] = ()
    """Values that the axis covers in any case."""
    y_limit: float = math.inf
    """A point further than this from zero becomes an arrow at the edge."""


def log_bottom(chart: Chart) -> float:
    """Return the least value for a logarithmic axis to show. The chart needs a positive point.

    The axis takes in the floor of a broad band's null, unless that is far below the points.
    """
    bottom = min(y for each in chart.series for _, y, *_ in each.points if y > 0) / 2
    drawn = (y for curve in chart.curves for piece in curve.pieces for _, y, *_ in piece)
    floor = min(drawn, default=bottom)
    return min(bottom, floor) if floor > bottom / 10 else bottom
