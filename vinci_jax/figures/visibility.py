"""V² against baseline, with the fitted model and the residuals."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from vinci_jax.config import Config
from vinci_jax.figures import style
from vinci_jax.figures.chart import log_bottom
from vinci_jax.figures.star_charts import (
    OUTLIER,
    DiskCharts,
    candidate_diameters,
    model_curves,
    model_v2,
    nights_chart,
    parameter_texts,
    size_chart,
    source_kinds,
)
from vinci_jax.fitting.covariance import total_errors
from vinci_jax.fitting.fit import fit_star
from vinci_jax.fitting.models import DISK
from vinci_jax.fitting.points import Points
from vinci_jax.fitting.result import DiameterFit, diameter_text
from vinci_jax.fitting.selection import data_of, measured_stars, stars_of

_CURVE_SAMPLES = 400
_TITLE_WIDTH = 80


@style.own_settings()
def visibility_curve(
    observations: style.Observations, target: str, config: Config | None = None
) -> Figure:
    """One star's V², with the broadband uniform disk that fits them."""
    config = config or Config()
    (star,) = measured_stars(stars_of(style.as_rows(observations), config), target)
    return fit_figure(*fit_star(star.name, data_of(star, config)))


@style.own_settings()
def fit_figure(fit: DiameterFit, points: Points) -> Figure:
    """Points of several wavelengths are placed by their spatial frequency."""
    outliers, n_points = {each.place for each in fit.outliers}, len(points.v2)
    simulated = points.simulated.tolist()
    kinds = source_kinds(points.origin.tolist(), simulated)
    charts = DiskCharts(
        points,
        total_errors(points),
        [OUTLIER if index in outliers else kind for index, kind in enumerate(kinds)],
        [""] * n_points,
        model_v2(fit),
        by_frequency=bool(np.ptp(points.wavenumber_per_cm) > 0),
    )
    # The curve is for the commonest shape of band, at one of the wavenumbers that have it.
    commonest = np.bincount(points.shape_index).argmax()
    typical, label = int(np.argmax(points.shape_index == commonest)), fit.function.name
    if fit.function.visibility is DISK.visibility:
        label += f" ({points.profiles[commonest] or fit.profile})"
    chart = charts.visibility(model_curves(fit, charts, typical, label, _CURVE_SAMPLES))

    sizes = size_chart(fit, charts)
    heights = (3, 1, 2.5) if sizes else (3, 1)
    figure, (top, bottom, *more) = style.new_figure(
        len(heights), height=1.2 * sum(heights), sharex=False, height_ratios=heights
    )
    top.sharex(bottom)
    top.tick_params(labelbottom=False)
    style.draw(top, chart)
    if chart.y_scale == "log":
        top.set_ylim(max(0.6 * log_bottom(chart), 1e-5), 1.5)
    top.set_xlabel("")
    top.set_title(_title(fit, simulated), fontsize="large" if fit.function == DISK else "medium")
    style.legend(top)
    style.draw(bottom, charts.residuals())
    limit = max(3, 1.15 * np.abs(charts.sigmas).max())
    bottom.set(xlim=(0, None), ylim=(-limit, limit))
    if sizes:
        style.draw(more[0], sizes)
        if sizes.x_scale == "time":
            style.time_axis(more[0], points.mjd, sizes.x_label)
            style.legend(more[0])
    figure.align_ylabels()
    return figure


@style.own_settings()
def nights_figure(fitted: Sequence[tuple[DiameterFit, Points]]) -> Figure:
    """One star's fits by night: a panel for each parameter that was not held."""
    fits, every = zip(*fitted, strict=True)
    names = [name for name, each in fits[0].parameters.items() if each.err_stat or each.err_syst]
    figure, panels = style.new_figure(len(names), height=1.4 + 2.2 * len(names))
    for name, axes in zip(names, panels, strict=True):
        style.draw(axes, nights_chart(fits, every, name)._replace(x_label=""))
    title = f"{style.literal(fits[0].target)}, night by night"
    panels[0].set_title(style.marked(title, [x for each in every for x in each.simulated]))
    style.legend(panels[0])
    style.time_axis(panels[-1], np.hstack([each.mjd for each in every]), "Time")
    return figure


def _title(fit: DiameterFit, simulated: Sequence[bool]) -> str:
    name = style.literal(fit.target) + (f" on {fit.night}" if fit.night else "")
    name = style.marked(name, simulated)
    if candidate_diameters(fit):
        return f"{name}: the diameter is ambiguous"
    if fit.function == DISK:
        return f"{name}: {diameter_text(fit)} mas"
    # No line may end within a parameter's text.
    texts = (f"{x} = {text}".replace(" ", "\u00a0") for x, text in parameter_texts(fit).items())
    return textwrap.fill(f"{name}: {', '.join(texts)}", _TITLE_WIDTH)
