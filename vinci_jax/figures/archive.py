"""Figures of many observations: the transfer function, κ and the rejections through time."""

import numpy as np
from matplotlib.figure import Figure

from vinci_jax.figures import style
from vinci_jax.figures.chart import Chart
from vinci_jax.figures.style import Observations, values
from vinci_jax.figures.time_charts import is_joint, kappa_chart, transfer_chart, with_kappa
from vinci_jax.schema.columns import REJECTION_WORDS, Row, rejection_column
from vinci_jax.schema.status import Rejection


@style.own_settings()
def transfer_history(observations: Observations) -> Figure:
    """T² of every calibrator observation, and the joint solution's curve if there is one."""
    rows = style.as_rows(observations)
    joint = is_joint(rows)
    shown = rows if joint else [row for row in rows if row["role"] == "calibrator"]
    return _transfer_figure(shown, joint, "Transfer function", "Date (UTC)")


@style.own_settings()
def kappa_history(observations: Observations) -> Figure:
    """The four elements of κ of every observation that gave a μ²."""
    rows = style.as_rows(observations)
    chart = kappa_chart([[row] for row in with_kappa(rows)])
    figure = _time_figure(chart, rows, "κ matrix", "Date (UTC)", "No κ was measured")
    figure.axes[0].set_ylim(0, None)
    return figure


@style.own_settings()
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


@style.own_settings()
def night_transfer(observations: Observations, night: str) -> Figure:
    """One night's T² by calibrator, and the value adopted for each target or the joint curve."""
    rows = [row for row in style.as_rows(observations) if row["night"] == night]
    return _transfer_figure(rows, is_joint(rows), f"Night of {night}", "Time (UTC)")


def _transfer_figure(rows: list[Row], joint: bool, title: str, time_label: str) -> Figure:
    chart = transfer_chart(rows, joint)
    return _time_figure(chart, rows, title, time_label, "No calibrator was measured")


def _time_figure(
    chart: Chart, rows: list[Row], title: str, time_label: str, if_empty: str
) -> Figure:
    figure, (axes,) = style.new_figure()
    style.draw(axes, chart)
    if not chart.series:
        style.nothing(axes, if_empty)
    axes.set_title(title)
    style.time_axis(axes, values(rows, "mjd"), time_label)
    style.legend(axes)
    return figure
