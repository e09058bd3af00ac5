"""The parameters of any model that best fit a set of points. See ``docs/method/fitting.md``."""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import chdtrc

from vinci_jax.base.errors import InputError
from vinci_jax.fitting.covariance import (
    MAX_REWEIGHTINGS,
    Covariance,
    Priors,
    Response,
    total_errors,
    without_self_calibration,
)
from vinci_jax.fitting.models import Given, Model
from vinci_jax.fitting.outliers import MEDIAN_TO_SIGMA, Outliers, outliers_from
from vinci_jax.fitting.points import Points
from vinci_jax.fitting.profiles import Profile
from vinci_jax.fitting.result import DiameterFit, Parameter
from vinci_jax.fitting.samples import BandAverage, steps_for

# Rises of χ² over its lowest value, in units of the reduced χ² where that exceeds 1.
EQUAL_RISE = 1.0  # Minima within this count as equally good.
AMBIGUOUS_RISE = 9.0  # 3σ
_REPORTED_RISE = 25.0  # 5σ
_POOR_FIT_PROBABILITY = 1e-3
_STARTS, _RANKED = 10, 64
_SCATTERED, _SCATTERED_ROUNDS = 8192, 3
_COARSE_NODES = 6
"""The starts are ranked with one in this many of the band's nodes."""
_MAX_EVALUATIONS = 80
_INSEPARABLE = 50.0
"""The others multiply a parameter's variance by this much when the correlation is 0.99."""
_PARABOLIC_RISE = (0.5, 2.0)
"""Where χ² may stand at the ends of an error bar, over the 1 of a parabola."""
_FREE_SIGMAS = 1e3


class Minimum(NamedTuple):
    """A minimum of χ², under the covariance of its own model."""

    values: np.ndarray
    chi2: float
    covariance: Covariance


class Fitter:
    """A model at some points. Arrays of values have only the parameters that are not held.

    As it stands it fits a user's own model. Each shipped model has a subclass, which says where its
    search starts, what it needs of the points, and which of its values mean the same.
    """

    settled_chi2 = 1e-4
    """Reweighting ends when the model moves by less than this χ²."""

    def __init__(self, name: str, points: Points, model: Model, profile: Profile) -> None:
        self.name, self.points, self.model, self.profile = name, points, model, profile
        known = [model.given.get(each, Given(0.0, math.inf)) for each in model.ranges]
        self._held, error = np.array(known).T
        self.free = error > 0
        self.priors = Priors(self._held[self.free], 1 / error[self.free])
        self._names = [each for each, free in zip(model.ranges, self.free, strict=True) if free]
        self._low, self._high = model.bounds[:, self.free]

    @cached_property
    def _average(self) -> BandAverage:
        return BandAverage(self.model.visibility, self.points, self.profile, self.model.nodes)

    def on(self, points: Points) -> Self:
        """Return the same model at other points."""
        return type(self)(self.name, points, self.model, self.profile)

    def at(self, chosen: np.ndarray) -> Self:
        """Return the same model at some of the points."""
        return self.on(self.points.at(chosen))

    @property
    def dof(self) -> int:
        """The degrees of freedom, to which each prior adds one."""
        return len(self.points.v2) - int(np.sum(self.priors.weight == 0))

    def lack(self) -> str | None:
        """Say what the model needs and the points lack, and the way out."""
        count = len(self.points.v2)
        needed = f"{count - self.dof} points, not {count}; hold some parameters with --given"
        return needed if self.dof < 0 else None

    def whole(self, values: np.ndarray) -> np.ndarray:
        """With the held parameters too, over the last axis."""
        whole = np.tile(self._held, (*values.shape[:-1], 1))
        whole[..., self.free] = values
        return whole

    def v2(self, values: np.ndarray) -> np.ndarray:
        """Return V² of shape (…, points) for values of shape (…, parameters)."""
        return self._average.v2(self.whole(values))

    def linearised(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return V², and a row of slopes for each parameter."""
        return self._average.linearised(self.whole(values), self.free)

    def minima(self, tries: int = _STARTS) -> list[Minimum]:
        """Find the distinct minima, lowest first."""
        if lack := self.lack():
            raise InputError(f"{self.name}: the {self.model.name} model needs {lack}")
        found: list[Minimum] = []
        for start in self._starts(found, tries):
            found.append(self.settle(start))
            found.sort(key=lambda each: each.chi2)
        if not found:
            raise InputError(
                f"{self.name}: the {self.model.name} model gives no finite χ²; check V², its "
                "errors, and any azimuths or times that the model uses"
            )
        distinct = found[:1]
        for each in found[1:]:
            if all(self._differ(each, other) for other in distinct):
                distinct.append(each)
        return distinct

    def _starts(self, found: Sequence[Minimum], tries: int) -> Iterator[np.ndarray]:
        """Yield the values to set out from. ``found`` grows meanwhile, and has the lowest first."""
        rng = np.random.default_rng(0)
        for _ in range(_SCATTERED_ROUNDS):
            trials = rng.uniform(
                self.model.bounds[0], self.model.bounds[1], (_SCATTERED, len(self.free))
            )
            if found:  # Each trial keeps about half of the best values so far.
                trials = np.where(
                    rng.random(trials.shape) < 0.5, self.whole(found[0].values), trials
                )
            yield from self._best_of(trials, tries)

    def _best_of(self, trials: np.ndarray, tries: int) -> list[np.ndarray]:
        """Choose starts among rows of all the parameters, by a coarse average over the band."""
        coarse = copy(self)
        nodes = self.model.nodes // _COARSE_NODES
        coarse._average = BandAverage(self.model.visibility, self.points, self.profile, nodes)
        trials = self._inside(trials[:, self.free])
        if self.priors.weight.any():
            trials = np.vstack([trials, np.where(self.priors.weight, self.priors.mean, trials)])
        # With no model yet the data scale the shared errors. That only chooses where to start.
        first = Covariance(self.points, self.points.v2)
        return _distinct_starts(trials, lambda values: coarse._chi2(values, first), tries)

    def settle(self, values: np.ndarray) -> Minimum:
        """Minimise under a fixed covariance, rescale that by the model found, and repeat."""
        v2 = self.v2(values)
        for _ in range(MAX_REWEIGHTINGS):
            covariance = Covariance(self.points, v2)
            values = self._minimise(values, covariance)
            before, v2 = v2, self.v2(values)
            is_relative = self.points.shared_stat.nnz or self.points.shared_syst.nnz
            if not is_relative or covariance.chi2(v2 - before) < self.settled_chi2:
                break
        return Minimum(values, float(self._chi2(values, covariance)), covariance)

    def fit(self) -> DiameterFit:
        """Fit by generalised least squares, from starts all over the parameters' ranges."""
        minima = self.minima()
        lowest, unit = minima[0].chi2, self.rise_unit(minima[0].chi2)
        minima.sort(key=lambda x: (max(x.chi2, lowest + EQUAL_RISE * unit), self._order(x.values)))
        best, *others = (each for each in minima if each.chi2 <= lowest + _REPORTED_RISE * unit)
        checks = {
            "ambiguous": any(each.chi2 <= lowest + AMBIGUOUS_RISE * unit for each in others),
            "unresolved": False,
            "poor_fit": chdtrc(max(self.dof, 1), best.chi2) < _POOR_FIT_PROBABILITY,
        }
        fields, own_checks = self._describe(best, others, lowest)
        return DiameterFit(
            self.name,
            *3 * (math.nan,),
            chi2_reduced=best.chi2 / self.dof if self.dof else None,
            n_points=len(self.points.v2),
            flags=tuple(code for code, found in (checks | own_checks).items() if found),
            function=self.model,
            **fields,
        ).with_parameters(fields["parameters"])

    def rise_unit(self, lowest_chi2: float) -> float:
        """Return the rise of χ² that counts as 1, given how well the model fits."""
        return max(1.0, lowest_chi2 / max(self.dof, 1))

    def _order(self, values: np.ndarray) -> float:
        """Rank minima that are equally good. The lowest is the result."""
        return 0.0

    def _describe(
        self, best: Minimum, others: Sequence[Minimum], lowest_chi2: float
    ) -> tuple[dict[str, Any], dict[str, bool]]:
        """Return the fields of the fit that hold its values and errors, and its checks on them."""
        values, response, is_linear = self.refined(best)
        total = response.stat + response.syst
        sigma = np.sqrt(np.maximum(total.diagonal(), 1e-300))
        correlation = np.clip(total / np.outer(sigma, sigma), -1, 1)
        partners = np.abs(correlation - np.diag(correlation.diagonal())).argmax(axis=1)
        tied, names = np.flatnonzero(response.inflation > _INSEPARABLE), self._names
        pairs = sorted({(min(x, partners[x]), max(x, partners[x])) for x in tied})
        fields = {
            "parameters": self.parameters(values, response),
            "correlations": tuple(
                (names[a], names[b], float(correlation[a, b]))
                for a, b in combinations(range(len(names)), 2)
            ),
            "inseparable": tuple(
                (names[a], names[b]) for a, b in pairs if abs(correlation[a, b]) > 0.5
            ),
            "other_minima": (),
            "other_solutions": tuple(
                (dict(zip(names, self._tidy(each.values).tolist(), strict=True)), each.chi2)
                for each in others
            ),
        }
        return fields, {"inseparable": bool(tied.size), "rough_errors": not is_linear}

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
        """Find the points that leave the model which fits the others."""
        start, kept = self._robust_start()

        def refit(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return self.freedom(self.at(chosen).settle(start).values)

        return outliers_from(self.points, kept, refit, len(self.points.v2) - self.dof)

    def _robust_start(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values of least absolute residuals, and a mask of the points near them."""
        alone = self.points._replace(
            own_err=total_errors(self.points),
            shared_stat=self.points.shared_stat[:, :0],
            shared_syst=self.points.shared_syst[:, :0],
            shared_fixed=self.points.shared_fixed[:, :0],
        )
        covariance = Covariance(alone, alone.v2)
        trials = [self._minimise(each.values, covariance, "soft_l1") for each in self.minima()]
        sigmas = np.abs(covariance.whiten(alone.v2 - self.v2(np.array(trials))))
        best = int(np.log1p(sigmas**2).sum(axis=1).argmin())
        return trials[best], sigmas[best] <= 3 * max(1.0, MEDIAN_TO_SIGMA * np.median(sigmas[best]))

    def freedom(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """V², and its change for 1σ of each parameter's prior, or of one so wide as to be free."""
        v2, slopes = self.linearised(values)
        free = np.linalg.norm(slopes / total_errors(self.points), axis=1) / _FREE_SIGMAS
        return v2, slopes / np.maximum(np.hypot(free, self.priors.weight), 1e-150)[:, None]

    def _inside(self, values: np.ndarray) -> np.ndarray:
        return np.clip(values, self._low + 1e-6, self._high - 1e-6)

    def _disorder(self, values: np.ndarray) -> np.ndarray:
        """Return, as residuals, how far the values break an order that they must keep."""
        return values[..., :0]

    def _residuals(self, values: np.ndarray, covariance: Covariance) -> np.ndarray:
        white = covariance.whiten(self.v2(values) - self.points.v2)
        priors = (values - self.priors.mean) * self.priors.weight
        # If nothing is given, values may pass each other, and are put in order afterwards.
        order = self._disorder(values) if self.model.given else values[..., :0]
        return np.concatenate([white, priors, order], axis=-1)

    def _chi2(self, values: np.ndarray, covariance: Covariance) -> np.ndarray:
        return np.fmin((self._residuals(values, covariance) ** 2).sum(axis=-1), np.inf)

    def _minimise(
        self, start: np.ndarray, covariance: Covariance, loss: str = "linear"
    ) -> np.ndarray:
        # Importing this takes a tenth of a second, which only a fit need spend.
        from scipy.optimize import least_squares

        def jacobian(values: np.ndarray) -> np.ndarray:
            steps = steps_for(values)
            above, below = self._residuals(values + np.array([steps, -steps]), covariance)
            return np.nan_to_num(above - below).T / (2 * steps.diagonal())

        return least_squares(
            lambda values: self._residuals(values, covariance),
            self._inside(start),
            jacobian,
            (self._low, self._high),
            x_scale="jac",
            loss=loss,
            xtol=1e-13,
            max_nfev=_MAX_EVALUATIONS,
        ).x

    def _tidy(self, values: np.ndarray) -> np.ndarray:
        """Return the usual one among values that mean the same."""
        return values

    def _step(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the shortest way from some values to others."""
        return second - first

    def _differ(self, first: Minimum, second: Minimum) -> bool:
        """Tell whether χ² rises between two minima."""
        between = np.outer((0, 0.3, 0.5, 1), self._step(first.values, second.values))
        chi2 = self._chi2(first.values + between, first.covariance)
        return bool(chi2[1:3].max() > chi2[[0, 3]].max() + EQUAL_RISE)


def _distinct_starts(
    values: np.ndarray, chi2: Callable[[np.ndarray], np.ndarray], count: int
) -> list[np.ndarray]:
    """Choose the best rows that lie in different valleys: χ² rises between any two of them."""
    values = np.unique(values, axis=0)
    heights, starts = chi2(values), list[np.ndarray]()
    ranks = np.argsort(heights)[:_RANKED]
    ranks = ranks[np.isfinite(heights[ranks])]
    while ranks.size and len(starts) < count:
        starts.append(values[ranks[0]])
        if (ranks := ranks[1:]).size:
            ranks = ranks[chi2((values[ranks] + starts[-1]) / 2) > heights[ranks]]
    return starts
