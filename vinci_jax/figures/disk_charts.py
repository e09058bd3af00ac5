"""The charts of a fitted star, which the figures and the report share: V² and its residuals."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from vinci_jax.figures.chart import BLACK, BLUE, RED, Chart, Curve, Point, PointSet
from vinci_jax.fitting.disk_table import DiskModel
from vinci_jax.fitting.points import Points
from vinci_jax.fitting.profiles import UNIFORM, Profile

_LOG_BELOW_V2 = 0.03
"""If a tenth of the points are lower than this, a linear axis would hide them."""
_UM_PER_CM = 1e4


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


Prediction = Callable[[Points], np.ndarray]
"""A model's V² at any points."""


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
