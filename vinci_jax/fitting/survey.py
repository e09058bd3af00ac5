"""Which model a star's points call for. See ``docs/method/fitting.md``."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array, hstack
from scipy.special import chdtrc, ndtri

from vinci_jax.fitting.covariance import Covariance
from vinci_jax.fitting.disk_fitter import DiskFitter
from vinci_jax.fitting.fitter import Fitter, Minimum
from vinci_jax.fitting.model_fitters import fitter_for, has_second_lobe
from vinci_jax.fitting.models import DISK, MODELS
from vinci_jax.fitting.outliers import MEDIAN_TO_SIGMA
from vinci_jax.fitting.points import Points
from vinci_jax.fitting.profiles import Profile
from vinci_jax.fitting.result import SURE_SIGMA, Parameter, Survey
from vinci_jax.fitting.variation import log_evidence_of_variation

_LIKELY_JITTER = 0.03
"""The width of a prior on the relative error that a night's points share. Without it, a star seen
on one baseline could never be found to vary."""
_LARGEST_LOG_VARIANCE = 14.0
_SAME_BASELINE = 2e-3
"""Baselines within this fraction, at one time and azimuth, are those of one exposure."""

_EXTRA_PARAMETERS = {"halo": 1, "darkened": 1, "ellipse": 2, "gaussian": 2, "varying": 1}
"""Over a disk's. A Gaussian counts one for its shape."""
_HINT_SIGMA = 2.0
_COST_PER_PARAMETER = 4.0
_AS_GOOD_COST = 9.0
_PROMISING_GAIN = 2.0
"""A model that gains less than this under the disk's scatter is not given a scatter of its own."""
_ONE_NIGHT_GAIN = 5.0
"""The most that one night may add to the evidence, since its calibrator may have been bad."""
_EVIDENCE_TO_GAIN = 2.0
"""With this added, twice ln of the Bayes factor of simulated noise has the tail of a χ² with one
degree of freedom, or a lighter one."""
_SPARE_POINTS = 3
_TRIES = 3
_START = np.full(3, 0.5)
_OUTLIER_SIGMA, _OUTLIER_ROUNDS, _LEAST_KEPT = 3.5, 3, 0.8
_LARGEST_POWER = 3.0
"""A disk that is darker than this at its limb is left to the Gaussian."""
_LARGEST_SIGMA = 37.0
"""Beyond it, the probability is too small for a float."""


class Scatter(NamedTuple):
    """The scatter that best explains a model's residuals."""

    cost: float
    """Minus twice the logarithm of the likelihood."""
    levels: np.ndarray
    """Of each exposure's jitter, each night's, and the diameter's from night to night."""
    scale: float
    """The factor, at least 1, on all the errors."""
    residual: np.ndarray
    """After the parameters have adjusted to this scatter."""


class ScatterModel:
    """A level x stands for a variance of eˣ − 1 times that of a typical point."""

    def __init__(self, points: Points, v2: np.ndarray, growth: np.ndarray) -> None:
        """``v2`` scales the relative errors. ``growth`` is the slope of V² with ln diameter."""
        self._points, self._v2, count = points, np.maximum(v2, 1e-12), len(v2)
        # A point whose time is not known is a night of its own.
        names = np.where(points.night == "", np.arange(count).astype(str), points.night)
        _, self.night = np.unique(names, return_inverse=True)
        self.exposure = _exposures(points)
        self._unit = 1 / float(np.median(self._v2 / points.own_err))
        growth = growth / self._v2
        growth = growth / max(np.median(np.abs(growth)), 1e-12)
        groups = (np.ones(count), self.exposure), (np.ones(count), self.night), (growth, self.night)
        parts = [points.shared_stat, *(csr_array((x, (np.arange(count), at))) for x, at in groups)]
        self._shared = hstack(parts, "csr")
        edges = np.cumsum([part.shape[1] for part in parts])
        self._kind = np.searchsorted(edges, self._shared.indices, "right")

    def widened(self, levels: np.ndarray, scale: float = 1.0) -> Points:
        """The points, with this scatter among their statistical errors."""
        jitters = self._unit * np.sqrt(np.expm1(levels))
        shared = copy(self._shared)
        shared.data = shared.data * scale * np.append(1, jitters)[self._kind]
        return self._points._replace(
            own_err=scale * self._points.own_err,
            shared_stat=shared,
            shared_fixed=scale * self._points.shared_fixed,
        )

    def at(self, levels: np.ndarray, v2: np.ndarray, slopes: np.ndarray) -> Scatter:
        """For a model that is linear in its parameters about ``v2``."""
        covariance, count = Covariance(self.widened(levels), self._v2), len(v2)
        white = covariance.whiten(np.vstack([self._points.v2 - v2, slopes]))
        norms = np.maximum(np.linalg.norm(white[1:], axis=1), 1e-150)
        step = np.linalg.lstsq(white[1:].T / norms, white[0], 1e-6)[0] / norms
        chi2 = float(np.sum((white[0] - step @ white[1:]) ** 2))
        variance = max(1.0, chi2 / count)
        cost = chi2 / variance + count * np.log(variance) + covariance.log_determinant()
        cost += variance * np.expm1(levels[1]) * (self._unit / _LIKELY_JITTER) ** 2
        return Scatter(cost, levels, variance**0.5, self._points.v2 - v2 - step @ slopes)

    def best(self, v2: np.ndarray, slopes: np.ndarray, start: np.ndarray) -> Scatter:
        """The likeliest scatter. The third level is zero unless ``start`` has it."""
        count = len(start)

        def at(levels: np.ndarray) -> Scatter:
            return self.at(np.append(levels, np.zeros(3 - count)), v2, slopes)

        found = minimize(
            lambda levels: at(levels).cost,
            start,
            method="L-BFGS-B",
            bounds=count * [(0, _LARGEST_LOG_VARIANCE)],
            options={"gtol": 0.3, "ftol": 3e-5, "eps": 1e-5, "maxiter": 40},
        )
        return at(found.x)

    def sigmas(self, scatter: Scatter, slopes: np.ndarray) -> np.ndarray:
        """Each point's distance from what the others predict, with the parameters left free."""
        points = self.widened(scatter.levels, scatter.scale)
        width = 1e3 / np.maximum(np.linalg.norm(slopes / points.own_err, axis=1), 1e-150)
        free = points._replace(shared_fixed=np.hstack([slopes.T * width, points.shared_fixed]))
        miss, variance = Covariance(free, self._v2).left_out(scatter.residual)
        return miss / np.sqrt(variance + points.own_err**2)

    def chi2_shares(self, scatter: Scatter, residual: np.ndarray) -> np.ndarray:
        """Each point's share of the χ² of some residuals under this scatter."""
        return (
            Covariance(self.widened(scatter.levels, scatter.scale), self._v2).whiten(residual) ** 2
        )

    def gain_of_orderly_change(self, scatter: Scatter, v2: np.ndarray, slopes: np.ndarray) -> float:
        """Return the gain over the disk of a diameter that changes in order with time.

        ``scatter``, ``v2`` and ``slopes`` are the steady disk's. The gain is at most the χ² that
        the stated errors leave to explain, since a change within them may be the calibrators'.
        """
        points, residual = self._points, self._points.v2 - v2
        excess = float(Covariance(points, self._v2).chi2(residual)) - len(v2)
        has_time = np.isfinite(points.mjd)
        if excess < _PROMISING_GAIN or not has_time.any():
            return 0.0
        members = (self.night == np.unique(self.night[has_time])[:, None]) & has_time
        mjd = members @ np.nan_to_num(points.mjd) / members.sum(axis=1)
        covariance = Covariance(self.widened(scatter.levels, scatter.scale), self._v2)
        growth, loss = covariance.whiten(np.array([members * slopes[0], members * self._v2]))
        evidence = log_evidence_of_variation(covariance.whiten(residual), growth, loss, mjd)
        return min(2 * evidence + _EVIDENCE_TO_GAIN, excess)


def _exposures(points: Points) -> np.ndarray:
    """Number the points so that the channels of one exposure on one baseline share a number."""
    azimuth_deg = np.degrees(np.arctan2(points.u_m, points.v_m))
    keys = [points.mjd, np.round(np.log(points.baseline_m) / _SAME_BASELINE), azimuth_deg.round()]
    places = map(tuple, np.nan_to_num(keys).T.tolist())
    seen, numbers, exposures = Counter[object](), dict[object, int](), []
    for place, channel in zip(places, points.wavenumber_per_cm.tolist(), strict=True):
        # A table may give no times. A channel that comes again then belongs to another exposure.
        seen[place, channel] += 1
        exposures.append(numbers.setdefault((place, seen[place, channel]), len(numbers)))
    return np.array(exposures)


class _Comparison:
    """The models at one set of points, each with the scatter that suits it best."""

    def __init__(
        self,
        fitters: Mapping[str, Fitter],
        minima: Mapping[str, Minimum],
        varying: bool,
        earlier: Mapping[str, Scatter] | None = None,
    ) -> None:
        """The searches for the scatters set out from the ``earlier`` ones."""
        self.fitters, self.minima = fitters, minima
        self.points = fitters["disk"].points
        self.linear = {x: fitters[x].linearised(minima[x].values) for x in fitters}
        # One model's V² scales the errors for all, or a model could gain by shrinking them.
        v2, _ = self.linear[min(minima, key=lambda name: minima[name].chi2)]
        growth = self.linear["disk"][1][0] * minima["disk"].values[0]
        self.noise = ScatterModel(self.points, v2, growth)
        starts = {name: each.levels for name, each in (earlier or {}).items()}
        disk = self.noise.best(*self.linear["disk"], starts.get("disk", _START)[:2])
        self.scatters = {"disk": disk}
        for name in list(fitters)[1:]:
            trial = self.noise.at(disk.levels, *self.linear[name])
            if disk.cost - trial.cost > _PROMISING_GAIN:
                own = self.noise.best(*self.linear[name], starts.get(name, _START)[:2])
                trial = min(trial, own, key=lambda each: each.cost)
            self.scatters[name] = trial
        if varying:
            self.linear["varying"] = self.linear["disk"]
            # Where the nights' jitter is large, the diameter must start with a like share.
            start = np.maximum(disk.levels[[0, 1, 1]] - [0, 1, 0], [0, 0, 0.1])
            erratic = self.noise.best(*self.linear["disk"], start)
            orderly = disk.cost - self.noise.gain_of_orderly_change(disk, *self.linear["disk"])
            self.scatters["varying"] = erratic._replace(cost=min(erratic.cost, orderly))

    def at(self, chosen: np.ndarray, names: Iterable[str]) -> "_Comparison":
        """The disk and the named models, fitted again to some of the points."""
        names = dict.fromkeys(["disk", *names])
        fitters = {x: self.fitters[x].at(chosen) for x in names if x != "varying"}
        minima = {x: each.settle(self.minima[x].values) for x, each in fitters.items()}
        return _Comparison(fitters, minima, "varying" in names, self.scatters)

    def gain(self, name: str) -> float:
        """Twice the logarithm of its likelihood over the disk's."""
        return self.scatters["disk"].cost - self.scatters[name].cost

    def rank(self, name: str) -> float:
        """The lower the better."""
        return _COST_PER_PARAMETER * _EXTRA_PARAMETERS.get(name, 0) - self.gain(name)

    def is_physical(self, name: str) -> bool:
        """A negative halo or a bright limb tells of the calibration, not of the star."""
        if name in ("ellipse", "varying"):
            return True
        second = self.minima[name].values[1]
        if name == "gaussian":
            covariance = self.minima[name].covariance
            error = np.hypot(*covariance.response(self.linear[name][1]).errors)[1]
            return bool(second > -SURE_SIGMA * error * self.scatters[name].scale - 0.01)
        return bool(0 < second < (_LARGEST_POWER if name == "darkened" else math.inf))

    def safe_gain(self, name: str) -> float:
        """The gain, if the night that adds most to it may add only so much.

        One night often has all of the second lobe, so for limb darkening it is one exposure.
        """
        disk, own = self.scatters["disk"], self.scatters[name]
        if name == "varying":
            shares = self.noise.chi2_shares(
                own._replace(levels=own.levels * [1, 1, 0]), own.residual
            )
        else:
            shares = np.subtract(
                *self.noise.chi2_shares(own, np.array([disk.residual, own.residual]))
            )
        groups = self.noise.night
        if name == "darkened" or groups.max() < 2:
            groups = self.noise.exposure
        others = np.flatnonzero(groups != np.bincount(groups, shares).argmax())
        if len(others) <= len(self.linear[name][1]):
            return 0.0
        return min(self.gain(name), self.at(others, [name]).gain(name) + _ONE_NIGHT_GAIN)

    def parameters(self, name: str, scatter: Scatter) -> dict[str, Parameter]:
        """With errors that include the scatter."""
        fitter = self.fitters[name].on(self.noise.widened(scatter.levels, scatter.scale))
        values, response, _ = fitter.refined(fitter.settle(self.minima[name].values))
        return fitter.parameters(values, response)


def survey_star(
    name: str, points: Points, profile: Profile
) -> tuple[Survey, dict[str, Parameter] | None]:
    """The verdict, and for a ``varying`` star its mean diameter."""
    comparison = _without_outliers(_compared(name, points, profile))
    tried = [each for each in _EXTRA_PARAMETERS if each in comparison.scatters]
    count = comparison.noise.exposure.max() + 1

    def sigma(model: str, gain: float) -> float:
        extra = _EXTRA_PARAMETERS[model]
        # A scatter that is measured from few exposures makes a gain come more easily.
        chance = len(tried) * chdtrc(extra, max(gain, 0) * max(count - extra - 1, 0) / count)
        return float(np.clip(-ndtri(min(chance, 1) / 2), 0, _LARGEST_SIGMA)) + 0.0

    possible = sorted(filter(comparison.is_physical, tried), key=comparison.rank)
    sigmas = {each: sigma(each, comparison.gain(each)) for each in possible}
    hinted, best = [each for each in possible if sigmas[each] > _HINT_SIGMA], "disk"
    if hinted and sigmas[hinted[0]] > SURE_SIGMA:
        safe = sigma(hinted[0], comparison.safe_gain(hinted[0]))
        best = hinted[0] if safe > SURE_SIGMA else "disk"
        sigmas = {best: safe}
    as_good = [x for x in hinted if comparison.gain(x) > comparison.gain(best) - _AS_GOOD_COST]
    survey = Survey(
        best_model=best,
        sigma=sigmas.get(best, min(max(sigmas.values(), default=0.0), SURE_SIGMA)),
        also_fit=tuple(each for each in as_good if each != best),
        not_tried=tuple(each for each in _EXTRA_PARAMETERS if each not in tried),
    )
    if best == "varying":
        return survey, comparison.parameters("disk", comparison.scatters[best])
    if best == "disk" and "halo" in comparison.fitters:
        with_halo = comparison.parameters("halo", comparison.scatters["disk"])
        excess, *errors = with_halo["excess"][:3]
        limit = max(excess, 0) + SURE_SIGMA * math.hypot(*errors)
        survey = survey._replace(
            with_halo=with_halo, excess_limit=limit if limit < math.inf else None
        )
    return survey, None


def _compared(name: str, points: Points, profile: Profile) -> _Comparison:
    disk = DiskFitter(name, points, DISK, profile)
    fitters: dict[str, Fitter] = {"disk": disk}
    minima = {"disk": disk.minima()[0]}
    for each in ("halo", "darkened", "ellipse", "gaussian"):
        fitter = fitter_for(name, points, MODELS[each], profile)
        vars(fitter)["disk"] = disk
        lacks_points = each != "halo" and fitter.dof < _SPARE_POINTS
        lacks_lobe = each == "darkened" and not has_second_lobe(points, minima["disk"].values[0])
        if not (fitter.lack() or lacks_points or lacks_lobe):
            fitters[each], minima[each] = fitter, fitter.minima(_TRIES)[0]
    return _Comparison(fitters, minima, len(set(points.night) - {""}) >= 3)


def _without_outliers(comparison: _Comparison) -> _Comparison:
    """They are judged by the best model, since a disk would take real structure for outliers."""
    fewest = max(math.ceil(_LEAST_KEPT * len(comparison.points.v2)), 2 * _SPARE_POINTS)
    for _ in range(_OUTLIER_ROUNDS):
        best = min(comparison.scatters, key=comparison.rank)
        sigmas = np.abs(
            comparison.noise.sigmas(comparison.scatters[best], comparison.linear[best][1])
        )
        # Outliers swell the scatter, which leaves the other points well inside it.
        limit = _OUTLIER_SIGMA * np.clip(MEDIAN_TO_SIGMA * np.median(sigmas), 0.5, 1)
        count = max(int(np.sum(sigmas <= limit)), fewest)
        if count >= len(sigmas):
            break
        comparison = comparison.at(np.sort(np.argsort(sigmas)[:count]), comparison.scatters)
    return comparison
