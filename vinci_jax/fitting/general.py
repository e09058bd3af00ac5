"""The parameters of any model that best fit a set of points. See ``docs/method/fitting.md``."""

import math
from copy import copy
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from vinci_jax.base.errors import InputError
from vinci_jax.fitting import starts
from vinci_jax.fitting.covariance import (
    MAX_REWEIGHTINGS,
    Covariance,
    Priors,
    Response,
    total_errors,
    without_self_calibration,
)
from vinci_jax.fitting.diameter import POOR_FIT_PROBABILITY, disk_minima_mas
from vinci_jax.fitting.minima import AMBIGUOUS_RISE, EQUAL_RISE, REPORTED_RISE
from vinci_jax.fitting.model import DiskModel
from vinci_jax.fitting.models import MODELS, Given, Model
from vinci_jax.fitting.outliers import MEDIAN_TO_SIGMA, Outliers, outliers_from
from vinci_jax.fitting.points import Points
from vinci_jax.fitting.profiles import Profile
from vinci_jax.fitting.result import DiameterFit, Parameter
from vinci_jax.fitting.samples import BandAverage, steps_for
from vinci_jax.instrument.disk import PHASE_PER_MAS_M_PER_CM

_STARTS, _SCATTERED_ROUNDS = 10, 3
_COARSE_NODES = 6
"""The starts are ranked with one in this many of the band's nodes."""
_MAX_EVALUATIONS = 80
_SETTLED_CHI2 = 1e-4
_FIRST_NULL = 3.8317
_INSEPARABLE = 50.0
"""The others multiply a parameter's variance by this much when the correlation is 0.99."""
_PARABOLIC_RISE = (0.5, 2.0)
"""Where χ² may stand at the ends of an error bar, over the 1 of a parabola."""
_FREE_SIGMAS = 1e3
_ORDER_PER_MAS = 1e5
"""The weight that keeps an ellipse's minor axis from passing its major one."""


class Minimum(NamedTuple):
    """A minimum of χ², under the covariance of its own model."""

    values: np.ndarray
    chi2: float
    covariance: Covariance


class Problem:
    """A model at some points. Arrays of values have only the parameters that are not held."""

    def __init__(self, name: str, points: Points, model: Model, profile: Profile) -> None:
        self.name, self.points, self.model, self._profile = name, points, model, profile
        known = [model.given.get(each, Given(0.0, math.inf)) for each in model.ranges]
        self._held, error = np.array(known).T
        self.free = error > 0
        self.priors = Priors(self._held[self.free], 1 / error[self.free])
        self._names = [each for each, free in zip(model.ranges, self.free, strict=True) if free]
        self._low, self._high = model.bounds[:, self.free]
        self._average = BandAverage(model.visibility, points, profile, model.nodes)
        self._is_ellipse = model.visibility is MODELS["ellipse"].visibility
        self._is_shipped = any(model.visibility is each.visibility for each in MODELS.values())

    def at(self, chosen: np.ndarray) -> "Problem":
        """The same model at some of the points."""
        return Problem(self.name, self.points.at(chosen), self.model, self._profile)

    @property
    def dof(self) -> int:
        """The degrees of freedom, to which each prior adds one."""
        return len(self.points.v2) - int(np.sum(self.priors.weight == 0))

    def lack(self) -> str | None:
        """What the model needs and the points lack, and the way out."""
        points, count = self.points, len(self.points.v2)
        if self._is_ellipse and (lacking := np.isnan(points.u_m).sum()):
            return f"azimuths, which {lacking} of the {count} points lack; give them, or u and v"
        if self._is_ellipse:
            azimuths = np.unique(np.degrees(np.arctan2(points.u_m, points.v_m)).round() % 180)
            if len(azimuths) < (needed := count - self.dof):
                return f"{needed} different azimuths; hold some parameters with --given"
        if self.model.visibility is MODELS["pulsating"].visibility:
            if lacking := np.isnan(points.mjd).sum():
                return f"times, which {lacking} of the {count} points lack; give their MJD"
            if not np.ptp(points.mjd):
                return "points at several times; fit a disk to these"
        if self.dof < 0:
            return f"{count - self.dof} points, not {count}; hold some parameters with --given"
        return None

    def whole(self, values: np.ndarray) -> np.ndarray:
        """With the held parameters too, over the last axis."""
        whole = np.tile(self._held, (*values.shape[:-1], 1))
        whole[..., self.free] = values
        return whole

    def linearised(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """V², and a row of slopes for each parameter."""
        return self._average.linearised(self.whole(values), self.free)

    def v2(self, fit: DiameterFit) -> np.ndarray:
        """Of a fit of this model."""
        return self._average.v2(fit.values)

    def minima(
        self, tries: int = _STARTS, diameters_mas: list[float] | None = None
    ) -> list[Minimum]:
        """The distinct minima, lowest first. The diameters are the disk's minima, if known."""
        if lack := self.lack():
            raise InputError(f"{self.name}: the {self.model.name} model needs {lack}")
        coarse, found = copy(self), list[Minimum]()
        coarse._average = BandAverage(
            self.model.visibility, self.points, self._profile, self.model.nodes // _COARSE_NODES
        )
        # With no model yet the data scale the shared errors. That only chooses where to start.
        first, rng = Covariance(self.points, self.points.v2), np.random.default_rng(0)
        for _ in range(1 if self._is_shipped else _SCATTERED_ROUNDS):
            if self._is_shipped:
                disk = DiskModel(self.points, self._profile)
                sizes = diameters_mas or disk_minima_mas(self.points, disk)
                trials = starts.candidates(self.model, self.points, disk, sizes)
            else:
                trials = starts.scattered(
                    self.model, self.whole(found[0].values) if found else None, rng
                )
            trials = self._inside(trials[:, self.free])
            if self.priors.weight.any():
                trials = np.vstack([trials, np.where(self.priors.weight, self.priors.mean, trials)])
            chosen = starts.distinct_starts(trials, lambda x: coarse._chi2(x, first), tries)
            found = sorted([*found, *map(self.settle, chosen)], key=lambda each: each.chi2)
        if not found:
            raise InputError(
                f"{self.name}: the {self.model.name} model gives no finite χ²; check that the "
                "points have the azimuths or times that it uses"
            )
        distinct = found[:1]
        for each in found[1:]:
            if all(self._differ(each, other) for other in distinct):
                distinct.append(each)
        return distinct

    def settle(self, values: np.ndarray) -> Minimum:
        """Minimise under a fixed covariance, rescale that by the model found, and repeat."""
        v2 = self._average.v2(self.whole(values))
        for _ in range(MAX_REWEIGHTINGS):
            covariance = Covariance(self.points, v2)
            values = self._minimise(values, covariance)
            before, v2 = v2, self._average.v2(self.whole(values))
            is_relative = self.points.shared_stat.nnz or self.points.shared_syst.nnz
            if not is_relative or covariance.chi2(v2 - before) < _SETTLED_CHI2:
                break
        return Minimum(values, float(self._chi2(values, covariance)), covariance)

    def fit(self) -> DiameterFit:
        """Generalised least squares, from starts all over the parameters' ranges."""
        minima = self.minima()
        lowest, unit = minima[0].chi2, max(1.0, minima[0].chi2 / max(self.dof, 1))
        # Among equally good minima the smallest star comes first, or the longest period.
        if self._is_shipped:
            order = np.array([-1.0 * (each == "period_d") for each in self._names])
            order[0] += not order.any()
            minima.sort(key=lambda x: (max(x.chi2, lowest + EQUAL_RISE * unit), order @ x.values))
        best, *others = (each for each in minima if each.chi2 <= lowest + REPORTED_RISE * unit)
        values, response, is_linear = self.refined(best)
        total = response.stat + response.syst
        sigma = np.sqrt(np.maximum(total.diagonal(), 1e-300))
        correlation = np.clip(total / np.outer(sigma, sigma), -1, 1)
        partners = np.abs(correlation - np.diag(correlation.diagonal())).argmax(axis=1)
        tied = np.flatnonzero(response.inflation > _INSEPARABLE)
        pairs = sorted({(min(x, partners[x]), max(x, partners[x])) for x in tied})
        names, inseparable = self._names, [(a, b) for a, b in pairs if abs(correlation[a, b]) > 0.5]
        checks = {
            "ambiguous": any(each.chi2 <= lowest + AMBIGUOUS_RISE * unit for each in others),
            "poor_fit": chdtrc(max(self.dof, 1), best.chi2) < POOR_FIT_PROBABILITY,
            "no_second_lobe": self.model.visibility is MODELS["darkened"].visibility
            and "power" not in self.model.given
            and not has_second_lobe(self.points, self.whole(values)[0]),
            "inseparable": bool(tied.size),
            "rough_errors": not is_linear,
        }
        parameters = self.parameters(values, response)
        return DiameterFit(
            self.name,
            *3 * (math.nan,),
            chi2_reduced=best.chi2 / self.dof if self.dof else None,
            n_points=len(self.points.v2),
            other_minima=(),
            flags=tuple(code for code, found in checks.items() if found),
            parameters=parameters,
            correlations=tuple(
                (names[a], names[b], float(correlation[a, b]))
                for a, b in combinations(range(len(names)), 2)
            ),
            inseparable=tuple((names[a], names[b]) for a, b in inseparable),
            other_solutions=tuple(
                (dict(zip(names, self._tidy(each.values).tolist(), strict=True)), each.chi2)
                for each in others
            ),
            function=self.model,
        ).with_parameters(parameters)

    def refined(self, best: Minimum) -> tuple[np.ndarray, Response, bool]:
        """The values to give and their errors, and whether χ² is the parabola that those assume."""
        _, slopes = self.linearised(best.values)
        response = best.covariance.response(slopes, self.priors)
        sigma = np.hypot(*response.errors)
        steps = (response.stat + response.syst) / np.maximum(sigma, 1e-150)[:, None]
        ends = best.values + np.vstack([steps, -steps])
        rise = self._chi2(np.clip(ends, self._low, self._high), best.covariance) - best.chi2
        is_linear = np.all((_PARABOLIC_RISE[0] < rise) & (rise < _PARABOLIC_RISE[1]))
        bounds = self._low, self._high
        refit = self.points.shared_syst.nnz and without_self_calibration(
            self.points, self.linearised, best.values, bounds, self.priors
        )
        if refit and not self._disorder(refit[0]).any():
            return *refit, bool(is_linear)
        errors = Covariance(self.points, best.covariance.scale_v2, slopes).response(
            slopes, self.priors
        )
        return best.values, errors, bool(is_linear)

    def parameters(self, values: np.ndarray, response: Response) -> dict[str, Parameter]:
        """By name, with the held ones too."""
        errors = np.zeros((2, len(self.free)))
        errors[:, self.free] = response.errors
        table = np.vstack([self.whole(self._tidy(values)), errors]).T.tolist()
        return {name: Parameter(*each) for name, each in zip(self.model.ranges, table, strict=True)}

    def outliers(self) -> Outliers:
        """The search sets out from the least absolute residuals, which a few points cannot pull."""
        alone = self.points._replace(
            own_err=total_errors(self.points),
            shared_stat=self.points.shared_stat[:, :0],
            shared_syst=self.points.shared_syst[:, :0],
            shared_fixed=self.points.shared_fixed[:, :0],
        )
        covariance = Covariance(alone, alone.v2)
        trials = [self._minimise(each.values, covariance, "soft_l1") for each in self.minima()]
        sigmas = np.abs(
            covariance.whiten(alone.v2 - self._average.v2(self.whole(np.array(trials))))
        )
        best = int(np.log1p(sigmas**2).sum(axis=1).argmin())
        kept = sigmas[best] <= 3 * max(1.0, MEDIAN_TO_SIGMA * np.median(sigmas[best]))

        def refit(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return self.freedom(self.at(chosen).settle(trials[best]).values)

        return outliers_from(self.points, kept, refit, len(self.points.v2) - self.dof)

    def freedom(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """V², and its change for 1σ of each parameter's prior, or of one so wide as to be free."""
        v2, slopes = self.linearised(values)
        free = np.linalg.norm(slopes / total_errors(self.points), axis=1) / _FREE_SIGMAS
        return v2, slopes / np.maximum(np.hypot(free, self.priors.weight), 1e-150)[:, None]

    def _inside(self, values: np.ndarray) -> np.ndarray:
        return np.clip(values, self._low + 1e-6, self._high - 1e-6)

    def _disorder(self, values: np.ndarray) -> np.ndarray:
        """How far an ellipse's minor axis passes its major one, as a residual."""
        if not self._is_ellipse:
            return values[..., :0]
        whole = self.whole(values)
        return _ORDER_PER_MAS * np.maximum(whole[..., 1:2] - whole[..., :1], 0)

    def _residuals(self, values: np.ndarray, covariance: Covariance) -> np.ndarray:
        white = covariance.whiten(self._average.v2(self.whole(values)) - self.points.v2)
        priors = (values - self.priors.mean) * self.priors.weight
        # If nothing is given, the axes may pass each other, and are then exchanged.
        order = self._disorder(values) if self.model.given else values[..., :0]
        return np.concatenate([white, priors, order], axis=-1)

    def _chi2(self, values: np.ndarray, covariance: Covariance) -> np.ndarray:
        return np.fmin((self._residuals(values, covariance) ** 2).sum(axis=-1), np.inf)

    def _minimise(
        self, start: np.ndarray, covariance: Covariance, loss: str = "linear"
    ) -> np.ndarray:
        # Importing this takes a tenth of a second, which a disk's fit need not spend.
        from scipy.optimize import least_squares

        def jacobian(values: np.ndarray) -> np.ndarray:
            steps = steps_for(values)
            above, below = self._residuals(values + np.array([steps, -steps]), covariance)
            return np.nan_to_num(above - below).T / (2 * steps.diagonal())

        values = least_squares(
            lambda values: self._residuals(values, covariance),
            self._inside(start),
            jacobian,
            (self._low, self._high),
            x_scale="jac",
            loss=loss,
            xtol=1e-13,
            max_nfev=_MAX_EVALUATIONS,
        ).x
        if self._is_ellipse and not self.model.given and values[1] > values[0]:
            return np.array([values[1], values[0], values[2] + 90])
        return values

    def _tidy(self, values: np.ndarray) -> np.ndarray:
        """An ellipse's angle from 0 to 180, and its axes in order to the last digit."""
        if not self._is_ellipse:
            return values
        major, minor, angle = self.whole(values)
        return np.array([max(major, minor), min(major, minor), angle % 180])[self.free]

    def _differ(self, first: Minimum, second: Minimum) -> bool:
        """Whether χ² rises between the two."""
        step = second.values - first.values
        if self._is_ellipse and "angle_deg" in self._names:
            step[-1] = (step[-1] + 90) % 180 - 90
        chi2 = self._chi2(first.values + np.outer((0, 0.3, 0.5, 1), step), first.covariance)
        return bool(chi2[1:3].max() > chi2[[0, 3]].max() + EQUAL_RISE)


def has_second_lobe(points: Points, diameter_mas: float) -> bool:
    """Whether any point lies past the first null of a uniform disk."""
    frequency = (points.wavenumber_per_cm * points.baseline_m).max()
    return bool(PHASE_PER_MAS_M_PER_CM * diameter_mas * frequency > _FIRST_NULL)
