"""Spoilt observations, variable calibrators and wrong listed diameters."""

from statistics import NormalDist

import numpy as np

from vinci_jax.calibration.joint.linear import Linearised, NightTerms, times_vector
from vinci_jax.calibration.joint.problem import JointData

_OUTLIER_SIGMA = 4.0
_DISCREPANT_SIGMA = 3.5
_CAP = 9.0
"""The most that one observation adds to a star's χ², so that one spoilt row cannot name it."""
_VARIABLE_SIGMA = NormalDist().inv_cdf(1 - 1e-3)
_LEAST_CHI2 = 1.6
"""Reduced. A star seen hundreds of times is not named for errors that are slightly too small."""
_MEDIAN_CHI2 = NormalDist().inv_cdf(0.75) ** 2
_UNTESTED_PERCENT = 25.0


def find_outliers(
    problem: JointData, step: Linearised, extra: np.ndarray, were: np.ndarray
) -> np.ndarray:
    """Those that stay far from what the others predict, and the worst new one of each night.

    ``extra`` is the variance that ``were`` have been given.
    """
    found = np.zeros(len(were), bool)
    for stack, _, _, restricted, pull in step.blocks:
        weight = np.maximum(np.diagonal(restricted, axis1=1, axis2=2), 1e-9)
        variance = np.maximum(1 / weight - stack.take(extra), stack.take(problem.variance, 1))
        sigma = np.abs(pull / weight) / np.sqrt(variance)
        before = stack.take(were) > 0
        rest = np.where(before, 0, sigma)
        # Of two observations that disagree, neither is known to be the spoilt one.
        enough = (stack.real & ~before).sum(axis=1, keepdims=True) > 2
        worst = enough & (np.arange(rest.shape[1]) == rest.argmax(axis=1)[:, None])
        limit = np.where(before, _OUTLIER_SIGMA - 0.25, _OUTLIER_SIGMA)
        stack.put((before | worst) & (sigma > limit), found)
    return found


def find_variable(
    problem: JointData, step: Linearised, extra: np.ndarray, outlier: np.ndarray
) -> np.ndarray:
    """The mean square residual of each star that no disk fits, and 0 for the others.

    A star is held against the T² that the other stars give. ``extra`` is the variance that its
    observations have been given for being variable.
    """
    white, slope, error = np.zeros((3, len(extra)))
    for block in step.blocks:
        results = _against_other_stars(problem, block, extra, step.slope)
        for values, out in zip(results, (white, slope, error), strict=True):
            block.stack.put(values, out)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(problem.star, values)

    left = white
    for _ in range(5):
        weight = slope / (1 + left**2 / _CAP)
        shift = total(weight * white) / (total(weight * slope) + 1e-9)
        left = white - slope * shift[problem.star]
    tested = (error < _UNTESTED_PERCENT) | outlier
    # While the process is still too small every star fits badly, and none is to blame.
    usual = max(1.0, np.median(left[tested] ** 2) / _MEDIAN_CHI2) if tested.any() else 1.0
    chi2 = total(np.where(outlier, _CAP, np.minimum(left**2 / usual, _CAP)) * tested)
    freedom = np.maximum(total(tested) - 1, 1)
    # Wilson and Hilferty's quantile of the reduced χ².
    limit = (1 - 2 / (9 * freedom) + _VARIABLE_SIGMA * np.sqrt(2 / (9 * freedom))) ** 3
    named = (freedom >= 3) & (chi2 / freedom > np.maximum(limit, _LEAST_CHI2))
    return named * total(np.minimum(np.abs(left * error), 30) ** 2 * tested) / freedom


def _against_other_stars(
    problem: JointData, block: NightTerms, extra: np.ndarray, slope: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Residuals and slopes made independent within each star and night, and the errors used."""
    stack = block.stack
    star = problem.star[stack.places]
    same = star[:, :, None] == star[:, None, :]
    identity = np.eye(star.shape[1])
    # A star alone on its night has nothing to give its level, only its changes.
    alone = 1e-4 * same.all(axis=(1, 2), keepdims=True)
    matrix = block.precision * same + alone * (block.inverse - block.precision)
    covariance = np.linalg.inv(matrix + identity * ~stack.real[:, None, :])
    residual = times_vector(covariance, block.pull)
    rounding = 1e-5 * np.diagonal(covariance, axis1=1, axis2=2)
    factor = np.linalg.cholesky(covariance + identity * (rounding - stack.take(extra))[:, None, :])
    white = np.linalg.solve(factor, np.stack([residual, stack.take(slope)], axis=-1))
    return white[..., 0], white[..., 1], np.diagonal(factor, axis1=1, axis2=2)


def find_discrepant(
    offset: np.ndarray,
    variance: np.ndarray,
    prior_err: np.ndarray,
    listed_err: np.ndarray,
    were: np.ndarray,
) -> np.ndarray:
    """The stars whose diameter, with their own prior taken out, contradicts the listed one.

    ``offset`` is the fitted diameter less the listed, and ``variance`` its posterior variance.
    """
    share = np.maximum(1 - variance / prior_err**2, 1e-9)
    sigma = np.abs(offset) / share / np.sqrt(variance / share + listed_err**2)
    # One wrong prior pulls on its neighbours, so the worst go first.
    worst = sigma >= 0.8 * sigma[~were].max(initial=0)
    return (were | worst) & (sigma > np.where(were, _DISCREPANT_SIGMA - 0.25, _DISCREPANT_SIGMA))
