"""The ratio of two normal variables, and the values that relative errors are to be taken of."""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

_CONSISTENT_SIGMA = 4.0


class WithErrors(NamedTuple):
    """A value with its statistical and its systematic error."""

    value: float
    err_stat: float = 0.0
    err_syst: float = 0.0


def ratio(x: WithErrors, y: WithErrors) -> WithErrors:
    """x / y as in the paper's last appendix. Each error of y has to be small beside y."""
    plain = x.value / y.value
    stat, syst = y.err_stat / y.value, y.err_syst / y.value
    return WithErrors(
        plain * (1 + stat**2 + syst**2),
        math.hypot(x.err_stat / y.value, plain * stat * math.sqrt(1 - stat**2)),
        math.hypot(x.err_syst / y.value, plain * syst * math.sqrt(1 - syst**2)),
    )


def inverse_correction(variance: float) -> float:
    """The factor that makes 1 / y unbiased, if y has normal noise of this relative variance.

    It is Mills's ratio, as a continued fraction.
    """
    return 1 / (1 + variance / (1 + 2 * variance / (1 + 3 * variance / (1 + 4 * variance))))


def expected_values(values: Sequence[float], errors: Sequence[float]) -> list[float]:
    """The median of several measurements of one quantity, or a value's own if it contradicts that.

    A relative error that is taken of the measured value favours the values that noise pushed up.
    """
    level = median(values)
    return [
        level if abs(value - level) < _CONSISTENT_SIGMA * error else value
        for value, error in zip(values, errors, strict=True)
    ]


def denominator_response(y: WithErrors) -> tuple[float, float]:
    """Relative change of `ratio` for a unit statistical and a unit systematic change of y."""
    stat, syst = y.err_stat / y.value, y.err_syst / y.value
    scale = -1 / (y.value * (1 + stat**2 + syst**2))
    return scale * math.sqrt(1 - stat**2), scale * math.sqrt(1 - syst**2)
