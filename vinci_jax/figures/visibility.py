"""V² against baseline, with the fitted disk and the residuals."""

import numpy as np
from matplotlib.figure import Figure

from vinci_jax.config import Config
from vinci_jax.figures import style
from vinci_jax.figures.chart import needs_log_scale
from vinci_jax.fitting.diameter import DiameterFit, diameter_text
from vinci_jax.fitting.fit import fit_star
from vinci_jax.fitting.model import DiskModel
from vinci_jax.fitting.points import Points
from vinci_jax.fitting.profiles import UNIFORM, Profile
from vinci_jax.fitting.selection import data_of, measured_stars, stars_of


def visibility_curve(
    observations: style.Observations, target: str, config: Config | None = None
) -> Figure:
    """One star's V², with the broadband uniform disk that fits them."""
    config = config or Config()
    (star,) = measured_stars(stars_of(style.as_rows(observations), config), target)
    return fit_figure(*fit_star(star.name, data_of(star, config)), UNIFORM)


def fit_figure(fit: DiameterFit, points: Points, profile: Profile) -> Figure:
    """Points of several wavelengths are placed by their spatial frequency."""
    one_band = np.ptp(points.wavenumber_per_cm) == 0
    scale = np.ones_like(points.v2) if one_band else points.wavenumber_per_cm * 100 / 1e6
    x = points.baseline_m * scale
    relative = np.hstack([points.shared_stat, points.shared_syst]) * points.v2[:, None]
    error = np.sqrt(
        points.own_err**2 + (np.hstack([relative, points.shared_fixed]) ** 2).sum(axis=1)
    )
    residual = (points.v2 - DiskModel(points, profile).v2(fit.diameter_mas)) / error

    figure, (top, bottom) = style.new_figure(2, height=4.8, height_ratios=(3, 1))
    size = 4 if len(x) < 100 else 2
    top.errorbar(
        x, points.v2, error, fmt="o", ms=size, elinewidth=0.7, color=style.BLUE, label="measured"
    )
    if strays := [each.place for each in fit.outliers]:
        top.plot(
            x[strays],
            points.v2[strays],
            "o",
            ms=3 * size,
            mfc="none",
            color=style.RED,
            label="outlier",
        )
    # The curve is for the commonest shape of band, at one of the wavenumbers that have it.
    typical = int(np.argmax(points.shape_index == np.bincount(points.shape_index).argmax()))
    along = np.linspace(0.002, 1.1, 400) * x.max()
    curve = points._replace(
        baseline_m=along / scale[typical],
        wavenumber_per_cm=np.full_like(along, points.wavenumber_per_cm[typical]),
        shape_index=np.full(len(along), points.shape_index[typical]),
    )
    model = DiskModel(curve, profile, limit_mas=fit.diameter_mas).v2(fit.diameter_mas)
    top.plot(along, model, color=style.RED, linewidth=1.2, zorder=3, label=f"disk ({profile})")
    if needs_log_scale(points.v2):
        top.set_yscale("log")
        top.set_ylim(max(0.3 * points.v2[points.v2 > 0].min(), 1e-5), 1.5)
    top.set(ylabel="V²", title=f"{style.literal(fit.target)}: {diameter_text(fit)} mas")
    style.legend(top)
    bottom.axhline(0, color=style.RED, linewidth=1)
    bottom.plot(x, residual, "o", ms=size, color=style.BLUE)
    reach = max(3, 1.15 * np.abs(residual).max())
    label = "Projected baseline (m)" if one_band else "Spatial frequency (Mλ)"
    bottom.set(ylabel="Residual (σ)", xlabel=label, ylim=(-reach, reach), xlim=(0, along[-1]))
    figure.align_ylabels()
    return figure
