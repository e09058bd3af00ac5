"""The transfer function T² that a set of calibrator series gives, and whether it is stable."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr

from vinci_jax.calibration.ratio import Measured
from vinci_jax.calibration.shared import STATISTICAL, SYSTEMATIC


class Series(NamedTuple):
    """One usable observation of a calibrator."""

    file: str
    mjd: float
    name: str
    star: str
    """The `star_key` of the calibrator's entry."""
    t2: float
    err_stat: float
    diameter_shift: float
    """Signed relative change of T² when the assumed diameter grows by 1σ."""
    flagged: bool


Visit = tuple[Series, ...]


class Transfer(NamedTuple):
    """The T² adopted for a target."""

    t2: Measured
    chi2: float | None
    """None for a single series."""
    stable: bool
    terms: dict[str, float]
    """Signed change of T² for 1σ of each independent cause, by its ``v2_shared`` key."""


class _Sample(NamedTuple):
    t2: np.ndarray
    variance: np.ndarray
    stars: list[str]
    member: np.ndarray
    """(star, series): whether the series is of that star."""
    shift: np.ndarray
    """(star, series): signed change of T² for 1σ of that star's diameter."""
    weight: np.ndarray


def adopt_transfer(visits: Sequence[Visit], stability_probability: float) -> Transfer:
    """The constant T² between the visits, with its errors."""
    sample = _sample([series for visit in visits for series in visit])
    starts = np.cumsum([0] + [len(visit) for visit in visits[:-1]])
    variances = np.add.reduceat(sample.weight**2 * sample.variance, starts)
    ids = [visit[0].file for visit in visits]
    stat = {STATISTICAL + id_: math.sqrt(each) for id_, each in zip(ids, variances, strict=True)}
    shifts = zip(sample.stars, sample.shift @ sample.weight, strict=True)
    syst = {SYSTEMATIC + star: float(shift) for star, shift in shifts}
    freedom = len(sample.t2) - 1
    chi2 = _chi2(sample) if freedom else None
    stable = chi2 is None or bool(chdtr(freedom, chi2) <= stability_probability)
    if not stable:
        excess = _unstable_variance(sample) - variances.sum()
        stat[f"{STATISTICAL}{'+'.join(ids)}:scatter"] = math.sqrt(max(excess, 0))
    mean = float(sample.weight @ sample.t2)
    t2 = Measured(mean, math.hypot(*stat.values()), math.hypot(*syst.values()))
    return Transfer(t2, chi2, stable, stat | syst)


def external_dispersion(series: Sequence[Series]) -> float | None:
    """σ_ext: the scatter of T² that neither its error bars nor the diameter errors explain."""
    if len(series) < 2:
        return None
    sample = _sample(series)
    return math.sqrt(max(_scatter_variance(sample.t2, sample.shift) - sample.variance.mean(), 0))


def _sample(series: Sequence[Series]) -> _Sample:
    stars = list(dict.fromkeys(each.star for each in series))
    member = np.array([[each.star == star for each in series] for star in stars])
    t2, error, relative = np.array([(s.t2, s.err_stat, s.diameter_shift) for s in series]).T
    # Within a star the weights are statistical. Full least-squares weights could turn negative
    # there and cancel the diameter error, by trusting that T² is exactly constant.
    within = member / error**2
    star_variance = 1 / within.sum(axis=1)
    within *= star_variance[:, None]
    # One level for all stars, or a star that happens to be low would weigh more.
    level = np.average(t2, weights=error**-2)
    between = 1 / (star_variance + (level * within @ relative) ** 2)
    weight = between @ within / between.sum()
    return _Sample(t2, error**2, stars, member, member * relative * (weight @ t2), weight)


def _chi2(sample: _Sample) -> float:
    """χ² about the best constant, with each diameter free to move within its error."""
    error = np.sqrt(sample.variance)
    count = len(sample.stars)
    data = np.column_stack([1 / error, (sample.shift / error).T])
    design = np.vstack([data, np.eye(count, count + 1, k=1)])
    observed = np.concatenate([sample.t2 / error, np.zeros(count)])
    residual = observed - design @ np.linalg.lstsq(design, observed)[0]
    return float(residual @ residual)


def _scatter_variance(t2: np.ndarray, shift: np.ndarray) -> float:
    """The sample variance, less what the diameter errors are expected to add to it."""
    return float(t2.var(ddof=1) - shift.var(axis=1, ddof=1).sum())


def _unstable_variance(sample: _Sample) -> float:
    # A large diameter error must not hide the scatter of one star's own series, nor leave less
    # than the error of one series.
    variances = [
        _scatter_variance(sample.t2, sample.shift),
        float(1 / np.mean(1 / sample.variance)),
    ]
    repeated = [own for own in sample.member if own.sum() > 1]
    if repeated:
        within = [_scatter_variance(sample.t2[own], sample.shift[:, own]) for own in repeated]
        variances.append(float(np.average(within, weights=[own.sum() - 1 for own in repeated])))
    return float(max(variances))
