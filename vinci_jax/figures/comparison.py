"""Two selections in one figure."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from vinci_jax.base.rows import Row
from vinci_jax.figures import style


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
