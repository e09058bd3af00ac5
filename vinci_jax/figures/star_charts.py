"""The charts of a fitted star and its model, which the figures and the report share."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from vinci_jax.figures.chart import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    Chart,
    Curve,
    Point,
    PointSet,
)
from vinci_jax.fitting.disk_fitter import DiskModel
from vinci_jax.fitting.models import DISK, MODELS
from vinci_jax.fitting.points import Points
from vinci_jax.fitting.profiles import UNIFORM, Profile
from vinci_jax.fitting.result import DiameterFit
from vinci_jax.fitting.samples import Array, Samples

_LOG_BELOW_V2 = 0.03
"""If a tenth of the points are lower than this, a linear axis would hide them."""
_UM_PER_CM = 1e4
Prediction = Callable[[Points], np.ndarray]
"""A model's V² at any points."""

_DIAMETER = "Diameter (mas)"
_SIZE_SAMPLES = 181
_STRETCH = 1e-4
_VAGUEST_SIZE = 0.25
"""A point whose diameter has a larger relative error lies near a null, or is hardly resolved."""
_SOURCE_STYLES = (BLUE, GREEN, PINK, ORANGE, SKY)
_SOURCE_LENGTH = 24
"""The characters of a source's path that a legend has room for."""
_CANDIDATE_STYLES = (GREEN, PINK, SKY, ORANGE, GREY)


class PointKind(NamedTuple):
    """An entry of the legend. The first in order is drawn on top."""

    order: int
    label: str
    style: int
    hollow: bool = False


OUTLIER, MEASURED = PointKind(0, "outlier", RED), PointKind(1, "measured", BLUE)


def usual_kind(simulated: bool) -> PointKind:
    """That of the points about which there is no doubt."""
    return MEASURED._replace(label="simulated") if simulated else MEASURED


def source_kinds(origins: Sequence[str], simulated: Sequence[bool]) -> list[PointKind]:
    """Give each point the symbol of its file or folder, and tell simulated points from the rest.

    With one source, or more than there are symbols, the sources are not named.
    """
    sources = list(zip(origins, simulated, strict=True))
    if len(set(origins)) == 1 or len(set(sources)) > len(_SOURCE_STYLES):
        sources = [("", is_simulated) for is_simulated in simulated]
    kinds = {}
    for rank, (origin, is_simulated) in enumerate(dict.fromkeys(sources)):
        label = origin if len(origin) <= _SOURCE_LENGTH else f"…{origin[-_SOURCE_LENGTH:]}"
        label = label + " (simulated)" * is_simulated if origin else usual_kind(is_simulated).label
        kinds[origin, is_simulated] = PointKind(MEASURED.order + rank, label, _SOURCE_STYLES[rank])
    return [kinds[source] for source in sources]


def disk_at(diameter_mas: float, profile: Profile = UNIFORM) -> Prediction:
    """``profile`` serves the points that have none of their own."""
    return lambda points: DiskModel(points, profile, limit_mas=diameter_mas).v2(diameter_mas)


class DiskCharts:
    """One star's V² against a model. ``errors``, ``kinds`` and ``names`` have one item a point."""

    def __init__(
        self,
        points: Points,
        errors: np.ndarray,
        kinds: Sequence[PointKind],
        names: Sequence[str],
        model_v2: Prediction,
        *,
        by_frequency: bool = False,
    ) -> None:
        self.points, self.errors, self._kinds, self._names = points, errors, kinds, names
        self._model_v2 = model_v2
        self._x_label = "Spatial frequency (Mλ)" if by_frequency else "Projected baseline (m)"
        per_um = points.wavenumber_per_cm / _UM_PER_CM
        self._x_per_m = per_um if by_frequency else np.ones_like(per_um)
        self._x = points.baseline_m * self._x_per_m
        self.sigmas = (points.v2 - self._model_v2(points)) / errors
        """Each point's residual, in units of its error."""

    def curve(
        self, index: int, label: str, style: int, n_samples: int, other: Prediction | None = None
    ) -> Curve:
        """The model or another, in the band of the point at ``index``, to past the last point."""
        x = np.linspace(0.002, 1.05, n_samples) * self._x.max()
        baseline_m = x / self._x_per_m[index]
        samples = self.points.at(np.full(n_samples, index))._replace(baseline_m=baseline_m)
        line = zip(x.tolist(), (other or self._model_v2)(samples).tolist(), strict=True)
        return Curve(label, style, [[(*place, 0.0, "") for place in line]])

    def visibility(self, curves: Sequence[Curve]) -> Chart:
        """V² with its errors, on a logarithmic axis if many points are near a null.

        Without curves, the model is drawn at each point.
        """
        v2 = self.points.v2
        near_null = np.median(v2) > 0 and np.quantile(v2, 0.1) < _LOG_BELOW_V2
        series = self.series(self._x, v2, self.errors)
        if not curves:
            places = zip(self._x.tolist(), (v2 - self.sigmas * self.errors).tolist(), strict=True)
            series.append(PointSet("model", BLACK, [(*x, 0.0, "") for x in places], hollow=True))
        return Chart(self._x_label, "V²", series, curves, y_scale="log" if near_null else "linear")

    def residuals(self, mjd: np.ndarray | None = None) -> Chart:
        """On the same horizontal axis as V², or against the times given."""
        series = self.series(self._x if mjd is None else mjd, self.sigmas)
        chart = Chart(self._x_label, "Residual (σ)", series, level=0, y_shown=(-3, 3))
        return chart if mjd is None else chart._replace(x_label="Time", x_scale="time")

    def series(
        self, x: np.ndarray, y: np.ndarray, errors: np.ndarray | None = None
    ) -> list[PointSet]:
        """Any two quantities of the points, with a series for each kind of point."""
        bars = np.zeros(len(x)) if errors is None else errors
        points: Iterable[Point] = zip(
            x.tolist(), y.tolist(), bars.tolist(), self._names, strict=True
        )
        by_kind = defaultdict(list)
        for kind, point in zip(self._kinds, points, strict=True):
            by_kind[kind].append(point)
        return [PointSet(x.label, x.style, by_kind[x], x.hollow) for x in sorted(by_kind)]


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


def candidate_diameters(fit: DiameterFit) -> list[float]:
    """Return the best few diameters of an ambiguous disk, smallest first; for other fits, none."""
    if "ambiguous" not in fit.flags or not fit.other_minima or fit.upper_limit_mas is not None:
        return []
    sizes = [fit.diameter_mas, *(size for size, _ in fit.other_minima)]
    return sorted(sizes[: len(_CANDIDATE_STYLES)])


def model_curves(
    fit: DiameterFit, charts: DiskCharts, index: int, label: str, n_samples: int
) -> list[Curve]:
    """Return the model's curves in the band of the point at ``index``.

    An ambiguous disk has one for each diameter. A user's own model may be no curve, and has none.
    """
    if candidates := candidate_diameters(fit):
        return [
            charts.curve(index, f"{size:.2f} mas", style, n_samples, disk_at(size, fit.profile))
            for size, style in zip(candidates, _CANDIDATE_STYLES, strict=False)
        ]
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
    sure: list[Point] = []
    ambiguous: list[Point] = []
    for fit in fits:
        value, stat, syst, *_ = fit.parameters[name]
        point = float(times[fit.night]), value, math.hypot(stat, syst), fit.night or ""
        (ambiguous if "ambiguous" in fit.flags else sure).append(point)
    series = PointSet("", BLUE, sure), PointSet("ambiguous", ORANGE, ambiguous, hollow=True)
    label = _DIAMETER if name == "diameter_mas" else name
    return Chart("Time", label, [each for each in series if each.points], x_scale="time")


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
