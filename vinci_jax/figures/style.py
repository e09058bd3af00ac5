"""What the Matplotlib figures have in common, and how they draw a chart."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import dates, rc_context, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vinci_jax.base.dates import MJD_ZERO
from vinci_jax.figures.chart import COLOURS as COLOURS
from vinci_jax.figures.chart import Chart
from vinci_jax.schema.columns import Row

BLUE, RED, *_, BLACK, GREY = COLOURS
MARKERS = "osD^v<>o"
WAVENUMBER = "Wavenumber (cm$^{-1}$)"
OPD = "OPD (µm)"
_MANY_POINTS = 100
"""From this count on, a chart has small markers."""

Observations = Iterable[Any]
"""The table ``Results.observations``, or its rows as dictionaries."""


@contextmanager
def own_settings() -> Iterator[None]:
    """Matplotlib's defaults in place of the user's. It decorates whatever makes a figure."""
    with rc_context({key: rcParamsDefault[key] for key in rcParamsDefault if key != "backend"}):
        yield


class OwnFigure(Figure):
    """Matplotlib reads its settings again when it draws and saves, long after a figure is made."""

    @own_settings()
    def draw(self, renderer: Any) -> None:
        super().draw(renderer)

    @own_settings()
    def savefig(self, *arguments: Any, **options: Any) -> None:
        super().savefig(*arguments, **options)


def marked(title: str, simulated: Sequence[bool]) -> str:
    """Add to a title whether all of the data are simulated, or some."""
    if not any(simulated):
        return title
    return f"{title} ({'' if all(simulated) else 'partly '}simulated data)"


def new_figure(
    rows: int = 1, height: float = 3.6, sharex: bool = True, **options: Any
) -> tuple[Figure, list[Axes]]:
    """Panels above each other, usually with one horizontal axis."""
    figure = OwnFigure(figsize=(7.2, height), dpi=110, layout="constrained")
    axes = list(figure.subplots(rows, squeeze=False, sharex=sharex, **options)[:, 0])
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(color="0.92", linewidth=0.6)
        each.set_axisbelow(True)
    return figure, axes


def draw(axes: Axes, chart: Chart) -> None:
    """Draw a chart's points and curves. The caller sets the limits and adds the legend."""
    x_zero = dates.date2num(MJD_ZERO) if chart.x_scale == "time" else 0
    size = 4.5 if sum(len(each.points) for each in chart.series) < _MANY_POINTS else 2
    for rank, series in enumerate(chart.series):
        x, y, error = np.array([point[:3] for point in series.points], float).T
        axes.errorbar(
            x + x_zero,
            y,
            error if error.any() else None,
            fmt="o" if series.hollow else MARKERS[series.style],
            color=COLOURS[series.style],
            mfc="white" if series.hollow else None,
            ms=size,
            elinewidth=size / 5,
            label=literal(series.label, 48) if series.label else None,
            zorder=2.5 if rank == 0 else 2,
        )
    for curve in chart.curves:
        # A point of NaN ends each piece, so that no line joins it to the next.
        points = [at[:3] for piece in curve.pieces for at in (*piece, (np.nan,) * 3)]
        x, y, error = np.array(points, float).T
        colour = COLOURS[curve.style]
        axes.plot(x + x_zero, y, color=colour, linewidth=1, label=curve.label, zorder=3)
        if (error > 0).any():
            axes.fill_between(x + x_zero, y - error, y + error, color=colour, alpha=0.15, lw=0)
    if chart.level is not None:
        axes.axhline(chart.level, color=BLACK, linewidth=1)
    axes.set(xlabel=chart.x_label, ylabel=chart.y_label, yscale=chart.y_scale)


def legend(axes: Axes) -> None:
    """Put the legend beside the panel, where it can hide no point."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")


def literal(text: str | None, length: int = 28) -> str:
    """A name from a header, which Matplotlib must not take for a formula or a hidden label."""
    name = "".join(filter(str.isprintable, text or "unnamed"))[:length]
    return name.replace("$", r"\$").lstrip("_")


def as_rows(observations: Observations) -> list[Row]:
    """The rows as dictionaries, with ``None`` where masked."""
    if names := getattr(observations, "colnames", None):
        columns = [observations[name].tolist() for name in names]  # type: ignore[index]
        # A user's table may have columns of its own.
        return [(dict(zip(names, values, strict=True))) for values in zip(*columns, strict=True)]
    return list(observations)


def values(rows: Iterable[Row], name: str) -> np.ndarray:
    """A column, with NaN where masked."""
    return np.array([row.get(name) for row in rows], float)


def time_axis(axes: Axes, mjd: np.ndarray, label: str) -> None:
    """Label the horizontal axis with dates, and cover ``mjd`` with ten minutes to spare or more."""
    if np.isfinite(mjd).any():
        first, last = np.array([np.nanmin(mjd), np.nanmax(mjd)]) + dates.date2num(MJD_ZERO)
        margin = max(0.04 * (last - first), 10 / 1440)
        axes.set_xlim(first - margin, last + margin)
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    axes.set_xlabel(label)


def nothing(axes: Axes, message: str) -> None:
    """Say why a panel is empty."""
    axes.text(0.5, 0.5, message, transform=axes.transAxes, ha="center", color="0.4")
    axes.set_yticks([])
