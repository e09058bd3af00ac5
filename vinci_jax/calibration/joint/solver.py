"""The iteration that settles the diameters, the process, the trends and the weights together."""

from typing import NamedTuple

import numpy as np

from vinci_jax.calibration.joint.likelihood import Amplitudes, improve_amplitudes, linear_step
from vinci_jax.calibration.joint.model import PERCENT, PRIOR, JointData
from vinci_jax.calibration.joint.outliers import find_discrepant, find_outliers, find_variable
from vinci_jax.calibration.joint.trends import unknown_variance
from vinci_jax.calibration.trends.evidence import Priors, choose_priors, least_priors
from vinci_jax.instrument.disk import FIRST_NULL, PHASE_PER_MAS_M_PER_CM

_OUTLIER_VARIANCE = PERCENT**2
"""The variance that an outlier gains."""
_VARIABLE_INFLATION = 9.0
"""A variable star gains this many times its own scatter's variance, which does not average out."""
_LEAST_ERR_MAS = 1e-4
_FIRST_FLAGGING_STEP = 2
"""Before this step the diameters are too rough to tell bad rows and stars by."""
_FIRST_LISTED_ERROR_STEP = 5
"""From this step on, the priors have the listed errors and each night has its own drift."""
_FIRST_LASTING_FLAG_STEP = 14
"""From this step on no flag is lifted and no trend's prior changes, so that nothing can cycle."""
_LAST_STEP = 40
_STARTING_RELATIVE_ERR = 0.1
_LONGEST_RELATIVE_STEP = 0.2
"""A diameter moves by at most this fraction of itself, plus its listed error, in one step."""
_TOLERANCE_SIGMA, _LAST_TOLERANCE_SIGMA = 0.1, 0.25
"""The iteration has converged when no parameter moves by more than this."""
_SHORT_OF_NULL = 0.97


class BandSolution(NamedTuple):
    """The solution in one band."""

    problem: JointData
    """Expanded about the fitted μ²."""
    parameters: np.ndarray
    normal: np.ndarray
    covariance: np.ndarray
    amplitudes: Amplitudes
    variance: np.ndarray
    """Each observation's variance, with what it gained as an outlier or from a variable star."""
    prior_err: np.ndarray
    priors: Priors
    outlier: np.ndarray
    variable: np.ndarray
    discrepant: np.ndarray
    cost: float
    steps: int
    converged: bool


def solve(problem: JointData) -> BandSolution:
    """Start from loose priors, so that a wrong listed diameter does not pass for spoilt rows."""
    stars = len(problem.stars)
    listed, listed_err = problem.listed_mas, np.maximum(problem.listed_err_mas, _LEAST_ERR_MAS)
    parameters = np.r_[listed, np.zeros(len(problem.rates) + problem.trends.count)]
    priors, trend = least_priors(problem.trends), problem.coefficients
    amplitudes = Amplitudes(PRIOR, np.zeros(len(problem.members)))
    outlier, discrepant = np.zeros(len(problem.star), bool), np.zeros(stars, bool)
    scatter, largest = np.zeros(stars), _largest_mas(problem)
    for count in range(_LAST_STEP + 1):
        least_relative_err = np.where(
            discrepant, 1.0, _STARTING_RELATIVE_ERR * (count < _FIRST_LISTED_ERROR_STEP)
        )
        errors = np.maximum(listed_err, least_relative_err * listed)
        prior_err = np.r_[errors, np.full(len(problem.rates), PERCENT), priors.sigma]
        spoilt, unsteady = _OUTLIER_VARIANCE * outlier, _VARIABLE_INFLATION * scatter[problem.star]
        variance = problem.variance + spoilt + unsteady
        variance += unknown_variance(problem.trends, parameters[trend], problem.quantities)
        step = linear_step(problem, parameters, prior_err, amplitudes.nightly, variance)
        before, parameters = parameters, parameters + step.change
        wanted = parameters[:stars].copy()
        reach = _LONGEST_RELATIVE_STEP * before[:stars] + listed_err
        parameters[:stars] = np.clip(
            np.clip(wanted, before[:stars] - reach, before[:stars] + reach), 0, largest
        )
        pull = np.empty(len(variance))
        for block in step.blocks:
            block.stack.put(block.pull, pull)
        if count == 0:
            problem = problem.expecting(pull)
            continue
        posterior = np.diag(step.covariance)
        improved, moved = improve_amplitudes(
            problem, step, amplitudes, count >= _FIRST_LISTED_ERROR_STEP
        )
        moved = max(moved, np.abs((parameters - before) / np.sqrt(posterior)).max())
        flags = outlier, scatter > 0, discrepant
        new_outlier, new_scatter, new_discrepant = outlier, scatter, discrepant
        if count >= _FIRST_FLAGGING_STEP:
            new_outlier = find_outliers(problem, step, spoilt, outlier)
            new_scatter = find_variable(problem, step, unsteady, outlier)
            new_discrepant = find_discrepant(
                wanted - listed, posterior[:stars], errors, listed_err, discrepant
            )
        new_priors = choose_priors(problem.trends, priors, step.normal, parameters[trend])
        if count >= _FIRST_LASTING_FLAG_STEP:
            new_priors = priors._replace(gains=new_priors.gains)
            new_outlier, new_discrepant = new_outlier | outlier, new_discrepant | discrepant
            new_scatter = np.where(scatter > 0, scatter, new_scatter)
        same = all(map(np.array_equal, flags, (new_outlier, new_scatter > 0, new_discrepant)))
        same &= np.array_equal(priors.shown, new_priors.shown)
        # Jitter and a fast rough drift can go on trading places slowly, to no effect on T².
        tolerance = _TOLERANCE_SIGMA if count < _LAST_STEP else _LAST_TOLERANCE_SIGMA
        converged = bool(count > _FIRST_LISTED_ERROR_STEP and same and moved < tolerance)
        if converged or count == _LAST_STEP:
            break
        problem, priors = problem.expecting(pull), new_priors
        amplitudes, outlier, scatter, discrepant = (
            improved,
            new_outlier,
            new_scatter,
            new_discrepant,
        )
    return BandSolution(
        problem=problem,
        parameters=parameters,
        normal=step.normal,
        covariance=step.covariance,
        amplitudes=amplitudes,
        variance=variance,
        prior_err=prior_err,
        priors=priors._replace(gains=new_priors.gains),
        outlier=outlier,
        variable=scatter > 0,
        discrepant=discrepant,
        cost=step.cost,
        steps=count + 1,
        converged=converged,
    )


def _largest_mas(problem: JointData) -> np.ndarray:
    """A star listed within its first lobe stays there, where ln V² is smooth."""
    longest_m = np.zeros(len(problem.stars))
    np.maximum.at(longest_m, problem.star, problem.baseline_m)
    null_mas = FIRST_NULL / (PHASE_PER_MAS_M_PER_CM * problem.bands.usual.centre_per_cm * longest_m)
    largest_mas = _SHORT_OF_NULL * null_mas
    return np.where(problem.listed_mas < largest_mas, largest_mas, np.inf)
