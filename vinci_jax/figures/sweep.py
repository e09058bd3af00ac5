"""Bias and scatter against a threshold."""

from collections.abc import Sequence

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from vinci_jax.figures import style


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
