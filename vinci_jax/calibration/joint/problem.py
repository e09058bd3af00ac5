"""The calibrators' observations in one band, as arrays."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vinci_jax.base.names import identity
from vinci_jax.calibration.drafts import Draft, measured_mu2
from vinci_jax.calibration.joint.process import PERCENT
from vinci_jax.calibration.joint.setups import night_key, rate_name
from vinci_jax.calibration.joint.stacks import NightStack, stack_nights
from vinci_jax.calibration.joint.unsteady import unsteady_variance
from vinci_jax.instrument.disk import disk_v2_and_slope
from vinci_jax.instrument.passband import Passband

_LEAST_V2 = 1e-4


class JointData(NamedTuple):
    """The parameters are the stars' diameters, then each frame rate's offset of ln T²."""

    band: Passband
    log_mu2: np.ndarray
    variance: np.ndarray
    unsteady: np.ndarray
    """The part of that which is a poor night's scatter, as a squared fraction."""
    baseline_m: np.ndarray
    mjd: np.ndarray
    hours: np.ndarray
    """Since the night's first calibrator."""
    star: np.ndarray
    rate: np.ndarray
    """Like ``star``, the index of a parameter."""
    night: np.ndarray
    stars: list[str]
    listed_mas: np.ndarray
    listed_err_mas: np.ndarray
    rates: dict[str, int]
    nights: dict[tuple[str, str], int]
    members: list[np.ndarray]
    """Each night's observations, in order of time."""
    stacks: list[NightStack]

    def residuals(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln T² less its frame rate's offset, and the slope of ln V² in the diameter."""
        v2, slope = disk_v2_and_slope(parameters[self.star], self.baseline_m, self.band)
        v2 = np.maximum(v2, _LEAST_V2)
        return self.log_mu2 - PERCENT * np.log(v2) - parameters[self.rate], PERCENT * slope / v2


def pose(drafts: Sequence[Draft], band: Passband, poor_scatter: float) -> JointData:
    """From the drafts of usable calibrators, in order of time."""
    known = [draft.calibrator for draft in drafts if draft.calibrator]
    keys = [identity(entry.name) for entry, _, _ in known]
    listed = dict(zip(keys, known, strict=True))
    stars = {key: rank for rank, key in enumerate(listed)}
    names = [rate_name(draft.row) for draft in drafts]
    rates = {name: rank for rank, name in enumerate(sorted(set(names)), len(stars))}
    by_night = defaultdict(list)
    for at, draft in enumerate(drafts):
        by_night[night_key(draft.row)].append(at)
    members = [np.array(index) for index in by_night.values()]
    night = np.empty(len(drafts), int)
    for rank, index in enumerate(members):
        night[index] = rank
    mu2, error, _ = np.array([measured_mu2(draft.row) for draft in drafts]).T
    mjd = np.array([draft.row["mjd"] for draft in drafts], float)
    unsteady = unsteady_variance(drafts, members, poor_scatter)
    return JointData(
        band=band,
        # The logarithm of a noisy value is low by half its variance.
        log_mu2=PERCENT * (np.log(mu2) + (error / mu2) ** 2 / 2),
        variance=(PERCENT * error / mu2) ** 2 + PERCENT**2 * unsteady,
        unsteady=unsteady,
        baseline_m=np.array([draft.row["baseline_m"] for draft in drafts], float),
        mjd=mjd,
        hours=24 * (mjd - mjd[[index[0] for index in members]][night]),
        star=np.array([stars[key] for key in keys]),
        rate=np.array([rates[name] for name in names]),
        night=night,
        stars=[entry.name for entry, _, _ in listed.values()],
        listed_mas=np.array([size for _, size, _ in listed.values()], float),
        listed_err_mas=np.array([error for _, _, error in listed.values()], float),
        rates=rates,
        nights={key: rank for rank, key in enumerate(by_night)},
        members=members,
        stacks=stack_nights(members),
    )
