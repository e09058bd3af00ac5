"""Spoilt observations of calibrators and targets, variable calibrators and wrong diameters."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from vinci_jax.calibration.drafts import Draft
from vinci_jax.calibration.joint.likelihood import Linearised, NightTerms, times_vector
from vinci_jax.calibration.joint.model import JointData
from vinci_jax.instrument.disk import FIRST_NULL, PHASE_PER_MAS_M_PER_CM, disk_v2_and_slope
from vinci_jax.instrument.passband import Passband

_OUTLIER_SIGMA = 4.0
_DISCREPANT_SIGMA = 3.5
_HYSTERESIS_SIGMA = 0.25
"""A flag is lifted only this far below its threshold, so that it does not switch at each step."""
_NEAR_WORST = 0.8
"""Stars are newly flagged as discrepant only above this fraction of the worst one's σ."""
_LARGEST_CHI2_TERM = 9.0
"""The most that one observation adds to a star's χ², so that one spoilt row cannot flag it."""
_VARIABLE_SIGMA = NormalDist().inv_cdf(1 - 1e-3)
_LEAST_CHI2 = 1.6
"""The least reduced χ² of a variable star. Errors that are slightly too small stay below it."""
_MEDIAN_CHI2 = NormalDist().inv_cdf(0.75) ** 2
_UNTESTED_PERCENT = 25.0
"""An observation that is predicted less well than this says nothing of variability."""
_LARGEST_RESIDUAL_PERCENT = 30
"""Residuals are clipped here before they count towards a variable star's scatter."""
_REWEIGHTINGS = 5

_FEWEST_TARGET_POINTS = 8
_LARGEST_OUTLIER_SHARE = 0.125
"""A target with fewer points, or with more outliers, is not known to be a disk."""
_LEAST_V2 = 0.01
"""Nearer the null, and past it, a real star leaves the uniform disk, and that is no fault."""
_DARKENING_V2 = 0.0005
"""The error in V² that allows for limb darkening before the null."""
_TRIAL_DIAMETERS, _ZOOMS = 65, 4
_LARGEST_REST_CHI2 = 1.3
"""The reduced χ² that the other points may have, before three times its own σ is added."""


def find_outliers(
    problem: JointData, step: Linearised, extra: np.ndarray, previous: np.ndarray
) -> np.ndarray:
    """The outliers that stay far from what the others predict, and each night's worst new one.

    ``extra`` is the variance that the ``previous`` outliers have been given.
    """
    found, least = np.zeros(len(previous), bool), problem.variance
    for stack, _, _, restricted, pull in step.blocks:
        weight = np.maximum(np.diagonal(restricted, axis1=1, axis2=2), 1e-9)
        variance = np.maximum(1 / weight - stack.take(extra), stack.take(least, 1))
        sigma = np.abs(pull / weight) / np.sqrt(variance)
        before = stack.take(previous) > 0
        rest = np.where(before, 0, sigma)
        # Of two observations that disagree, neither is known to be the spoilt one.
        enough = (stack.real & ~before).sum(axis=1, keepdims=True) > 2
        worst = enough & (np.arange(rest.shape[1]) == rest.argmax(axis=1)[:, None])
        limit = np.where(before, _OUTLIER_SIGMA - _HYSTERESIS_SIGMA, _OUTLIER_SIGMA)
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
    for _ in range(_REWEIGHTINGS):
        weight = slope / (1 + left**2 / _LARGEST_CHI2_TERM)
        shift = total(weight * white) / (total(weight * slope) + 1e-9)
        left = white - slope * shift[problem.star]
    tested = (error < _UNTESTED_PERCENT) | outlier
    # While the process is still too small every star fits badly, and none is to blame.
    usual = max(1.0, np.median(left[tested] ** 2) / _MEDIAN_CHI2) if tested.any() else 1.0
    chi2 = total(
        np.where(outlier, _LARGEST_CHI2_TERM, np.minimum(left**2 / usual, _LARGEST_CHI2_TERM))
        * tested
    )
    freedom = np.maximum(total(tested) - 1, 1)
    # Wilson and Hilferty's quantile of the reduced χ².
    limit = (1 - 2 / (9 * freedom) + _VARIABLE_SIGMA * np.sqrt(2 / (9 * freedom))) ** 3
    variable = (freedom >= 3) & (chi2 / freedom > np.maximum(limit, _LEAST_CHI2))
    clipped = np.minimum(np.abs(left * error), _LARGEST_RESIDUAL_PERCENT)
    return variable * total(clipped**2 * tested) / freedom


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
    previous: np.ndarray,
) -> np.ndarray:
    """The stars whose diameter, with their own prior taken out, contradicts the listed one.

    ``offset`` is the fitted diameter less the listed, and ``variance`` its posterior variance.
    """
    share = np.maximum(1 - variance / prior_err**2, 1e-9)
    sigma = np.abs(offset) / share / np.sqrt(variance / share + listed_err**2)
    # One wrong prior pulls on its neighbours, so the worst go first.
    worst = sigma >= _NEAR_WORST * sigma[~previous].max(initial=0)
    return (previous | worst) & (
        sigma > np.where(previous, _DISCREPANT_SIGMA - _HYSTERESIS_SIGMA, _DISCREPANT_SIGMA)
    )


def flag_target_outliers(drafts: Sequence[Draft], band: Passband) -> None:
    """Flag lone points off the disk that fits a target's others, if a disk does fit them."""
    stars = defaultdict(list)
    for draft in drafts:
        if draft.row["v2"] is not None and draft.row["star"]:
            stars[draft.row["star"]].append(draft)
    null = FIRST_NULL / (PHASE_PER_MAS_M_PER_CM * band.wavenumber_per_cm[-1])
    sizes = np.linspace(0, 0.999 * null, 1024)
    usual = disk_v2_and_slope(sizes, np.ones(len(sizes)), band)[0]
    for star in stars.values():
        own = star[0].own_band
        curve = disk_v2_and_slope(sizes, np.ones(len(sizes)), own)[0] if own else usual
        rows = [draft.row for draft in star]
        cells = [(r["baseline_m"], r["v2"], r["v2_err_stat"], r["v2_err_syst"]) for r in rows]
        baseline_m, v2, stat, syst = np.array(cells, float).T
        diameters = np.linspace(0, null / baseline_m.min(), _TRIAL_DIAMETERS)
        for _ in range(_ZOOMS):
            model = np.interp(diameters[:, None] * baseline_m, sizes, curve)
            sigma = np.abs(v2 - model) / np.sqrt(stat**2 + syst**2 + _DARKENING_V2**2)
            # A Cauchy loss, so that the outliers hardly move the diameter.
            best = np.log1p(sigma**2 / 4).sum(axis=1).argmin()
            around = diameters[max(best - 1, 0) : best + 2]
            diameters = np.linspace(around[0], around[-1], _TRIAL_DIAMETERS)
        tested = model[best] > _LEAST_V2
        outlier = tested & (sigma[best] > _OUTLIER_SIGMA)
        if (
            tested.sum() < _FEWEST_TARGET_POINTS
            or outlier.sum() > _LARGEST_OUTLIER_SHARE * tested.sum()
        ):
            continue
        rest = sigma[best, tested & ~outlier]
        if np.mean(rest**2) < _LARGEST_REST_CHI2 + 3 * np.sqrt(2 / len(rest)):
            for at in np.flatnonzero(outlier):
                star[at].codes.append("outlier")
