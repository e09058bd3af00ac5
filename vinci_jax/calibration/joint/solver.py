"""The iteration that settles the diameters, the process and the weights together."""

from typing import NamedTuple

import numpy as np

from vinci_jax.calibration.joint.likelihood import Amplitudes, improve, linear_step
from vinci_jax.calibration.joint.model import PERCENT, PRIOR, JointData
from vinci_jax.calibration.joint.outliers import find_discrepant, find_outliers, find_variable
from vinci_jax.instrument.disk import FIRST_NULL, PHASE_PER_MAS_M_PER_CM

_NO_WEIGHT = PERCENT**2
"""The variance that an outlier gains."""
_DISTRUST = 9.0
"""A variable star gains this many times its own scatter's variance, which does not average out."""
_LEAST_ERR_MAS = 1e-4
_JUDGED, _TRUSTED, _ONE_WAY, _LAST = 2, 5, 14, 40
"""The steps at which stars and rows are first judged, the listed errors are first taken at their
word, verdicts can no longer be lifted, and the iteration gives up."""


class Fitted(NamedTuple):
    """The solution in one band."""

    parameters: np.ndarray
    normal: np.ndarray
    covariance: np.ndarray
    amplitudes: Amplitudes
    variance: np.ndarray
    """Of each observation, with what it gained as an outlier or from a variable star."""
    prior_err: np.ndarray
    outlier: np.ndarray
    variable: np.ndarray
    discrepant: np.ndarray
    cost: float
    steps: int
    converged: bool


def solve(problem: JointData) -> Fitted:
    """Start from loose priors, so that a wrong listed diameter does not pass for spoilt rows."""
    stars = len(problem.stars)
    listed, listed_err = problem.listed_mas, np.maximum(problem.listed_err_mas, _LEAST_ERR_MAS)
    parameters = np.r_[listed, np.zeros(len(problem.rates))]
    amplitudes = Amplitudes(PRIOR, np.zeros(len(problem.members)))
    outlier, discrepant = np.zeros(len(problem.star), bool), np.zeros(stars, bool)
    scatter, largest = np.zeros(stars), _largest_mas(problem)
    for count in range(_LAST + 1):
        looseness = np.where(discrepant, 1.0, 0.1 * (count < _TRUSTED))
        errors = np.maximum(listed_err, looseness * listed)
        prior_err = np.r_[errors, np.full(len(problem.rates), PERCENT)]
        spoilt, unsteady = _NO_WEIGHT * outlier, _DISTRUST * scatter[problem.star]
        variance = problem.variance + spoilt + unsteady
        step = linear_step(problem, parameters, prior_err, amplitudes.nightly, variance)
        before, parameters = parameters, parameters + step.change
        wanted = parameters[:stars].copy()
        reach = 0.2 * before[:stars] + listed_err
        parameters[:stars] = np.clip(
            np.clip(wanted, before[:stars] - reach, before[:stars] + reach), 0, largest
        )
        if count == 0:
            continue
        posterior = np.diag(step.covariance)
        improved, moved = improve(problem, step, amplitudes, count >= _TRUSTED)
        moved = max(moved, np.abs((parameters - before) / np.sqrt(posterior)).max())
        verdicts = outlier, scatter > 0, discrepant
        new_outlier, new_scatter, new_discrepant = outlier, scatter, discrepant
        if count >= _JUDGED:
            new_outlier = find_outliers(problem, step, spoilt, outlier)
            new_scatter = find_variable(problem, step, unsteady, outlier)
            new_discrepant = find_discrepant(
                wanted - listed, posterior[:stars], errors, listed_err, discrepant
            )
        if count >= _ONE_WAY:
            new_outlier, new_discrepant = new_outlier | outlier, new_discrepant | discrepant
            new_scatter = np.where(scatter > 0, scatter, new_scatter)
        same = all(map(np.array_equal, verdicts, (new_outlier, new_scatter > 0, new_discrepant)))
        # Jitter and a fast rough drift can go on trading places slowly, to no effect on T².
        tolerance = 0.1 if count < _LAST else 0.25
        converged = bool(count > _TRUSTED and same and moved < tolerance)
        if converged or count == _LAST:
            break
        amplitudes, outlier, scatter, discrepant = (
            improved,
            new_outlier,
            new_scatter,
            new_discrepant,
        )
    return Fitted(
        *(parameters, step.normal, step.covariance, amplitudes, variance, prior_err),
        *(outlier, scatter > 0, discrepant, step.cost, count + 1, converged),
    )


def _largest_mas(problem: JointData) -> np.ndarray:
    """A star listed within its first lobe stays there, where ln V² is smooth."""
    longest_m = np.zeros(len(problem.stars))
    np.maximum.at(longest_m, problem.star, problem.baseline_m)
    null_mas = FIRST_NULL / (PHASE_PER_MAS_M_PER_CM * problem.band.centre_per_cm * longest_m)
    return np.where(problem.listed_mas < 0.97 * null_mas, 0.97 * null_mas, np.inf)
