"""The ratio of two normal variables to second order, as in the paper's last appendix."""

import math
from typing import NamedTuple


class WithErrors(NamedTuple):
    """A value with its statistical and its systematic error."""

    value: float
    err_stat: float = 0.0
    err_syst: float = 0.0


def ratio(x: WithErrors, y: WithErrors) -> WithErrors:
    """x / y. Each error of y has to be small beside y."""
    plain = x.value / y.value
    stat, syst = y.err_stat / y.value, y.err_syst / y.value
    return WithErrors(
        plain * (1 + stat**2 + syst**2),
        math.hypot(x.err_stat / y.value, plain * stat * math.sqrt(1 - stat**2)),
        math.hypot(x.err_syst / y.value, plain * syst * math.sqrt(1 - syst**2)),
    )


def denominator_response(y: WithErrors) -> tuple[float, float]:
    """Relative change of `ratio` for a unit statistical and a unit systematic change of y."""
    stat, syst = y.err_stat / y.value, y.err_syst / y.value
    scale = -1 / (y.value * (1 + stat**2 + syst**2))
    return scale * math.sqrt(1 - stat**2), scale * math.sqrt(1 - syst**2)
