"""The random process that ln T² follows within a night. All logarithms are in percent."""

from typing import Any, NamedTuple

import numpy as np

PERCENT = 100.0


class Process(NamedTuple):
    """Its parameters. They are fitted as logarithms."""

    smooth_percent: Any
    smooth_hours: Any
    rough_percent: Any
    rough_hours: Any
    jitter_percent: Any
    ratio_scatter_percent: Any
    """How far a frame rate's T² departs, on one night, from its usual ratio to the others."""
    common_odds: Any
    """The variance of the drift that frame rates have in common, over that of the rest."""


PRIOR = np.log(Process(1.5, 2.0, 0.5, 3.0, 0.4, 1.0, 4.0))
PRIOR_WIDTH = np.array(Process(1.0, 0.7, 1.0, 0.7, 1.0, 1.0, 1.5))
"""Of the logarithms. The prior matters only where there are few nights."""
DRIFT = np.array(Process(1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0))
"""The logarithms that move together on a night that is more or less steady than the others."""


def covariance(logarithms: Any, hours: Any, rate: Any, xp: Any = np) -> Any:
    """Of ln T² between a night's observations, with the jitter. ``xp`` is NumPy or JAX's."""
    process = Process(*xp.exp(logarithms))
    lag = xp.abs(hours[:, None] - hours)
    smooth = process.smooth_percent**2 * xp.exp(-((lag / process.smooth_hours) ** 2) / 2)
    drift = smooth + process.rough_percent**2 * xp.exp(-lag / process.rough_hours)
    within = drift + process.ratio_scatter_percent**2
    across = drift * process.common_odds / (1 + process.common_odds)
    jitter = process.jitter_percent**2 * xp.eye(len(hours), dtype=hours.dtype)
    return xp.where(rate[:, None] == rate, within, across) + jitter
