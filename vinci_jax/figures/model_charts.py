"""What a fitted model adds to the charts of a disk: its curves, and its size by azimuth or time."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vinci_jax.figures.chart import BLACK, BLUE, GREY, Chart, Curve, PointSet
from vinci_jax.figures.disk_charts import DiskCharts, Prediction, disk_at
from vinci_jax.fitting.models import DISK, MODELS
from vinci_jax.fitting.points import Points
from vinci_jax.fitting.result import DiameterFit
from vinci_jax.fitting.samples import Array, Samples

_DIAMETER = "Diameter (mas)"
_SIZE_SAMPLES = 181
_STRETCH = 1e-4
_VAGUEST_SIZE = 0.25
"""A point whose diameter has a larger relative error lies near a null, or is hardly resolved."""


class _Sizes(Samples):
    """Samples at which a model that is a disk along each baseline gives that disk's diameter."""

    def disk(self, diameter_mas: Array) -> Array:
        return diameter_mas


class _Axis(NamedTuple):
    """The quantity that a model's size depends on."""

    label: str
    grid: np.ndarray
    of_points: np.ndarray
    size_mas: Callable[[np.ndarray], np.ndarray]
    extremes: tuple[str, str]


def model_v2(fit: DiameterFit) -> Prediction:
    """The fit's V² at any points."""
    return disk_at(fit.diameter_mas, fit.profile) if fit.function == DISK else fit.predict


def parameter_texts(fit: DiameterFit) -> dict[str, str]:
    """Each parameter with its errors. A harmonic that is held at zero is left out."""
    return {name: each.text() for name, each in fit.parameters.items() if any(each)}


def model_curves(
    fit: DiameterFit, charts: DiskCharts, index: int, label: str, n_samples: int
) -> list[Curve]:
    """In the band of the point at ``index``. A user's own model may be no curve, and has none."""
    if axis := _axis(fit, charts.points):
        sizes = axis.size_mas(axis.grid)
        ends = zip(axis.extremes, (BLACK, GREY), (sizes.max(), sizes.min()), strict=True)
        return [
            charts.curve(index, name, style, n_samples, disk_at(float(size), fit.profile))
            for name, style, size in ends
        ]
    return [charts.curve(index, label, BLACK, n_samples)] if _name(fit) else []


def size_chart(fit: DiameterFit, charts: DiskCharts) -> Chart | None:
    """The diameter against azimuth, phase or time, for a model in which it changes."""
    points = charts.points
    if fit.survey and fit.survey.nights:
        chart = nights_chart(fit.survey.nights, [points], "diameter_mas")
        return chart._replace(level=fit.diameter_mas)
    if not (axis := _axis(fit, points)):
        return None
    # V² depends on the diameter as it does on the baseline, and is nearly linear over its error.
    longer = fit.predict(points._replace(baseline_m=points.baseline_m * (1 + _STRETCH)))
    with np.errstate(all="ignore"):
        relative = charts.errors * _STRETCH / (longer - fit.predict(points))
    relative[~(np.abs(relative) < _VAGUEST_SIZE)] = np.nan
    size_mas = axis.size_mas(axis.of_points)
    series = charts.series(
        axis.of_points, size_mas * (1 + charts.sigmas * relative), size_mas * np.abs(relative)
    )
    line = zip(axis.grid.tolist(), axis.size_mas(axis.grid).tolist(), strict=True)
    curve = Curve(fit.function.name, BLACK, [[(*place, 0.0, "") for place in line]])
    return Chart(axis.label, _DIAMETER, series, [curve])


def nights_chart(fits: Sequence[DiameterFit], every: Sequence[Points], name: str) -> Chart:
    """A parameter of each night's fit, with its total error, at the time of one of the points."""
    times = {x: mjd for each in every for x, mjd in zip(each.night, each.mjd, strict=True)}
    nights = [
        (float(times[fit.night]), value, math.hypot(stat, syst), fit.night or "")
        for fit in fits
        for value, stat, syst, *_ in [fit.parameters[name]]
    ]
    label = _DIAMETER if name == "diameter_mas" else name
    return Chart("Time", label, [PointSet("", BLUE, nights)], x_scale="time")


def _name(fit: DiameterFit) -> str | None:
    """Of one of our models, which a user's function may have too."""
    return next((x for x in MODELS if MODELS[x].visibility is fit.function.visibility), None)


def _axis(fit: DiameterFit, points: Points) -> _Axis | None:
    def size_mas(angle: Array, mjd: Array) -> np.ndarray:
        at = _Sizes(np.sin(angle), np.cos(angle), None, np.ones(1), mjd, None, None)
        return fit.function.visibility(at, *fit.values)

    if _name(fit) == "ellipse":
        return _Axis(
            "Azimuth (deg, east of north)",
            np.linspace(0, 180, _SIZE_SAMPLES),
            np.degrees(np.arctan2(points.u_m, points.v_m)) % 180,
            lambda azimuth_deg: size_mas(np.radians(azimuth_deg), None),
            ("major axis", "minor axis"),
        )
    if _name(fit) == "pulsating":
        period_d, start_mjd = (fit.parameters[x].value for x in ("period_d", "maximum_mjd"))
        return _Axis(
            f"Phase (period {period_d:.6g} d)",
            np.linspace(0, 1, _SIZE_SAMPLES),
            (points.mjd - start_mjd) / period_d % 1,
            lambda phase: size_mas(0.0, start_mjd + period_d * phase),
            ("largest", "smallest"),
        )
    return None
