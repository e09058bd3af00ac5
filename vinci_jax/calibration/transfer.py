"""The transfer function T²: which calibrator series serve a target, and what they give.

A target has a handful of series, so this is plain arithmetic: arrays would cost ten times as much.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from statistics import median
from typing import NamedTuple

from vinci_jax.calibration.shared import STATISTICAL, SYSTEMATIC
from vinci_jax.config.calibration import CalibrationSettings

_CONSISTENT_SIGMA = 4.0

_LEAST_VARIANCE = 1e-200
"""Keeps the weight of an absurdly small error finite."""

SLACK_HOURS = 1e-6
"""An MJD is rounded, and a time exactly at a limit counts as within it."""


class WithErrors(NamedTuple):
    """A value with its statistical and its systematic error."""

    value: float
    err_stat: float = 0.0
    err_syst: float = 0.0


def ratio(x: WithErrors, y: WithErrors) -> WithErrors:
    """x / y as in the paper's last appendix. Each error of y has to be small beside y."""
    plain = x.value / y.value
    stat, syst = y.err_stat / y.value, y.err_syst / y.value
    return WithErrors(
        plain * (1 + stat**2 + syst**2),
        math.hypot(x.err_stat / y.value, plain * stat * math.sqrt(1 - stat**2)),
        math.hypot(x.err_syst / y.value, plain * syst * math.sqrt(1 - syst**2)),
    )


def inverse_correction(variance: float) -> float:
    """The factor that makes 1 / y unbiased, if y has normal noise of this relative variance.

    It is Mills's ratio, as a continued fraction.
    """
    return 1 / (1 + variance / (1 + 2 * variance / (1 + 3 * variance / (1 + 4 * variance))))


def expected_values(values: Sequence[float], errors: Sequence[float]) -> list[float]:
    """The median of several measurements of one quantity, or a value's own if it contradicts that.

    A relative error that is taken of the measured value favours the values that noise pushed up.
    """
    level = median(values)
    return [
        level if abs(value - level) < _CONSISTENT_SIGMA * error else value
        for value, error in zip(values, errors, strict=True)
    ]


def denominator_response(y: WithErrors) -> tuple[float, float]:
    """Relative change of `ratio` for a unit statistical and a unit systematic change of y."""
    stat, syst = y.err_stat / y.value, y.err_syst / y.value
    scale = -1 / (y.value * (1 + stat**2 + syst**2))
    return scale * math.sqrt(1 - stat**2), scale * math.sqrt(1 - syst**2)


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

    t2: WithErrors
    chi2: float | None
    """None for a single series."""
    stable: bool
    terms: dict[str, float]
    """Signed change of T² for 1σ of each independent cause, by its ``v2_shared`` key."""
    noise_variance: float
    """The part of its variance that the error bars of the series give."""


class _Star(NamedTuple):
    """One calibrator's series, and their mean by statistical weights."""

    series: list[Series]
    variance: float
    """The variance of that mean."""
    t2: float
    diameter_shift: float


def adopt_transfer(visits: Sequence[Visit], stability_probability: float) -> Transfer:
    """The constant T² between the visits, with its errors."""
    series = [each for visit in visits for each in visit]
    stars = _stars(series)
    shares, mean = _shares(stars)
    # A series weighs its star's share, times the star's variance over its own.
    scale = {name: shares[name] * star.variance for name, star in stars.items()}
    variances = [
        sum([scale[s.star] * _weight(s) * scale[s.star] for s in visit]) for visit in visits
    ]
    ids = [visit[0].file for visit in visits]
    stat = {STATISTICAL + id_: math.sqrt(each) for id_, each in zip(ids, variances, strict=True)}
    syst = {
        SYSTEMATIC + name: mean * shares[name] * star.diameter_shift for name, star in stars.items()
    }
    freedom = len(series) - 1
    points = ((s.t2, _weight(s), mean * s.diameter_shift, s.star) for s in series)
    chi2 = chi2_about_constant(points) if freedom else None
    stable = chi2 is None or chi2_probability(freedom, chi2) <= stability_probability
    if not stable:
        excess = _unstable_variance(series, stars.values(), mean) - sum(variances)
        stat[f"{STATISTICAL}{'+'.join(ids)}:scatter"] = math.sqrt(max(excess, 0))
    t2 = WithErrors(mean, math.hypot(*stat.values()), math.hypot(*syst.values()))
    return Transfer(t2, chi2, stable, stat | syst, sum(variances))


def external_dispersion(series: Sequence[Series]) -> float | None:
    """σ_ext: the scatter of T² that neither its error bars nor the diameter errors explain."""
    if len(series) < 2:
        return None
    stars = _stars(series)
    scatter = _scatter_variance(stars.values(), _shares(stars)[1])
    return math.sqrt(max(scatter - sum(each.err_stat**2 for each in series) / len(series), 0))


def chi2_probability(freedom: int, chi2: float) -> float:
    """The probability of a lower χ². Importing SciPy for it would add a tenth to ``calibrate``."""
    half = chi2 / 2
    if half <= 0:
        return 0.0
    above = math.erfc(math.sqrt(half)) if freedom % 2 else 0.0
    for twice in range(freedom % 2, freedom, 2):
        above += math.exp(twice / 2 * math.log(half) - half - math.lgamma(twice / 2 + 1))
    return 1 - above


def _stars(series: Sequence[Series]) -> dict[str, _Star]:
    # Within a star the weights are statistical. Full least-squares weights could turn negative
    # there and cancel the diameter error, by trusting that T² is exactly constant.
    members: dict[str, list[Series]] = {}
    for each in series:
        members.setdefault(each.star, []).append(each)
    stars = {}
    for name, own in members.items():
        total = t2 = shift = 0.0
        for each in own:
            weight = _weight(each)
            total += weight
            t2 += weight * each.t2
            shift += weight * each.diameter_shift
        stars[name] = _Star(own, 1 / total, t2 / total, shift / total)
    return stars


def _weight(series: Series) -> float:
    return 1 / (series.err_stat * series.err_stat + _LEAST_VARIANCE)


def _shares(stars: dict[str, _Star]) -> tuple[dict[str, float], float]:
    """Each star's share in the adopted T², and that T²."""
    # One level for all stars, or a star that happens to be low would weigh more.
    total = level = 0.0
    for star in stars.values():
        total += 1 / star.variance
        level += star.t2 / star.variance
    level /= total
    weights = [1 / (star.variance + (level * star.diameter_shift) ** 2) for star in stars.values()]
    total = sum(weights)
    shares = {name: weight / total for name, weight in zip(stars, weights, strict=True)}
    return shares, sum([shares[name] * star.t2 for name, star in stars.items()])


def chi2_about_constant(points: Iterable[tuple[float, float, float, str]]) -> float:
    """Return χ² about the best constant, with each star's diameter free to move within its error.

    A point has a value, a weight, its shift for 1σ of the diameter, and its star. A diameter
    touches one star alone, so each star gives its own χ², level and variance of that level.
    """
    stars: dict[str, list[tuple[float, float, float]]] = {}
    for value, weight, shift, star in points:
        stars.setdefault(star, []).append((value, weight, shift))
    chi2, levels = 0.0, []
    for own in stars.values():
        total = sum([w for _, w, _ in own])
        mean = sum([w * value for value, w, _ in own]) / total
        mean_shift = sum([w * shift for _, w, shift in own]) / total
        offsets = [(value - mean, w, shift - mean_shift) for value, w, shift in own]
        move_weight = 1 + sum([w * shift * shift for _, w, shift in offsets])
        move = sum([w * shift * value for value, w, shift in offsets]) / move_weight
        chi2 += move**2 + sum([w * (value - move * shift) ** 2 for value, w, shift in offsets])
        levels.append((mean - move * mean_shift, 1 / (1 / total + mean_shift**2 / move_weight)))
    best = sum([level * w for level, w in levels]) / (sum([w for _, w in levels]) or 1)
    return chi2 + sum([w * (level - best) ** 2 for level, w in levels])


def _scatter_variance(stars: Collection[_Star], mean: float) -> float:
    """The sample variance, less what the diameter errors are expected to add to it."""
    t2 = [each.t2 for star in stars for each in star.series]
    shifts = ([mean * each.diameter_shift for each in star.series] for star in stars)
    return _variance(t2, len(t2)) - sum(_variance(each, len(t2)) for each in shifts)


def _variance(values: list[float], count: int) -> float:
    """The variance of a sample of ``count`` values, of which those not given are zero."""
    mean = sum(values) / count
    squares = sum([(each - mean) ** 2 for each in values]) + (count - len(values)) * mean**2
    return squares / (count - 1)


def _unstable_variance(series: Sequence[Series], stars: Collection[_Star], mean: float) -> float:
    # A large diameter error must not hide the scatter of one star's own series, nor leave less
    # than the error of one series.
    variances = [_scatter_variance(stars, mean), len(series) / sum(map(_weight, series))]
    if repeated := [star for star in stars if len(star.series) > 1]:
        within = sum((len(star.series) - 1) * _scatter_variance([star], mean) for star in repeated)
        variances.append(within / sum(len(star.series) - 1 for star in repeated))
    return max(variances)


def group_visits(timeline: Iterable[Series | None], settings: CalibrationSettings) -> list[Visit]:
    """Runs of one calibrator's series, given in order of time. None is a science observation."""
    gap_hours = settings.series_gap_minutes / 60 + SLACK_HOURS
    visits: list[list[Series]] = []
    last = None
    for series in timeline:
        if series is not None:
            if last and last.star == series.star and 24 * (series.mjd - last.mjd) <= gap_hours:
                visits[-1].append(series)
            else:
                visits.append([series])
        last = series
    return [tuple(visit) for visit in visits]


def choose_visits(
    visits: Sequence[Visit], following: int, mjd: float, settings: CalibrationSettings
) -> tuple[int, ...]:
    """Indices of the visits around a time, of the nearest alone, or of none.

    ``following`` is the index of the first visit after that time.
    """
    hours = {}
    if following > 0:
        hours[following - 1] = 24 * (mjd - visits[following - 1][-1].mjd) - SLACK_HOURS
    if following < len(visits):
        hours[following] = 24 * (visits[following][0].mjd - mjd) - SLACK_HOURS
    if len(hours) == 2 and max(hours.values()) <= settings.bracket_hours:
        return tuple(hours)
    nearest = min(hours, key=hours.__getitem__)
    return (nearest,) if hours[nearest] <= settings.one_sided_hours else ()
