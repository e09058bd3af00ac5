"""Nights whose T² jumps, which must not pass for variable calibrators."""

from collections.abc import Sequence

import numpy as np

from vinci_jax.calibration.drafts import Draft
from vinci_jax.calibration.grading.scatter import judge, points_by_setup, scatter


def unsteady_variance(
    drafts: Sequence[Draft], members: Sequence[np.ndarray], limit: float
) -> np.ndarray:
    """Of ln T², for each observation: its night's scatter if that is poor, and else 0.

    The diameters are yet to be solved, so a night is judged with each star at a level of its own.
    """
    variance = np.zeros(len(drafts))
    for index in members:
        for points in points_by_setup(drafts[at].row for at in index).values():
            if judge([each._replace(diameter_shift=1.0) for each in points], limit).too_large:
                variance[index] = np.maximum(variance[index], scatter(points) ** 2)
    return variance
