"""Figures of many observations: the transfer function, κ and the rejections through time."""

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from vinci_jax.base.columns import KAPPA_ELEMENTS, REJECTION_WORDS, rejection_column
from vinci_jax.base.dates import MJD_ZERO
from vinci_jax.base.rejection import Rejection
from vinci_jax.base.rows import Row
from vinci_jax.figures import style
from vinci_jax.figures.style import Observations, moments, values
from vinci_jax.figures.time_charts import is_joint, transfer_chart


def transfer_history(observations: Observations) -> Figure:
    """T² of every calibrator observation, and the joint solution's curve if there is one."""
    rows = style.as_rows(observations)
    joint = is_joint(rows)
    shown = rows if joint else [row for row in rows if row["role"] == "calibrator"]
    return _transfer_figure(shown, joint, "Transfer function", "Date (UTC)")


def kappa_history(observations: Observations) -> Figure:
    """The four elements of κ of every observation that gave a μ²."""
    rows = style.as_rows(observations)
    measured = [row for row in rows if row["mu2"] is not None and row["kappa_1a"] is not None]
    figure, (axes,) = style.new_figure()
    for colour, name in zip(style.COLOURS, KAPPA_ELEMENTS if measured else (), strict=False):
        label, size = rf"$\kappa_{{{name.upper()}}}$", _marker_size(measured)
        kappa = values(measured, f"kappa_{name}")
        axes.plot(moments(measured), kappa, "o", ms=size, color=colour, label=label)
    if not measured:
        style.nothing(axes, "No κ was measured")
    axes.set(ylabel="Output over photometry", title="κ matrix", ylim=(0, None))
    style.span_times(axes, moments(rows))
    style.time_axis(axes)
    style.legend(axes)
    return figure


def rejection_rates(observations: Observations) -> Figure:
    """The share of all scans lost to each reason."""
    rows = [row for row in style.as_rows(observations) if row["n_scans"]]
    figure, (axes,) = style.new_figure()
    total = sum(row["n_scans"] for row in rows)
    lost = [np.nansum(values(rows, rejection_column(reason))) for reason in Rejection]
    shares = 100 * np.array(lost) / max(total, 1)
    bars = axes.barh([REJECTION_WORDS[reason] for reason in Rejection], shares, color=style.BLUE)
    axes.bar_label(bars, fmt="%.1f", padding=3, fontsize="small")
    axes.invert_yaxis()
    axes.set(xlabel="Scans rejected (%)", xlim=(0, 1.15 * shares.max() or 1))
    axes.set_title(f"Rejections: {shares.sum():.1f}% of {total:,} scans")
    return figure


def night_transfer(observations: Observations, night: str) -> Figure:
    """One night's T² by calibrator, and the value adopted for each target or the joint curve."""
    rows = [row for row in style.as_rows(observations) if row["night"] == night]
    return _transfer_figure(rows, is_joint(rows), f"Night of {night}", "Time (UTC)")


def _transfer_figure(rows: list[Row], joint: bool, title: str, time_label: str) -> Figure:
    chart, origin = transfer_chart(rows, joint), dates.date2num(MJD_ZERO)
    figure, (axes,) = style.new_figure()
    size = _marker_size(rows)
    for series in chart.series:
        mjd, t2, error = np.array([point[:3] for point in series.points], float).T
        axes.errorbar(
            mjd + origin,
            t2,
            error,
            fmt="o" if series.hollow else style.MARKERS[series.style],
            color=style.COLOURS[series.style],
            mfc="white" if series.hollow else None,
            ms=size,
            elinewidth=size / 5,
            label=style.literal(series.label, 48),
        )
    for curve in chart.curves:
        # A gap parts the nights and set-ups.
        points = [at[:3] for piece in curve.pieces for at in (*piece, (np.nan,) * 3)]
        mjd, t2, error = np.array(points, float).T
        colour = style.COLOURS[curve.style]
        axes.plot(mjd + origin, t2, color=colour, linewidth=1, label=curve.label)
        axes.fill_between(mjd + origin, t2 - error, t2 + error, color=colour, alpha=0.15, lw=0)
    if not chart.series:
        style.nothing(axes, "No calibrator was measured")
    axes.set(ylabel=chart.y_label, title=title)
    style.span_times(axes, moments(rows))
    style.time_axis(axes, time_label)
    style.legend(axes)
    return figure


def _marker_size(rows: list[Row]) -> float:
    return 5 if len(rows) < 100 else 2
