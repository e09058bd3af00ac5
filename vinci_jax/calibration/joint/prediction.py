"""T² at the times of a night's targets, with its errors."""

from typing import NamedTuple

import numpy as np

from vinci_jax.calibration.joint.causes import Causes
from vinci_jax.calibration.joint.problem import JointData
from vinci_jax.calibration.joint.process import PERCENT, covariance
from vinci_jax.calibration.joint.solver import Fitted


class Prediction(NamedTuple):
    """Of ln T², as a plain logarithm. Each array has a row for each target."""

    log_t2: np.ndarray
    weights: np.ndarray
    """Of the night's calibrator observations."""
    covariance: np.ndarray
    """From the drift, the jitter and the calibrators' noise."""
    effect: np.ndarray
    """The change for 1σ of each of the `Causes`."""


class Predictor:
    """Kriging with a free mean, in float64."""

    def __init__(self, problem: JointData, fitted: Fitted, causes: Causes) -> None:
        self._problem, self._fitted, self._effect = problem, fitted, causes.effect
        self._residual, self._slope = problem.residuals(fitted.parameters)
        self._nightly = fitted.amplitudes.nightly

    def at(self, night: int, mjd: np.ndarray, rate: np.ndarray) -> Prediction:
        """For some times and frame rates on one night."""
        problem, index = self._problem, self._problem.members[night]
        count = len(index)
        hours = 24 * (np.concatenate([problem.mjd[index], mjd]) - problem.mjd[index[0]])
        whole = covariance(self._nightly[night], hours, np.concatenate([problem.rate[index], rate]))
        system = np.ones((count + 1, count + 1))
        system[:count, :count] = whole[:count, :count] + np.diag(self._fitted.variance[index])
        system[count, count] = 0
        cross = np.vstack([whole[:count, count:], np.ones(len(mjd))])
        solved = np.linalg.solve(system, cross)
        weights = solved[:count].T
        model = self._slope[index, None] * self._effect[problem.star[index]]
        model += self._effect[problem.rate[index]]
        return Prediction(
            log_t2=(weights @ self._residual[index] + self._fitted.parameters[rate]) / PERCENT,
            weights=weights,
            covariance=(whole[count:, count:] - cross.T @ solved) / PERCENT**2,
            effect=(self._effect[rate] - weights @ model) / PERCENT,
        )
