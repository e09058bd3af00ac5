"""V² against baseline, with the fitted disk and the residuals."""

import numpy as np
from matplotlib.figure import Figure

from vinci_jax.config import Config
from vinci_jax.figures import style
from vinci_jax.figures.chart import BLACK
from vinci_jax.figures.disk_charts import MEASURED, OUTLIER, DiskCharts
from vinci_jax.fitting.covariance import total_errors
from vinci_jax.fitting.diameter import DiameterFit, diameter_text
from vinci_jax.fitting.fit import fit_star
from vinci_jax.fitting.points import Points
from vinci_jax.fitting.profiles import UNIFORM, Profile
from vinci_jax.fitting.selection import data_of, measured_stars, stars_of

_CURVE_SAMPLES = 400


def visibility_curve(
    observations: style.Observations, target: str, config: Config | None = None
) -> Figure:
    """One star's V², with the broadband uniform disk that fits them."""
    config = config or Config()
    (star,) = measured_stars(stars_of(style.as_rows(observations), config), target)
    return fit_figure(*fit_star(star.name, data_of(star, config)), UNIFORM)


def fit_figure(fit: DiameterFit, points: Points, profile: Profile) -> Figure:
    """Points of several wavelengths are placed by their spatial frequency."""
    outliers, n_points = {each.place for each in fit.outliers}, len(points.v2)
    charts = DiskCharts(
        points,
        total_errors(points),
        [OUTLIER if index in outliers else MEASURED for index in range(n_points)],
        [""] * n_points,
        fit.diameter_mas,
        profile=profile,
        by_frequency=bool(np.ptp(points.wavenumber_per_cm) > 0),
    )
    # The curve is for the commonest shape of band, at one of the wavenumbers that have it.
    typical = int(np.argmax(points.shape_index == np.bincount(points.shape_index).argmax()))
    chart = charts.visibility([charts.curve(typical, f"disk ({profile})", BLACK, _CURVE_SAMPLES)])

    figure, (top, bottom) = style.new_figure(2, height=4.8, height_ratios=(3, 1))
    style.draw(top, chart)
    if chart.y_scale == "log":
        top.set_ylim(max(0.3 * points.v2[points.v2 > 0].min(), 1e-5), 1.5)
    top.set(xlabel="", title=f"{style.literal(fit.target)}: {diameter_text(fit)} mas")
    style.legend(top)
    style.draw(bottom, charts.residuals())
    limit = max(3, 1.15 * np.abs(charts.sigmas).max())
    bottom.set(xlim=(0, None), ylim=(-limit, limit))
    figure.align_ylabels()
    return figure
