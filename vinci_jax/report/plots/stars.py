"""A star's plots: as a target, V² with its model; as a calibrator, T² beside the others'."""

import math
from collections.abc import Mapping, Sequence
from statistics import median

import numpy as np
from markupsafe import Markup

from vinci_jax.figures.chart import BLACK, GREEN, GREY, ORANGE, PINK, SKY, Chart, Point, PointSet
from vinci_jax.figures.star_charts import (
    MEASURED,
    OUTLIER,
    DiskCharts,
    PointKind,
    model_curves,
    model_v2,
    size_chart,
    usual_kind,
)
from vinci_jax.figures.time_charts import T2_LABEL, style_of, transfer_chart
from vinci_jax.fitting.points import Datum, gather
from vinci_jax.fitting.result import DiameterFit
from vinci_jax.report.cells import moment
from vinci_jax.report.plots.svg import figure
from vinci_jax.schema.columns import Row
from vinci_jax.schema.status import is_doubtful

_CURVE_SAMPLES = 160
_SHOWN_SIGMAS = 10.0
"""A flagged point further off does not stretch the residuals' axis."""

_FEW_DAYS = 3
"""Over a longer span, the points of one night cannot be told apart along the time axis."""


class TargetPlots:
    """The plots of every V² of a star, whether or not the fit used it."""

    def __init__(self, fit: DiameterFit, data: Sequence[Datum]) -> None:
        self._fit, self._data = fit, data
        self._bands = sorted({each.row["band"] for each in data})
        self._any_measured = not all(each.row.get("simulated") for each in data)
        self._outliers = {each.name for each in fit.outliers}
        self._charts = DiskCharts(
            gather([each._replace(shared=None) for each in data]),
            np.array([math.hypot(each.err_stat, each.err_syst) for each in data]),
            [self._kind(each) for each in data],
            [moment(each.row) for each in data],
            model_v2(fit),
        )
        files = [each.row["file"] for each in data]
        self.sigmas: dict[str, float] = dict(zip(files, self._charts.sigmas.tolist(), strict=True))
        """Each file's residual."""

    def visibility(self, caption: str) -> Markup:
        """V² against baseline, with a curve for each band."""
        bands, curves = [each.row["band"] for each in self._data], []
        name = self._fit.function.name.replace("disk", "uniform disk")
        for band in self._bands:
            for each in model_curves(
                self._fit, self._charts, bands.index(band), name, _CURVE_SAMPLES
            ):
                style = each.style if band == self._bands[-1] else GREY
                curves.append(each._replace(label=self._with_band(each.label, band), style=style))
        return figure(self._charts.visibility(curves), caption)

    def of_model(self) -> list[Markup]:
        """What shows that the star is no steady disk."""
        sizes = size_chart(self._fit, self._charts)
        if sizes and not sizes.curves:
            caption = "Each night's diameter, with total errors. The line is their mean."
            return [figure(sizes, caption)]
        return [
            figure(sizes, "The diameter that each V² gives, with total errors.")
            if sizes
            else Markup(),
            self.visibility("V² with this model, and total errors."),
            figure(
                self._charts.residuals()._replace(y_limit=self._residual_limit()),
                "V² minus this model, in units of each point's total error.",
            ),
        ]

    def residuals(self) -> list[Markup]:
        """The residuals against time, and against baseline."""
        limit = self._residual_limit()
        return [
            figure(
                self._charts.residuals(self._charts.points.mjd)._replace(y_limit=limit),
                "V² minus the model, in units of each point's total error. "
                "An arrow is off the scale.",
            ),
            figure(
                self._charts.residuals()._replace(y_limit=limit),
                "The same against baseline. A trend suggests that the star is not a uniform disk.",
            ),
        ]

    def coverage(self) -> Markup:
        """The uv plane. It is empty if no point has u and v."""
        series = self._charts.series(self._charts.points.u_m, self._charts.points.v_m)
        mirrored = [
            each._replace(
                points=[
                    (sign * u, sign * v, 0, name)
                    for u, v, _, name in each.points
                    for sign in (1, -1)
                ]
            )
            for each in series
        ]
        chart = Chart("u (m), east to the left", "v (m)", mirrored, x_scale="sky")
        return figure(chart, "The uv coverage: each projected baseline and its opposite.")

    def _residual_limit(self) -> float:
        unflagged = [abs(self.sigmas[each.source]) for each in self._data if not each.flagged]
        return max([_SHOWN_SIGMAS, *unflagged]) if unflagged else math.inf

    def _kind(self, datum: Datum) -> PointKind:
        if datum.source in self._outliers:
            return OUTLIER._replace(label="outlier, in the fit")
        if datum.flagged:
            use = "in the fit" if "flagged_points" in self._fit.flags else "left out"
            return PointKind(MEASURED.order + 1, f"flagged, {use}", ORANGE, hollow=True)
        band, simulated = datum.row["band"], bool(datum.row.get("simulated"))
        styles = (PINK, SKY) if simulated and self._any_measured else (MEASURED.style, GREEN)
        label = self._with_band(usual_kind(simulated).label, band)
        return PointKind(MEASURED.order, label, styles[band != self._bands[-1]])

    def _with_band(self, label: str, band: str) -> str:
        return f"{label} in {band}" if len(self._bands) > 1 else label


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
