"""The parameters' covariance as independent causes, of which each V² feels only a few."""

from typing import NamedTuple

import numpy as np

from vinci_jax.base.names import identity
from vinci_jax.calibration.joint.problem import JointData
from vinci_jax.calibration.joint.solver import Fitted
from vinci_jax.calibration.shared import STATISTICAL, SYSTEMATIC

_MODES = 4


class Causes(NamedTuple):
    """``effect`` times its transpose is the covariance, with the floor on the diameters."""

    keys: list[str]
    """As in ``v2_shared``."""
    effect: np.ndarray
    """The change of each parameter for 1σ of each cause."""
    systematic: np.ndarray


def causes_of(problem: JointData, fitted: Fitted, band: str, floor: float) -> Causes:
    """A few modes that move many diameters, then a cause for each star and each frame rate."""
    stars = len(problem.stars)
    covariance = fitted.covariance[:stars, :stars]
    least = np.minimum(floor * fitted.parameters[:stars], fitted.prior_err[:stars]) ** 2
    covariance = covariance + np.diag(np.maximum(least - np.diag(covariance), 0))
    # In units of the error that each would have were the others known.
    unit = np.diag(np.linalg.inv(covariance))[:, None] ** -0.5
    strengths, directions = np.linalg.eigh(covariance / unit / unit.T)
    modes = min(_MODES, stars - 1)
    rest = np.clip(strengths, 0, strengths[-1 - modes])
    directions *= np.where(directions.sum(axis=0) < 0, -1, 1)
    common = (directions * np.sqrt(np.maximum(strengths - rest, 0)))[:, ::-1][:, :modes]
    diameters = unit * np.hstack([common, directions * np.sqrt(rest) @ directions.T])
    strengths, directions = np.linalg.eigh(fitted.normal[stars:, stars:])
    rates = directions / np.sqrt(strengths) @ directions.T
    following = -rates @ rates @ fitted.normal[stars:, :stars] @ diameters
    keys = [f"{SYSTEMATIC}mode:{band}{rank + 1}" for rank in range(modes)]
    keys += [SYSTEMATIC + identity(name) for name in problem.stars]
    keys += [f"{STATISTICAL}ratio:{band}:{name}" for name in problem.rates]
    effect = np.block([[diameters, np.zeros((stars, len(rates)))], [following, rates]])
    return Causes(keys, effect, np.arange(len(keys)) < modes + stars)
