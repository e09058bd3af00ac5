"""Figures of one reduced batch. They need its stored scans, and no raw file."""

import numpy as np
from matplotlib.figure import Figure

from vinci_jax.config import Config
from vinci_jax.figures import style
from vinci_jax.reduction.planning import plan_for_row
from vinci_jax.reduction.result import Reduction


@style.own_settings()
def mean_spectrum(reduction: Reduction, config: Config | None = None) -> Figure:
    """Draw the weighted mean wavelet spectrum, before and after its white background is removed.

    The optimal estimator stores another background, so its figure has only the spectrum after.
    """
    scans, grid = reduction.scan_columns, plan_for_row(reduction.row, config or Config()).grid
    kept = scans["rejection"] == 0
    figure, (axes,) = style.new_figure()
    if kept.any():
        weights, per_1000 = scans["weight"][kept], 1000 / grid.cell_per_cm
        density = np.average(scans["spectrum"][kept], axis=0, weights=weights) * per_1000
        if reduction.row["estimator"] == "paper":
            white = np.average(scans["background"][kept], weights=weights)
            level = 1000 * white / (grid.inside @ grid.cell_per_cm)
            axes.axvspan(*grid.limits_per_cm, color="0.95", zorder=0, label="integrated")
            axes.plot(grid.wavenumber_per_cm, density + level, color=style.GREY, label="total")
            axes.axhline(level, color=style.RED, linestyle="--", label="background")
        label = "total minus\nbackground"
        axes.plot(grid.wavenumber_per_cm, density, color=style.BLUE, lw=2, label=label)
    else:
        style.nothing(axes, "No scan was kept")
    axes.set(xlabel=style.WAVENUMBER, ylabel="μ² per 1000 cm$^{-1}$", title="Mean wavelet spectrum")
    style.legend(axes)
    return figure


@style.own_settings()
def mu2_against_photometry(reduction: Reduction) -> Figure:
    """Each scan's μ² against its flux. A trend shows a bias of the calibration or the selection."""
    scans = reduction.scan_columns
    kept = scans["rejection"] == 0
    flux, mu2 = np.sqrt(scans["p_a"] * scans["p_b"]), scans["mu2"]
    rejected = ~kept & scans["valid"]
    figure, (axes,) = style.new_figure()
    axes.plot(flux[kept], mu2[kept], ".", ms=4, color=style.BLUE, label="kept")
    axes.plot(flux[rejected], mu2[rejected], "x", ms=4, color=style.RED, label="rejected")
    if np.isfinite(reduction.mu2):
        axes.axhline(reduction.mu2, color=style.BLACK, linestyle="--", label="mean")
        half_range = 1.5 * np.abs(mu2[kept] - reduction.mu2).max()
        axes.set_ylim(reduction.mu2 - half_range, reduction.mu2 + half_range)
    axes.set(xlabel=r"$\sqrt{P_A P_B}$ over the packet (ADU)", ylabel="μ² of a scan")
    axes.set_title("μ² against photometry")
    style.legend(axes)
    return figure


@style.own_settings()
def histogram(reduction: Reduction) -> Figure:
    """The kept scans' μ², against the normal law of the same mean and width."""
    mu2 = reduction.scan_columns["mu2"][reduction.scan_columns["rejection"] == 0]
    figure, (axes,) = style.new_figure()
    axes.set(xlabel="μ² of a scan", ylabel="Scans", title="Histogram")
    if len(mu2) < 2 or not mu2.std():
        style.nothing(axes, "Too few scans were kept")
        return figure
    counts, edges = np.histogram(mu2, bins=max(8, round(1.3 * len(mu2) ** 0.5)))
    axes.stairs(counts, edges, fill=True, color=style.BLUE, alpha=0.6, label="kept scans")
    x = np.linspace(edges[0], edges[-1], 200)
    normal = np.exp(-0.5 * ((x - mu2.mean()) / mu2.std()) ** 2) / (mu2.std() * np.sqrt(2 * np.pi))
    axes.plot(x, normal * len(mu2) * (edges[1] - edges[0]), color=style.BLACK, label="normal law")
    skewness, kurtosis = reduction.row["skewness"], reduction.row["kurtosis"]
    if skewness is not None and kurtosis is not None:
        axes.set_title(f"Histogram: skewness {skewness:+.2f}, kurtosis {kurtosis:+.2f}")
    axes.locator_params(axis="x", nbins=6)
    style.legend(axes)
    return figure
