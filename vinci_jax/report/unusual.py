"""The stars that are not plain disks. A quick test spares most stars the survey of every model."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from vinci_jax.base.errors import InputError
from vinci_jax.figures.star_charts import disk_at
from vinci_jax.fitting.covariance import Covariance
from vinci_jax.fitting.fit import FitOptions, fit_star
from vinci_jax.fitting.points import Datum, Points
from vinci_jax.fitting.profiles import Profile
from vinci_jax.fitting.result import DiameterFit

KINDS = {
    "darkened": "Limb-darkened disk",
    "ellipse": "Ellipse",
    "halo": "Disk and halo",
    "gaussian": "Gaussian",
    "varying": "Varying diameter",
}
_FEWEST_POINTS = 3
_CHANCE = 0.005
"""About ten times the chance at which the survey names one of its models."""
_MOST_OUTLYING, _NEAR_NULL_V2, _WORST_CHI2 = 0.1, 0.03, 5.0
"""Past these, the star may be too far from the disk for a linear test."""
_STEP = 1e-3


def unusual_fit(disk: DiameterFit, points: Points, data: Sequence[Datum]) -> DiameterFit | None:
    """That of ``fit --model auto``, if it is no steady disk. ``points`` are the disk's."""
    if not leaves_room(disk, points):
        return None
    try:
        fit, _ = fit_star(disk.target, data, FitOptions(survey=True))
    except InputError:
        return None
    return None if fit.best_model == "disk" else fit


def leaves_room(disk: DiameterFit, points: Points) -> bool:
    """Whether the disk's residuals follow any other model, to first order."""
    size_mas, outliers = disk.diameter_mas, [each.place for each in disk.outliers]
    if len(points.v2) < _FEWEST_POINTS:
        return False
    v2 = disk_at(size_mas)(points)
    if len(outliers) > _MOST_OUTLYING * len(v2) or np.any(v2[outliers] < _NEAR_NULL_V2):
        return True
    points, v2 = points.at(np.delete(np.arange(len(v2)), outliers)), np.delete(v2, outliers)
    growth = disk_at(size_mas + _STEP)(points) - v2
    darkening = disk_at(size_mas, Profile("power", 0.1))(points) - v2
    angle = np.nan_to_num(2 * np.arctan2(points.u_m, points.v_m))
    changes = [growth, v2, darkening, growth * np.cos(angle), growth * np.sin(angle)]
    white = Covariance(points, v2).whiten(np.array([points.v2 - v2, *changes]))
    slopes = white[1:] / np.maximum(np.linalg.norm(white[1:], axis=1, keepdims=True), 1e-150)
    residual = white[0] - slopes[0] * (slopes[0] @ white[0])
    chi2, dof = residual @ residual, len(v2) - 1
    _, night = np.unique(points.night, return_inverse=True)
    weights = np.maximum(np.bincount(night, slopes[0] ** 2), 1e-150)
    gains = [(int(night.max()), np.sum(np.bincount(night, slopes[0] * residual) ** 2 / weights))]
    for extra in ([1], [2], [1, 2], [3, 4]):
        design = slopes[[0, *extra]].T
        explained = design @ np.linalg.lstsq(design, residual, 1e-9)[0]
        gains.append((len(extra), explained @ explained))
    return chi2 > _WORST_CHI2 * dof or any(
        chdtrc(count, gain / max(1, (chi2 - gain) / max(dof - count, 1))) < _CHANCE
        for count, gain in gains
        if count
    )
