"""Figures of studies: two selections, injected fringes, and a sweep of a threshold."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from vinci_jax.figures import style
from vinci_jax.schema.columns import Row


@style.own_settings()
def comparison_figure(
    names: Sequence[str],
    rows: Sequence[list[Row]],
    trends: Sequence[np.ndarray],
    true_mu2: np.ndarray,
    metric: str,
) -> Figure:
    """Error bars, departures, and the dependence on a metric."""
    figure = style.OwnFigure(figsize=(11, 3.7), dpi=110, layout="constrained")
    errors, departures, dependence = figure.subplots(1, 3)
    labels = [style.literal(name) for name in names]
    mu2 = [style.values(each, "mu2") for each in rows]
    percent = [
        100 * style.values(each, "mu2_err") / np.abs(m) for each, m in zip(rows, mu2, strict=True)
    ]
    top = 1.05 * max(each.max() for each in percent)
    errors.plot([0, top], [0, top], color=style.GREY, linewidth=1)
    errors.plot(*percent, "o", ms=3, color=style.BLACK)
    errors.set(
        xlabel=f"Error of {labels[0]} (%)", ylabel=f"Error of {labels[1]} (%)", title="Error bars"
    )

    known = true_mu2 > 0
    if known.any():
        offsets = [100 * (each[known] / true_mu2[known] - 1) for each in mu2]
        departures.set(xlabel="μ² over the truth, less 1 (%)", title="Against the truth")
    else:
        offsets = [100 * (mu2[1] / mu2[0] - 1)]
        departures.set(xlabel=f"{labels[1]} over {labels[0]}, less 1 (%)", title="Change of μ²")
    edges = np.histogram_bin_edges(np.concatenate(offsets), bins=20)
    for values, colour in zip(
        offsets, style.COLOURS if known.any() else [style.BLACK], strict=False
    ):
        departures.stairs(np.histogram(values, edges)[0], edges, color=colour, linewidth=1.5)
    departures.set_ylabel("Observations")

    for label, trend, colour in zip(labels, trends, style.COLOURS, strict=False):
        ranks = 100 * (np.arange(trend.shape[1]) + 0.5) / trend.shape[1]
        error = 100 * trend.std(axis=0) / len(trend) ** 0.5
        dependence.errorbar(
            ranks, 100 * trend.mean(axis=0), error, fmt="o-", color=colour, label=label
        )
    dependence.axhline(0, color=style.GREY, linewidth=1)
    dependence.set(
        xlabel=f"Percentile of {style.literal(metric)}", ylabel="μ² over the batch's, less 1 (%)"
    )
    dependence.set_title("Dependence on the metric")
    style.legend(dependence)
    return figure


@style.own_settings()
def bias_figure(rows: Sequence[Mapping[str, Any]]) -> Figure:
    """The bias and the null of each row of ``injection.ecsv``, against its flux."""
    figure, (axes,) = style.new_figure()

    def column(name: str) -> np.ndarray:
        return np.array([row.get(name) for row in rows], float)

    flux, mu2 = column("flux"), column("mu2_injected")
    series = {
        "bias": (column("bias"), column("bias_err"), "o", style.BLUE),
        "null": (column("null_mu2") / mu2, column("null_mu2_err") / mu2, "s", style.GREY),
    }
    title = f"The {rows[0]['estimator']} estimator on injected fringes"
    axes.set_title(style.marked(title, [bool(row.get("simulated")) for row in rows]))
    axes.set(xlabel="Flux, √(PA·PB) (ADU)", ylabel="Share of the injected μ² (%)")
    if not np.isfinite(flux).any():
        style.nothing(axes, "No observation had fringes to imitate")
        return figure
    axes.axhline(0, color=style.BLACK, linewidth=0.8)
    for label, (value, error, marker, colour) in series.items():
        axes.errorbar(flux, 100 * value, 100 * error, fmt=marker, ms=4, color=colour, label=label)
    if np.nanmax(flux) > 5 * np.nanmin(flux):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(LogFormatter())
        axes.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    style.legend(axes)
    return figure


@style.own_settings()
def sweep_figure(summary: Table, keys: Sequence[str], panels: Sequence[str]) -> Figure:
    """A panel for each measure against the first key, with a line for each value of the others."""
    figure = style.OwnFigure(figsize=(11, 3.7), dpi=110, layout="constrained")
    # The values are evenly spaced, since a threshold may be infinite.
    tried = np.unique(summary[keys[0]])
    lines = summary.group_by(list(keys[1:])).groups if keys[1:] else [summary]
    for axes, name in zip(figure.subplots(1, len(panels)), panels, strict=True):
        for line in lines:
            order = np.argsort(line[keys[0]])
            error = f"error of the {name}"
            axes.errorbar(
                np.searchsorted(tried, line[keys[0]][order]),
                line[name].filled(np.nan)[order],
                line[error].filled(np.nan)[order] if error in line.colnames else None,
                fmt="o-",
                label=", ".join(f"{style.literal(key)} = {line[key][0]:g}" for key in keys[1:]),
            )
        ticks = np.arange(len(tried))[:: -(-len(tried) // 8)]
        axes.set_xticks(ticks, [f"{each:.3g}" for each in tried[ticks]])
        axes.set(xlabel=style.literal(keys[0]), ylabel=name)
    if 1 < len(lines) <= 10:
        style.legend(figure.axes[0])
    return figure
