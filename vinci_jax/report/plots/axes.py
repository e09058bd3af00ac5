"""An axis: its limits, and where its ticks go.

Matplotlib's locators are not used: importing them alone would add over 10% to a small report.
"""

import math
from collections.abc import Sequence
from datetime import datetime
from statistics import median
from typing import NamedTuple

from vinci_jax.base.dates import mjd_of, time_of

_MOST_TICKS, _MOST_DATES = 7, 6
_MARGIN = 0.06
"""The share of the data's span that is left empty at each end."""
_MINUTE_STEPS = (5, 10, 20, 30, 60, 120, 180, 360, 720)
_DAY_STEPS = (1, 2, 5, 10, 20)
_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 2400, 6000, 12000)
_LEAST_SPAN_DAYS = 20 / 1440
_CALENDAR_MJD = (-600_000, 2_900_000)
"""About the range of dates that `datetime` can hold."""
_SHORT_MONTH_DAYS = 26
"""Less than any month, so that rounding never gives too many ticks."""


class Axis(NamedTuple):
    """On a logarithmic axis, the limits and the ticks' places are powers of ten."""

    low: float
    high: float
    ticks: list[tuple[float, str]]
    unit: str = ""
    """What is added to the axis's label, in brackets."""


def error_bar_range(values: Sequence[float], errors: Sequence[float]) -> tuple[float, float]:
    """What the error bars cover. One huge bar is cut short, or it would squeeze all the points."""
    longest_bar = max(max(values) - min(values), 3 * median(errors))
    cut = [error if error < longest_bar else longest_bar for error in errors]
    return (
        min([value - error for value, error in zip(values, cut, strict=True)]),
        max([value + error for value, error in zip(values, cut, strict=True)]),
    )


def linear_axis(low: float, high: float) -> Axis:
    """An axis with a margin, and ticks at multiples of 1, 2 or 5."""
    size = max(abs(low), abs(high))
    margin = _MARGIN * (high - low if high - low > 1e-6 * size > 1e-300 else size or 1.0)
    low, high = low - margin, high + margin
    power = math.floor(math.log10((high - low) / _MOST_TICKS))
    factor = next(x for x in (1, 2, 5, 10, 20) if (high - low) / 10.0**power <= x * _MOST_TICKS)
    step, digits = factor * 10.0**power, max(0, -power if factor < 10 else -power - 1)
    pattern = f".{digits}f" if digits < 8 and size < 1e7 else ".3g"
    ticks = [(at, format(at, pattern).replace("-", "−", 1)) for at in _multiples(low, high, step)]
    return Axis(low, high, ticks)


def log_axis(low: float, high: float) -> Axis:
    """An axis for positive limits, which spans a factor of ten at least."""
    high = math.log10(high) + 0.1
    low = min(math.log10(low) - 0.1, high - 1)
    factors = (1, 2, 5) if high - low < 2 else (1,)
    powers = _multiples(low - 1, high, math.ceil((high - low) / _MOST_TICKS))
    ticks = [
        (power + math.log10(factor), f"{factor * 10.0**power:g}")
        for power in powers
        for factor in factors
    ]
    return Axis(low, high, [tick for tick in ticks if low <= tick[0] <= high])


def time_axis(low: float, high: float) -> Axis:
    """An axis of MJD, with ticks in hours, days, months or years."""
    if low < _CALENDAR_MJD[0] / 2 or high > _CALENDAR_MJD[1] / 2:
        return linear_axis(low, high)._replace(unit="MJD")
    margin = max(_MARGIN * (high - low), (_LEAST_SPAN_DAYS - (high - low)) / 2)
    low, high = low - margin, high + margin
    least_step_days = (high - low) / _MOST_DATES
    if minutes := next((each for each in _MINUTE_STEPS if each >= 1440 * least_step_days), None):
        places = _multiples(1440 * low, 1440 * high, minutes)
        ticks = [(at / 1440, "{:02}:{:02}".format(*divmod(int(at) % 1440, 60))) for at in places]
        if high - low > 1:
            ticks = [(at, text if at % 1 else f"{time_of(at):%m-%d}") for at, text in ticks]
        return Axis(low, high, ticks, f"UTC, from {time_of(ticks[0][0]):%Y-%m-%d}")
    if days := next((each for each in _DAY_STEPS if each >= least_step_days), None):
        ticks = [(at, f"{time_of(at):%m-%d}") for at in _multiples(low, high, days)]
        return Axis(low, high, ticks, f"UTC, from {time_of(ticks[0][0]):%Y-%m-%d}")
    months = next(each for each in _MONTH_STEPS if each >= least_step_days / _SHORT_MONTH_DAYS)
    first, last = (12 * each.year + each.month - 1 for each in map(time_of, (low, high)))
    starts = [
        datetime(int(at) // 12, int(at) % 12 + 1, 1) for at in _multiples(first + 1, last, months)
    ]
    pattern = "%Y-%m" if months < 12 else "%Y"
    return Axis(low, high, [(mjd_of(each), format(each, pattern)) for each in starts], "UTC")


def _multiples(low: float, high: float, step: float) -> list[float]:
    return [rank * step for rank in range(math.ceil(low / step), math.floor(high / step) + 1)]
