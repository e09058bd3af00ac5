"""The plots of the whole archive: T², its scatter and κ through time, and the trends of T²."""

from collections.abc import Mapping
from typing import Any

from markupsafe import Markup

from vinci_jax.calibration.trends.terms import LABELS
from vinci_jax.figures.chart import BLUE, ORANGE, RED, Chart, Curve, Point, PointSet
from vinci_jax.figures.time_charts import (
    T2_LABEL,
    kappa_chart,
    median_point,
    transfer_chart,
    with_kappa,
)
from vinci_jax.report.plots.svg import figure
from vinci_jax.schema.columns import Row
from vinci_jax.store.solution import Solution

_MOST_POINTS = 200
"""With more observations than this, each night is one point."""
_GRADE_STYLES = {"poor": RED, "fair": ORANGE, "good": BLUE}

Nights = Mapping[str, list[Row]]
Grades = Mapping[str, dict[str, Any]]


def history_plots(
    nights: Nights, grades: Grades, joint: bool, styles: Mapping[str, int]
) -> list[Markup]:
    """The three plots. One that would have no point is empty."""
    return [_transfer(nights, grades, joint, styles), _scatter(nights, grades), _kappa(nights)]


def _transfer(nights: Nights, grades: Grades, joint: bool, styles: Mapping[str, int]) -> Markup:
    measured = {
        name: [row for row in rows if row["role"] == "calibrator" and row["t2"] is not None]
        for name, rows in nights.items()
    }
    if sum(map(len, measured.values())) <= _MOST_POINTS:
        rows = [row for members in (nights if joint else measured).values() for row in members]
        caption = "T² measured on each calibrator, with its statistical error."
        return figure(transfer_chart(rows, joint, styles=styles), caption)
    points = {name: median_point(rows, "t2") for name, rows in measured.items() if rows}
    chart = Chart("Time", T2_LABEL, _by_grade(points, grades), x_scale="time")
    return figure(chart, "Each night's median T². The bar is the rms of its calibrators about it.")


def _scatter(nights: Nights, grades: Grades) -> Markup:
    points = {
        name: (rows[0]["mjd"], 100 * scatter, 0.0, name)
        for name, rows in nights.items()
        if rows and (scatter := grades[name]["t2_scatter"]) is not None
    }
    series = _by_grade(points, grades) if len(points) > 1 else []
    chart = Chart("Time", "Scatter of T² (%)", series, x_scale="time", level=0)
    return figure(chart, "How much each night's T² scatters beyond its errors.")


def _kappa(nights: Nights) -> Markup:
    groups = [with_kappa(rows) for rows in nights.values()]
    caption = "Each night's median κ, with the rms about it."
    if sum(map(len, groups)) <= _MOST_POINTS:
        groups = [[row] for rows in groups for row in rows]
        caption = "κ, as measured for each observation."
    return figure(kappa_chart(groups), caption)


def _by_grade(points: Mapping[str, Point], grades: Grades) -> list[PointSet]:
    return [
        PointSet(
            f"{grade} night",
            style,
            [point for name, point in points.items() if grades[name]["grade"] == grade],
        )
        for grade, style in _GRADE_STYLES.items()
    ]


def trend_plots(solution: Solution) -> list[Markup]:
    """One for each trend that is used."""
    plots = []
    for trend in solution.trends:
        if trend["used"]:
            points = [(x, y, error, f"{y:+.2f} ± {error:.2f}%") for x, y, error in trend["curve"]]
            label = LABELS.get(trend["quantity"], trend["quantity"])
            series, curves = [PointSet("", BLUE, points)], [Curve("", BLUE, [points])]
            chart = Chart(label, "Fitted change of T² (%)", series, curves, level=0)
            plots.append(figure(chart, f"{trend['band']} band: {trend['description']}"))
    return plots
