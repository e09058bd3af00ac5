"""What came back of injected fringes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from vinci_jax.figures import style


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
    axes.set_title(style.marked(title, any(row.get("simulated") for row in rows)))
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
