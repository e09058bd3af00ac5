"""A target's plots: V² with its disk, the residuals and the uv plane."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from vinci_jax.base.rows import Row, number
from vinci_jax.figures.chart import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    Chart,
    Curve,
    Point,
    PointSet,
    needs_log_scale,
)
from vinci_jax.fitting.diameter import DiameterFit
from vinci_jax.fitting.model import DiskModel
from vinci_jax.fitting.points import Datum, gather
from vinci_jax.report.cells import moment
from vinci_jax.report.plots.svg import figure

_BASELINE = "Projected baseline (m)"
_CURVE_POINTS = 160
_SHOWN_SIGMAS = 10.0
"""A flagged point further off does not stretch the residuals' axis."""


class Mark(NamedTuple):
    """A V² as the plots show it."""

    row: Row
    error: float
    sigma: float
    """Its distance from the disk, in its total error."""
    words: str


class TargetPlots:
    """Of every V² of a star, whether or not the fit used it."""

    def __init__(self, fit: DiameterFit, data: Sequence[Datum]) -> None:
        self._fit, self._data = fit, data
        self._points = gather([each._replace(shared=None) for each in data])
        model = DiskModel(self._points, limit_mas=fit.diameter_mas).v2(fit.diameter_mas).tolist()
        self._bands = sorted({each.row["band"] for each in data})
        self._outliers = {each.name for each in fit.outliers}
        self._kinds: dict[tuple[int, str, int, bool], list[Mark]] = {}
        self.sigmas: dict[str, float] = {}
        """Each file's residual."""
        for datum, v2 in zip(data, model, strict=True):
            row, error = datum.row, math.hypot(datum.err_stat, datum.err_syst)
            sigma = self.sigmas[row["file"]] = (datum.v2 - v2) / error
            mark = Mark(row, error, sigma, moment(row))
            self._kinds.setdefault(self._kind(datum), []).append(mark)

    def visibility(self, caption: str) -> Markup:
        """V² against baseline."""
        series = self._series(lambda x: [(x.row["baseline_m"], x.row["v2"], x.error, x.words)])
        scale = "log" if needs_log_scale(self._points.v2) else "linear"
        curves = [self._curve(band) for band in self._bands]
        return figure(Chart(_BASELINE, "V²", series, curves, y_scale=scale), caption)

    def residuals(self) -> list[Markup]:
        """Against time, and against baseline."""
        sound = [abs(self.sigmas[each.source]) for each in self._data if not each.flagged]
        most = max([_SHOWN_SIGMAS, *sound]) if sound else math.inf
        by_time = self._series(lambda x: [(x.row["mjd"], x.sigma, 0, x.words)])
        by_baseline = self._series(lambda x: [(x.row["baseline_m"], x.sigma, 0, x.words)])
        chart = Chart(_BASELINE, "Residual (σ)", by_baseline, level=0, y_shown=(-3, 3), y_most=most)
        charts = (chart._replace(x_label="Time", series=by_time, x_scale="time"), chart)
        captions = (
            "V² less the disk, in units of each point's total error. An arrow is off the scale.",
            "The same against baseline. A trend suggests that the star is no such disk.",
        )
        return list(map(figure, charts, captions))

    def coverage(self) -> Markup:
        """Nothing if no point has u and v."""

        def mirrored(mark: Mark) -> list[Point]:
            u, v = number(mark.row, "u_m"), number(mark.row, "v_m")
            if u is None or v is None:
                return []
            return [(sign * u, sign * v, 0, mark.words) for sign in (1, -1)]

        chart = Chart("u (m), east to the left", "v (m)", self._series(mirrored), x_scale="sky")
        return figure(chart, "The uv coverage: each projected baseline and its opposite.")

    def _kind(self, datum: Datum) -> tuple[int, str, int, bool]:
        """Its place in the legend, its label, its style and whether it is hollow."""
        if datum.source in self._outliers:
            return 0, "outlier, in the fit", RED, False
        if datum.flagged and "flagged_points" in self._fit.flags:
            return 2, "flagged, in the fit", ORANGE, True
        if datum.flagged:
            return 2, "flagged, left out", ORANGE, True
        band = datum.row["band"]
        style = BLUE if band == self._bands[-1] else GREEN
        return 1, "measured" + f" in {band}" * (len(self._bands) > 1), style, False

    def _series(self, place: Callable[[Mark], list[Point]]) -> list[PointSet]:
        return [
            PointSet(label, style, [point for mark in marks for point in place(mark)], hollow)
            for (_, label, style, hollow), marks in sorted(self._kinds.items())
        ]

    def _curve(self, band: str) -> Curve:
        size_mas, lengths = self._fit.diameter_mas, self._points.baseline_m
        own = next(at for at, each in enumerate(self._data) if each.row["band"] == band)
        along = np.linspace(0.002, 1.05, _CURVE_POINTS) * lengths.max()
        points = self._points.at(np.full(_CURVE_POINTS, own))._replace(baseline_m=along)
        v2 = DiskModel(points, limit_mas=size_mas).v2(size_mas)
        line = [(x, y, 0.0, "") for x, y in zip(along.tolist(), v2.tolist(), strict=True)]
        label = "uniform disk" + f" in {band}" * (len(self._bands) > 1)
        return Curve(label, BLACK if band == self._bands[-1] else GREY, [line])
