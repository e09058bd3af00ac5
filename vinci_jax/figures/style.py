"""What the figures have in common."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vinci_jax.base.dates import MJD_ZERO
from vinci_jax.base.rows import Row, cell
from vinci_jax.figures.chart import COLOURS as COLOURS

BLUE, RED, *_, BLACK, GREY = COLOURS
MARKERS = "osD^v<>o"
WAVENUMBER = "Wavenumber (cm$^{-1}$)"
OPD = "OPD (µm)"

Observations = Iterable[Any]
"""The table ``Results.observations``, or its rows as dictionaries."""


def new_figure(rows: int = 1, height: float = 3.6, **options: Any) -> tuple[Figure, list[Axes]]:
    """Panels above each other, with one horizontal axis. No global state is touched."""
    figure = Figure(figsize=(7.2, height), dpi=110, layout="constrained")
    axes = list(figure.subplots(rows, squeeze=False, sharex=True, **options)[:, 0])
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(color="0.92", linewidth=0.6)
        each.set_axisbelow(True)
    return figure, axes


def legend(axes: Axes) -> None:
    """Beside the panel, where it can hide no point."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")


def literal(text: str | None, length: int = 28) -> str:
    """A name from a header, which Matplotlib must not take for a formula or a hidden label."""
    name = "".join(filter(str.isprintable, text or "unnamed"))[:length]
    return name.replace("$", r"\$").lstrip("_")


def as_rows(observations: Observations) -> list[Row]:
    """Dictionaries, with ``None`` where masked."""
    if names := getattr(observations, "colnames", None):
        columns = [observations[name].tolist() for name in names]  # type: ignore[index]
        # A user's table may have columns of its own.
        return [
            cast(Row, dict(zip(names, values, strict=True)))
            for values in zip(*columns, strict=True)
        ]
    return list(observations)


def values(rows: Iterable[Row], name: str) -> np.ndarray:
    """A column, with NaN where masked."""
    return np.array([cell(row, name) for row in rows], float)


def moments(rows: Iterable[Row]) -> np.ndarray:
    """The rows' times, as Matplotlib counts them."""
    return values(rows, "mjd") + dates.date2num(MJD_ZERO)


def time_axis(axes: Axes, label: str = "Date (UTC)") -> None:
    """Dates that never run into each other."""
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    axes.set_xlabel(label)


def span_times(axes: Axes, times: np.ndarray) -> None:
    """Show all of the times, with a margin of at least ten minutes."""
    if np.isfinite(times).any():
        first, last = np.nanmin(times), np.nanmax(times)
        margin = max(0.04 * (last - first), 10 / 1440)
        axes.set_xlim(first - margin, last + margin)


def nothing(axes: Axes, message: str) -> None:
    """Say why a panel is empty."""
    axes.text(0.5, 0.5, message, transform=axes.transAxes, ha="center", color="0.4")
    axes.set_yticks([])
