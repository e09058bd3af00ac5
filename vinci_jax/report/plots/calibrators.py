"""A calibrator's plots: its T² against that of the other calibrators."""

from collections.abc import Mapping, Sequence
from statistics import median

from markupsafe import Markup

from vinci_jax.base.rows import Row
from vinci_jax.base.status import is_doubtful
from vinci_jax.figures.chart import BLACK, Chart, Point, PointSet
from vinci_jax.figures.time_charts import T2_LABEL, style_of, transfer_chart
from vinci_jax.report.cells import moment
from vinci_jax.report.plots.svg import figure

_FEW_DAYS = 3
"""Over a longer span, the points of one night cannot be told apart along the time axis."""


def others_t2(own: Sequence[Row], nights: Mapping[str, list[Row]]) -> dict[str, float]:
    """For each of a star's files, the other calibrators' median T² on its night and set-up."""
    files, levels = {row["file"] for row in own}, {}
    for night, setup in {(row["night"], row["setup"]) for row in own}:
        others = [
            row["t2"]
            for row in nights[night]
            if row["role"] == "calibrator" and row["t2"] and row["setup"] == setup
            if row["file"] not in files
        ]
        if others:
            levels[night, setup] = median(others)
    return {
        row["file"]: levels[at] for row in own if (at := (row["night"], row["setup"])) in levels
    }


def calibrator_plots(
    name: str,
    own: Sequence[Row],
    others: Mapping[str, float],
    nights: Mapping[str, list[Row]],
    joint: bool,
    styles: Mapping[str, int],
) -> list[Markup]:
    """T² against time, then its ratio to the others' against baseline and against time."""
    if not (own := [row for row in own if row["t2"] is not None]):
        return []
    times, style = [row["mjd"] for row in own], style_of(own[0], styles)
    dates = list(dict.fromkeys(row["night"] for row in own))
    if max(times) - min(times) < _FEW_DAYS:
        chart = transfer_chart([row for each in dates for row in nights[each]], joint, name, styles)
        caption = "T² on its nights. The calibrators' bars are statistical errors."
    else:
        medians = [
            (row["mjd"], others[row["file"]], 0, row["night"]) for row in _with_others(own, others)
        ]
        series = [
            *_series(name, style, own, "mjd", {}),
            PointSet("the others' median", BLACK, medians, hollow=True),
        ]
        chart = Chart("Time", T2_LABEL, series, x_scale="time")
        caption = "Its T² with statistical errors, and the other calibrators' on the same nights."
    paired, ratio = _with_others(own, others), "T² over the others'"
    by_baseline, by_time = (_series(name, style, paired, x, others) for x in ("baseline_m", "mjd"))
    return [
        figure(chart, caption),
        figure(
            Chart("Projected baseline (m)", ratio, by_baseline, level=1),
            "Its T² over the other calibrators' median on the same night and set-up. With a wrong "
            "diameter, this departs from 1 as the baseline grows.",
        ),
        figure(
            Chart("Time", ratio, by_time, x_scale="time", level=1),
            "The same against time. A binary or variable star scatters more than its errors.",
        ),
    ]


def _with_others(own: Sequence[Row], others: Mapping[str, float]) -> list[Row]:
    return [row for row in own if row["file"] in others]


def _series(
    name: str, style: int, rows: Sequence[Row], x: str, divisors: Mapping[str, float]
) -> list[PointSet]:
    unflagged: list[Point] = []
    flagged: list[Point] = []
    for row in rows:
        divisor, tooltip = divisors.get(row["file"], 1), moment(row)
        point = (row[x], row["t2"] / divisor, (row["t2_err_stat"] or 0) / divisor, tooltip)
        (flagged if is_doubtful(row["status"]) else unflagged).append(point)
    return [
        PointSet(name, style, unflagged),
        PointSet(f"{name}, flagged", style, flagged, hollow=True),
    ]
