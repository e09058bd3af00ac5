"""Figures of many observations: the transfer function, κ and the rejections through time."""

from collections import Counter
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from vinci_jax.base.columns import KAPPA_ELEMENTS, REJECTION_WORDS, rejection_column
from vinci_jax.base.rejection import Rejection
from vinci_jax.base.rows import Row, cell
from vinci_jax.figures import style
from vinci_jax.figures.style import Observations, moments, values

_MOST_LABELS = 7


def transfer_history(observations: Observations) -> Figure:
    """T² of every calibrator observation, by set-up."""
    rows = style.as_rows(observations)
    figure, (axes,) = style.new_figure()
    measured = _calibrators(rows)
    for colour, (name, members) in zip(style.COLOURS, _groups(measured, "setup"), strict=False):
        size = _marker_size(measured)
        axes.plot(moments(members), values(members, "t2"), "o", ms=size, color=colour, label=name)
    if not measured:
        style.nothing(axes, "No calibrator was measured")
    axes.set(ylabel="Transfer function T²", title="Transfer function")
    style.span_times(axes, moments(rows))
    style.time_axis(axes)
    style.legend(axes)
    return figure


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
    """One night's T² by calibrator, and the value adopted for each target."""
    rows = [row for row in style.as_rows(observations) if row["night"] == night]
    figure, (axes,) = style.new_figure()
    groups = _groups(
        [row | {"star": row.get("star") or row["target"]} for row in _calibrators(rows)], "star"
    )
    for colour, marker, (name, members) in zip(style.COLOURS, cycle(style.MARKERS), groups):
        t2, error = values(members, "t2"), values(members, "t2_err_stat")
        axes.errorbar(moments(members), t2, error, fmt=marker, color=colour, ms=5, label=name)
    targets = [row for row in rows if row["role"] != "calibrator" and row["t2"] is not None]
    if targets:
        half = np.nan_to_num(values(targets, "duration_s"), nan=240) / 2 / 86400
        times, t2, stat = moments(targets), values(targets, "t2"), values(targets, "t2_err_stat")
        total = np.hypot(stat, values(targets, "t2_err_syst"))
        for error, shade, label in (
            (total, "0.87", "adopted ± total"),
            (stat, "0.7", "adopted ± stat"),
        ):
            bars = axes.bar(times, 2 * error, 2 * half, t2 - error, color=shade, label=label)
            for bar in bars:
                bar.sticky_edges.y.clear()
        axes.hlines(t2, times - half, times + half, color=style.BLACK, label="adopted for a target")
    if not groups:
        style.nothing(axes, "No calibrator was measured")
    axes.set(ylabel="Transfer function T²", title=f"Night of {night}")
    style.span_times(axes, moments(rows))
    style.time_axis(axes, "Time (UTC)")
    style.legend(axes)
    return figure


def _calibrators(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row["role"] == "calibrator" and row["t2"] is not None]


def _groups(rows: list[Row], column: str) -> list[tuple[str, list[Row]]]:
    """The commonest values by name, then all the others together."""
    common = [
        name for name, _ in Counter(cell(row, column) for row in rows).most_common(_MOST_LABELS)
    ]
    groups = [
        (style.literal(name), [row for row in rows if cell(row, column) == name]) for name in common
    ]
    others = [row for row in rows if cell(row, column) not in common]
    return [*groups, ("others", others)] if others else groups


def _marker_size(rows: list[Row]) -> float:
    return 5 if len(rows) < 100 else 2
