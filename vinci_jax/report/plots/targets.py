"""A target's plots: V² with its model, the residuals and the uv plane."""

import math
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from vinci_jax.figures.chart import GREEN, GREY, ORANGE, Chart
from vinci_jax.figures.disk_charts import MEASURED, OUTLIER, DiskCharts, PointKind, usual_kind
from vinci_jax.figures.model_charts import model_curves, model_v2, size_chart
from vinci_jax.fitting.points import Datum, gather
from vinci_jax.fitting.result import DiameterFit
from vinci_jax.report.cells import moment
from vinci_jax.report.plots.svg import figure

_CURVE_SAMPLES = 160
_SHOWN_SIGMAS = 10.0
"""A flagged point further off does not stretch the residuals' axis."""


class TargetPlots:
    """The plots of every V² of a star, whether or not the fit used it."""

    def __init__(self, fit: DiameterFit, data: Sequence[Datum]) -> None:
        self._fit, self._data = fit, data
        self._bands = sorted({each.row["band"] for each in data})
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
                "V² less this model, in units of each point's total error.",
            ),
        ]

    def residuals(self) -> list[Markup]:
        """The residuals against time, and against baseline."""
        limit = self._residual_limit()
        return [
            figure(
                self._charts.residuals(self._charts.points.mjd)._replace(y_limit=limit),
                "V² less the disk, in units of each point's total error. "
                "An arrow is off the scale.",
            ),
            figure(
                self._charts.residuals()._replace(y_limit=limit),
                "The same against baseline. A trend suggests that the star is no such disk.",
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
        band, label = datum.row["band"], usual_kind(bool(datum.row.get("simulated"))).label
        style = MEASURED.style if band == self._bands[-1] else GREEN
        return PointKind(MEASURED.order, self._with_band(label, band), style)

    def _with_band(self, label: str, band: str) -> str:
        return f"{label} in {band}" if len(self._bands) > 1 else label
