"""A chart as a figure of inline SVG, with its legend and caption as text.

Matplotlib's locators are not used: importing them alone would add over 10% to a small report.
"""

import math
from collections.abc import Sequence
from datetime import datetime
from html import escape
from statistics import median
from typing import NamedTuple

from markupsafe import Markup

from vinci_jax.base.dates import mjd_of, time_of
from vinci_jax.figures.chart import COLOURS, Chart, Curve, Point, PointSet, log_bottom

_MOST_TICKS, _MOST_DATES = 7, 6
_MARGIN = 0.06
"""The share of the data's span that is left empty at each end."""
_MINUTE_STEPS = (5, 10, 20, 30, 60, 120, 180, 360, 720)
_DAY_STEPS = (1, 2, 5, 10, 20)
_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 2400, 6000, 12000)
_LEAST_SPAN_DAYS = 20 / 1440
_CALENDAR_MJD = (-600_000, 2_900_000)
"""About the range of dates that `datetime` can hold."""
_SHORT_MONTH_DAYS = 26
"""Less than any month, so that rounding never gives too many ticks."""

WIDTH, HEIGHT = 420, 280
LEFT, RIGHT, TOP, BOTTOM = 62, 400, 8, 236
_MANY_POINTS = 150
"""More points than this get small markers."""
_CIRCLE = "m-{0} 0a{0} {0} 0 1 0 {1} 0a{0} {0} 0 1 0-{1} 0"
_MARKERS = (
    _CIRCLE,
    "m-{0}-{0}h{1}v{1}h-{1}z",
    "m0-{2}l{2} {2}-{2} {2}-{2}-{2}z",
    "m0-{2}l{2} {1}h-{3}z",
    "m0 {2}l{2}-{1}h-{3}z",
    "m-{2} 0l{1} {2}v-{3}z",
    "m{2} 0l-{1} {2}v-{3}z",
    _CIRCLE,
)
"""For each style, an SVG path around the current point."""
_ARROWS: dict[float, str] = {BOTTOM: "m-4-6l4 6 4-6m-4 6v-13", TOP: "m-4 6l4-6 4 6m-4-6v13"}
"""The marker of a point that lies beyond the bottom or the top edge."""


class Axis(NamedTuple):
    """On a logarithmic axis, the limits and the ticks' places are powers of ten."""

    low: float
    high: float
    ticks: list[tuple[float, str]]
    unit: str = ""
    """What is added to the axis's label, in brackets."""


def error_bar_range(values: Sequence[float], errors: Sequence[float]) -> tuple[float, float]:
    """What the error bars cover. One huge bar is cut short, or it would squeeze all the points."""
    longest_bar = max(max(values) - min(values), 3 * median(errors))
    cut = [error if error < longest_bar else longest_bar for error in errors]
    return (
        min([value - error for value, error in zip(values, cut, strict=True)]),
        max([value + error for value, error in zip(values, cut, strict=True)]),
    )


def linear_axis(low: float, high: float) -> Axis:
    """An axis with a margin, and ticks at multiples of 1, 2 or 5."""
    size = max(abs(low), abs(high))
    margin = _MARGIN * (high - low if high - low > 1e-6 * size > 1e-300 else size or 1.0)
    low, high = low - margin, high + margin
    power = math.floor(math.log10((high - low) / _MOST_TICKS))
    factor = next(x for x in (1, 2, 5, 10, 20) if (high - low) / 10.0**power <= x * _MOST_TICKS)
    step, digits = factor * 10.0**power, max(0, -power if factor < 10 else -power - 1)
    pattern = f".{digits}f" if digits < 8 and size < 1e7 else ".3g"
    ticks = [(at, format(at, pattern).replace("-", "−", 1)) for at in _multiples(low, high, step)]
    return Axis(low, high, ticks)


def log_axis(low: float, high: float) -> Axis:
    """An axis for positive limits, which spans a factor of ten at least."""
    high = math.log10(high) + 0.1
    low = min(math.log10(low) - 0.1, high - 1)
    factors = (1, 2, 5) if high - low < 2 else (1,)
    powers = _multiples(low - 1, high, math.ceil((high - low) / _MOST_TICKS))
    ticks = [
        (power + math.log10(factor), f"{factor * 10.0**power:g}")
        for power in powers
        for factor in factors
    ]
    return Axis(low, high, [tick for tick in ticks if low <= tick[0] <= high])


def time_axis(low: float, high: float) -> Axis:
    """An axis of MJD, with ticks in hours, days, months or years."""
    if low < _CALENDAR_MJD[0] / 2 or high > _CALENDAR_MJD[1] / 2:
        return linear_axis(low, high)._replace(unit="MJD")
    margin = max(_MARGIN * (high - low), (_LEAST_SPAN_DAYS - (high - low)) / 2)
    low, high = low - margin, high + margin
    least_step_days = (high - low) / _MOST_DATES
    if minutes := next((each for each in _MINUTE_STEPS if each >= 1440 * least_step_days), None):
        places = _multiples(1440 * low, 1440 * high, minutes)
        ticks = [(at / 1440, "{:02}:{:02}".format(*divmod(int(at) % 1440, 60))) for at in places]
        if high - low > 1:
            ticks = [(at, text if at % 1 else f"{time_of(at):%m-%d}") for at, text in ticks]
        return Axis(low, high, ticks, f"UTC, from {time_of(ticks[0][0]):%Y-%m-%d}")
    if days := next((each for each in _DAY_STEPS if each >= least_step_days), None):
        ticks = [(at, f"{time_of(at):%m-%d}") for at in _multiples(low, high, days)]
        return Axis(low, high, ticks, f"UTC, from {time_of(ticks[0][0]):%Y-%m-%d}")
    months = next(each for each in _MONTH_STEPS if each >= least_step_days / _SHORT_MONTH_DAYS)
    first, last = (12 * each.year + each.month - 1 for each in map(time_of, (low, high)))
    starts = [
        datetime(int(at) // 12, int(at) % 12 + 1, 1) for at in _multiples(first + 1, last, months)
    ]
    pattern = "%Y-%m" if months < 12 else "%Y"
    return Axis(low, high, [(mjd_of(each), format(each, pattern)) for each in starts], "UTC")


def _multiples(low: float, high: float, step: float) -> list[float]:
    return [rank * step for rank in range(math.ceil(low / step), math.floor(high / step) + 1)]


class _Frame(NamedTuple):
    """The two axes, which convert values to pixels."""

    x: Axis
    y: Axis
    log: bool

    def x_pixels(self, values: Sequence[float]) -> list[float]:
        low, scale = self.x.low, (RIGHT - LEFT) / (self.x.high - self.x.low)
        return [LEFT + (value - low) * scale for value in values]

    def y_pixels(self, values: Sequence[float], log: bool) -> list[float]:
        """What lies beyond the frame is put on its edge."""
        low, high = self.y.low, self.y.high
        if log:
            values = [math.log10(value) if value > 0 else low for value in values]
        scale = (BOTTOM - TOP) / (high - low)
        return [
            BOTTOM if value < low else TOP if value > high else BOTTOM - (value - low) * scale
            for value in values
        ]

    def place(self, points: Sequence[Point]) -> list[tuple[float, ...]]:
        """x, y, and the two ends of each error bar."""
        return list(
            zip(
                self.x_pixels([each[0] for each in points]),
                self.y_pixels([each[1] for each in points], self.log),
                self.y_pixels([each[1] - each[2] for each in points], self.log),
                self.y_pixels([each[1] + each[2] for each in points], self.log),
                strict=True,
            )
        )


def figure(chart: Chart, caption: str) -> Markup:
    """The HTML of a chart, which is empty if the chart has no finite point."""
    finite = (each._replace(points=_finite(each.points)) for each in chart.series)
    series = [each for each in finite if each.points]
    if not series:
        return Markup()
    points = [point for each in series for point in each.points]
    frame, crowded = _frame(chart._replace(series=series), points), len(points) > _MANY_POINTS
    parts = [_axes(chart, frame), *(_curve(each, frame) for each in chart.curves)]
    # The first series is the one to be seen, so it goes on top.
    parts += [_series(each, frame, crowded) for each in reversed(series)]
    keys = [_legend_entry(each.label, each.style, each.hollow) for each in series]
    keys += [_legend_entry(each.label, each.style, None) for each in chart.curves]
    name = escape(f"{chart.y_label} against {chart.x_label}")
    return Markup(
        f'<figure><svg class="plot" viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{name}">'
        f"{''.join(parts)}</svg>\n"
        + (f'<ul class="keys">{"".join(keys)}</ul>' if any(keys) else "")
        + f"<figcaption>{escape(caption)}</figcaption></figure>\n"
    )


def _finite(points: Sequence[Point]) -> list[Point]:
    return [each for each in points if abs(each[0]) + abs(each[1]) + each[2] < 1e300]


def _frame(chart: Chart, points: list[Point]) -> _Frame:
    drawn = [point for curve in chart.curves for piece in curve.pieces for point in piece]
    xs = [each[0] for each in (*points, *drawn)]
    ys = [each[1] for each in points]
    if chart.x_scale == "sky":
        radius = max(map(abs, xs + ys))
        wide = radius * (RIGHT - LEFT) / (BOTTOM - TOP)
        x = linear_axis(-wide, wide)
        return _Frame(x._replace(low=x.high, high=x.low), linear_axis(-radius, radius), False)
    x = (time_axis if chart.x_scale == "time" else linear_axis)(min(xs), max(xs))
    near = [each for each in points if abs(each[1]) <= chart.y_limit] or points
    low, high = error_bar_range([each[1] for each in near], [each[2] for each in near])
    others = [each[1] + sign * each[2] for each in drawn for sign in (-1, 1)]
    others += [*chart.y_shown, *([] if chart.level is None else [chart.level])]
    if chart.y_scale == "log" and max(ys) > 0:
        return _Frame(x, log_axis(log_bottom(chart), max([high, *others])), True)
    return _Frame(x, linear_axis(min([low, *others]), max([high, *others])), False)


def _axes(chart: Chart, frame: _Frame) -> str:
    xs = frame.x_pixels([at for at, _ in frame.x.ticks])
    ys = frame.y_pixels([at for at, _ in frame.y.ticks], log=False)
    grid = [f"M{x:.1f} {TOP}V{BOTTOM + 4}" for x in xs] + [
        f"M{LEFT - 4} {y:.1f}H{RIGHT}" for y in ys
    ]
    below = [
        f'<text x="{x:.1f}" y="{BOTTOM + 17}">{text}</text>'
        for x, (_, text) in zip(xs, frame.x.ticks, strict=True)
    ]
    beside = [
        f'<text x="{LEFT - 6}" y="{y + 4:.1f}">{text}</text>'
        for y, (_, text) in zip(ys, frame.y.ticks, strict=True)
    ]
    levels = frame.y_pixels([] if chart.level is None else [chart.level], frame.log)
    label = chart.x_label + (f" ({frame.x.unit})" if frame.x.unit else "")
    return (
        f'<path class="grid" d="{"".join(grid)}"/>'
        f'<path class="frame" d="M{LEFT} {TOP}V{BOTTOM}H{RIGHT}"/>'
        + "".join(f'<path class="level" d="M{LEFT} {y:.1f}H{RIGHT}"/>' for y in levels)
        + f'<g class="x">{"".join(below)}</g><g class="y">{"".join(beside)}</g>'
        f'<text x="{(LEFT + RIGHT) // 2}" y="{HEIGHT - 7}">{escape(label)}</text>'
        f'<text transform="translate(13 {(TOP + BOTTOM) // 2})rotate(-90)">'
        f"{escape(chart.y_label)}</text>"
    )


def _series(series: PointSet, frame: _Frame, crowded: bool) -> str:
    shape = _marker_path(series.style, series.hollow, 1.7 if crowded else 2.8)
    marks = [
        f'<path d="M{x:.1f} {low:.1f}V{high:.1f}M{x:.1f} {y:.1f}'
        f'{_ARROWS.get(y, shape)}">'
        f"<title>{escape(tooltip)}</title></path>"
        for (x, y, low, high), (*_, tooltip) in zip(
            frame.place(series.points), series.points, strict=True
        )
    ]
    return f'<g class="points" {_colours(series.style, series.hollow)}>{"".join(marks)}</g>'


def _curve(curve: Curve, frame: _Frame) -> str:
    line = band = ""
    for piece in curve.pieces:
        placed = frame.place(piece)
        line += _line_path([(x, y) for x, y, _, _ in placed])
        if any(each[2] for each in piece):
            edge = [(x, low) for x, _, low, _ in placed] + [(x, up) for x, _, _, up in placed[::-1]]
            band += "M" + " ".join([f"{x:.1f} {y:.1f}" for x, y in edge]) + "z"
    colour = COLOURS[curve.style]
    shade = f'<path class="band" fill="{colour}" d="{band}"/>' if band else ""
    return f'{shade}<path class="curve" stroke="{colour}" d="{line}"/>'


def _line_path(places: Sequence[tuple[float, float]]) -> str:
    """Join the places, and leave a gap wherever the line is below the frame, as in a null."""
    path, last_y = "", float(BOTTOM)
    for x, y in places:
        path += f"{'M' if not path or y == last_y == BOTTOM else ' '}{x:.1f} {y:.1f}"
        last_y = y
    return path


def _legend_entry(label: str, style: int, hollow: bool | None) -> str:
    """An entry of the legend. ``hollow`` is ``None`` for a curve."""
    mark = "M0 6H14" if hollow is None else f"M7 6{_marker_path(style, hollow, 3.5)}"
    sample = f'<svg viewBox="0 0 14 12"><path {_colours(style, bool(hollow))} d="{mark}"/></svg>'
    return f"<li>{sample}{escape(label)}</li>" if label else ""


def _colours(style: int, hollow: bool) -> str:
    return f'stroke="{COLOURS[style]}" fill="{"#fff" if hollow else COLOURS[style]}"'


def _marker_path(style: int, hollow: bool, size: float) -> str:
    shape, size = (_CIRCLE, 1.25 * size) if hollow else (_MARKERS[style], size)
    return shape.format(*(f"{size * each:g}" for each in (1, 2, 1.25, 2.5)))
