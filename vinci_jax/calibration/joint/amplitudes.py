"""Fisher scoring for the process's parameters, and for how unsteady each night is."""

from typing import NamedTuple

import numpy as np

from vinci_jax.calibration.joint.likelihood import night_score
from vinci_jax.calibration.joint.linear import Linearised
from vinci_jax.calibration.joint.problem import JointData
from vinci_jax.calibration.joint.process import DRIFT, PRIOR, PRIOR_WIDTH

_LONGEST_STEP = 0.6
_DAMPING = 0.7
_USUAL_SPREAD, _USUAL_WEIGHT = 0.3, 200.0
"""The spread of the nights that is assumed until some ten of them say otherwise."""
_SPREADS = (0.15, 0.8)


class Amplitudes(NamedTuple):
    """The process on every night."""

    common: np.ndarray
    """The logarithms of a `Process`."""
    unsteadiness: np.ndarray
    """The logarithm of each night's drift over the common one."""
    spread: float = 0.0
    """The width of the prior on that."""

    @property
    def nightly(self) -> np.ndarray:
        """The logarithms on each night."""
        return self.common + self.unsteadiness[:, None] * DRIFT


def improve(
    problem: JointData, step: Linearised, now: Amplitudes, nights_differ: bool
) -> tuple[Amplitudes, float]:
    """The next amplitudes, and the largest move of a common one in units of its error."""
    nightly = now.nightly
    score, information = np.empty(nightly.shape), np.empty((*nightly.shape, len(PRIOR)))
    for stack, _, _, restricted, pull in step.blocks:
        times = nightly[stack.nights], stack.take(problem.hours), stack.take(problem.rate)
        results = stack.run(night_score, *times, restricted, pull)
        score[stack.nights], information[stack.nights] = results
    cross = information @ DRIFT
    own_score, own_information = score @ DRIFT, cross @ DRIFT
    spread = _spread(own_score + own_information * now.unsteadiness, own_information)
    own_score -= now.unsteadiness / spread**2
    own_variance = nights_differ / (own_information + spread**-2)
    # The nights' own parameters are eliminated from Newton's equations.
    matrix = information.sum(axis=0) + np.diag(PRIOR_WIDTH**-2) - cross.T * own_variance @ cross
    # Fisher's information misses the curvature that the logarithm gives to a vanishing amplitude.
    matrix += np.diag(np.maximum(-2 * score.sum(axis=0), 0))
    gradient = score.sum(axis=0) - (now.common - PRIOR) / PRIOR_WIDTH**2
    inverse = np.linalg.inv(matrix)
    change = _DAMPING * inverse @ (gradient - (own_variance * own_score) @ cross)
    change /= max(1, np.abs(change).max() / _LONGEST_STEP)
    own = np.clip(own_variance * (_DAMPING * own_score - cross @ change), -0.3, 0.3)
    moved = np.abs(change / np.sqrt(np.diag(inverse))).max()
    return Amplitudes(now.common + change, now.unsteadiness + own, spread), float(moved)


def _spread(score: np.ndarray, information: np.ndarray) -> float:
    """By how much the nights' scores scatter beyond chance."""
    excess = np.sum(score**2 - information) + _USUAL_WEIGHT * _USUAL_SPREAD**2
    variance = excess / (np.sum(information**2) + _USUAL_WEIGHT)
    return float(np.sqrt(np.clip(variance, *np.square(_SPREADS))))
