"""The covariance of a set of points, and the errors that it gives the parameters of a model.

The covariance is I + S Sᵀ, where the sparse S has a column for each shared cause of error. It is
undone by a Cholesky factorisation by blocks of points, as in a Kalman filter. A block hands on only
the causes that later points feel, such as the calibrators' diameters. Most causes end with their
night, so for points in order of time the cost grows in proportion to their number.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array

from vinci_jax.fitting.points import Points

_POINTS_PER_BLOCK = 160

MAX_REWEIGHTINGS = 30
_SETTLED_SIGMAS = 1e-4
_LEAST_OWN_ERR = 1e-6
"""As a share of the shared error. Below it, rounding would leave nothing of a point's own."""
_RIDGE = 1e-13
_UNCONSTRAINED = 1e10
"""A parameter is not measured at all if the others multiply its variance by more than this."""

Linearised = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From a model's parameters to its V², and its slopes with a row for each parameter."""


class Terms(NamedTuple):
    """The elements of a sparse matrix, with a row for each point and a column for each cause."""

    point: np.ndarray
    cause: np.ndarray
    value: np.ndarray


class _Block(NamedTuple):
    points: slice
    factor: np.ndarray
    """Lower triangular, of the points' covariance given the earlier points."""
    known: np.ndarray
    """The causes that the earlier points hand on."""
    effect: np.ndarray
    """Of those on the points."""
    onward: np.ndarray
    """The causes that are handed on to later points."""
    update: np.ndarray
    """How far each whitened residual moves the estimate of those."""


class Whitening:
    """The matrix W for which WᵀW is the inverse of the covariance. It is never formed."""

    def __init__(self, terms: Terms, n_points: int) -> None:
        self._n_causes = int(terms.cause.max(initial=-1)) + 1
        self._blocks: list[_Block] = []
        # Most causes touch one point. Putting them on the diagonal halves the work.
        alone = np.bincount(terms.cause)[terms.cause] == 1
        diagonal = 1 + np.bincount(terms.point, alone * terms.value**2, n_points)
        order = np.flatnonzero(~alone)
        order = order[np.argsort(terms.point[order], kind="stable")]
        last = np.zeros(self._n_causes, int)
        np.maximum.at(last, terms.cause, terms.point)
        starts = range(0, n_points if terms.value.size else 0, _POINTS_PER_BLOCK)
        parts = np.split(order, np.searchsorted(terms.point[order], starts[1:]))
        # The earlier points have taken ``explained`` off the known causes' unit covariance.
        known, explained = np.zeros(0, int), np.zeros((0, 0))
        for start, part in zip(starts, parts, strict=False):
            stop = min(start + _POINTS_PER_BLOCK, n_points)
            causes, column = np.unique(np.append(known, terms.cause[part]), return_inverse=True)
            old, onward = column[: len(known)], np.flatnonzero(last[causes] >= stop)
            # BLAS needs at least one column.
            shared = np.zeros((stop - start, max(len(causes), 1)))
            shared[terms.point[part] - start, column[len(known) :]] = terms.value[part]
            matrix, effect = blas.dsyrk(1.0, shared.T, trans=1, lower=1), shared[:, old]
            np.einsum("ii->i", matrix)[:] += diagonal[start:stop]
            if known.size:
                taken = effect @ explained
                matrix -= taken @ effect.T
                shared[:, old] -= taken
            factor, _ = lapack.dpotrf(matrix, lower=1, overwrite_a=1)
            update = _solve(factor, shared[:, onward].T).T
            block = _Block(slice(start, stop), factor, known, effect, causes[onward], update)
            self._blocks.append(block)
            explained = _among(block.onward, known, explained) + update.T @ update
            known = block.onward

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """W r over the last axis."""
        white = values.reshape(-1, values.shape[-1])
        if len(self._blocks) == 1:
            return _solve(self._blocks[0].factor, white).reshape(values.shape)
        white, causes = white.copy(), np.zeros((len(white), self._n_causes))
        for block in self._blocks:
            own = white[:, block.points]
            if block.known.size:
                own -= causes[:, block.known] @ block.effect.T
            own[:] = _solve(block.factor, own)
            if block.onward.size:
                causes[:, block.onward] += own @ block.update
        return white.reshape(values.shape)

    def weigh(self, white: np.ndarray) -> np.ndarray:
        """Wᵀ over the last axis."""
        weighed = white.reshape(-1, white.shape[-1]).copy()
        causes = np.zeros((len(weighed), self._n_causes))
        for block in reversed(self._blocks):
            own = weighed[:, block.points]
            own[:] = _solve(block.factor, own + causes[:, block.onward] @ block.update.T, True)
            causes[:, block.known] -= own @ block.effect
        return weighed.reshape(white.shape)

    def precisions(self, n_points: int) -> np.ndarray:
        """The diagonal of WᵀW: the variance of what `weigh` makes of white noise."""
        diagonal, later = np.ones(n_points), np.zeros((0, 0))
        for block in reversed(self._blocks):
            inverse, _ = lapack.dtrtri(block.factor, lower=1)
            update, effect = inverse.T @ block.update, inverse @ block.effect
            diagonal[block.points] = (inverse**2).sum(axis=0) + np.vecdot(update @ later, update)
            passing = (block.known[:, None] == block.onward) - effect.T @ block.update
            later = passing @ later @ passing.T + effect.T @ effect
        return diagonal

    def log_determinant(self) -> float:
        """Of the covariance."""
        return 2 * sum(float(np.log(each.factor.diagonal()).sum()) for each in self._blocks)


def _solve(factor: np.ndarray, rows: np.ndarray, transposed: bool = False) -> np.ndarray:
    return blas.dtrsm(1.0, factor, rows.T, lower=1, trans_a=transposed).T if rows.size else rows


def _among(wanted: np.ndarray, causes: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """A matrix over some causes as one over the wanted ones, with zeros for those that it lacks."""
    result = np.zeros((len(wanted), len(wanted)))
    if causes.size:
        _, to, source = np.intersect1d(wanted, causes, assume_unique=True, return_indices=True)
        result[np.ix_(to, to)] = matrix[np.ix_(source, source)]
    return result


class Priors(NamedTuple):
    """Normal priors on some parameters."""

    mean: np.ndarray
    weight: np.ndarray
    """One over the error, and zero for a parameter that has no prior."""


class Response(NamedTuple):
    """Near a minimum the parameters are weighted sums of the points and of the priors."""

    gain: np.ndarray
    """The change of each parameter, by row, for a change of each V²."""
    prior_gain: np.ndarray
    """The same for a change of each prior's mean."""
    stat: np.ndarray
    syst: np.ndarray
    """The two parts of the parameters' covariance. The priors' errors are systematic."""
    inflation: np.ndarray
    """By how much the other parameters multiply each one's variance."""

    @property
    def errors(self) -> np.ndarray:
        """A row of statistical errors and one of systematic; infinite where nothing is measured."""
        variances = np.array([self.stat.diagonal(), self.syst.diagonal()])
        return np.where(self.inflation < _UNCONSTRAINED, np.sqrt(variances), np.inf)


class Covariance:
    """The points' covariance, with the shared relative errors applied to ``scale_v2``.

    With the model's ``slopes``, a calibrator's error weighs on the points only as a change of the
    parameters that they give. The fit then cannot use the model to correct that calibrator.
    """

    def __init__(
        self, points: Points, scale_v2: np.ndarray, slopes: np.ndarray | None = None
    ) -> None:
        self.scale_v2 = scale_v2
        point, cause = np.nonzero(points.shared_fixed)
        fixed = Terms(point, cause, points.shared_fixed[point, cause])
        self._stat = _joined(fixed, _scaled(points.shared_stat, scale_v2))
        self._syst = syst = _scaled(points.shared_syst, scale_v2)
        if slopes is not None:
            syst = _along(syst, slopes, points.own_err)
        point, cause, value = _joined(self._stat, syst)
        shared_err = np.sqrt(np.bincount(point, value**2, len(scale_v2)))
        self._own_err = np.maximum(points.own_err, _LEAST_OWN_ERR * shared_err)
        self._whitening = Whitening(
            Terms(point, cause, value / self._own_err[point]), len(scale_v2)
        )

    def whiten(self, residual: np.ndarray) -> np.ndarray:
        """Residuals made independent and of unit variance, over the last axis."""
        return self._whitening.whiten(residual / self._own_err)

    def chi2(self, residual: np.ndarray) -> np.ndarray:
        """rᵀ C⁻¹ r over the last axis. Infinite in place of NaN, so that it is never a minimum."""
        white = self.whiten(residual)
        return np.fmin(np.vecdot(white, white), np.inf)

    def log_determinant(self) -> float:
        """Of the covariance."""
        return self._whitening.log_determinant() + 2 * float(np.log(self._own_err).sum())

    def left_out(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each residual less what the others predict for it, and the prediction's variance."""
        precision = self._whitening.precisions(len(residual))
        miss = self._whitening.weigh(self.whiten(residual)) / precision
        return miss * self._own_err, np.maximum(1 / precision - 1, 0) * self._own_err**2

    def response(self, slopes: np.ndarray, priors: Priors | None = None) -> Response:
        """Of parameters that move the model by ``slopes``, a row for each."""
        white = self.whiten(slopes)
        weight = priors.weight if priors else np.zeros(len(slopes))
        normal = white @ white.T + np.diag(weight**2)
        norms = np.sqrt(normal.diagonal())
        units = np.outer(*2 * [np.where(norms > 0, norms, 1)])
        scaled = np.linalg.inv(normal / units + _RIDGE * np.eye(len(slopes)))
        inverse = scaled / units
        own = inverse @ self._whitening.weigh(white)
        gain = own / self._own_err
        stat = np.hstack([own, _product(gain, self._stat)])
        syst = np.hstack([inverse * weight, _product(gain, self._syst)])
        return Response(gain, inverse * weight**2, stat @ stat.T, syst @ syst.T, scaled.diagonal())


def without_self_calibration(
    points: Points,
    model: Linearised,
    values: np.ndarray,
    bounds: tuple[np.ndarray | float, np.ndarray | float],
    priors: Priors | None = None,
) -> tuple[np.ndarray, Response] | None:
    """The parameters near a minimum when the model may not correct the calibrators' diameters."""
    for _ in range(MAX_REWEIGHTINGS):
        v2, slopes = model(values)
        response = Covariance(points, v2, slopes).response(slopes, priors)
        step = response.gain @ (points.v2 - v2)
        step += response.prior_gain @ (priors.mean - values) if priors else 0
        values, error = values + step, np.hypot(*response.errors)
        if not np.all((bounds[0] < values) & (values < bounds[1]) & np.isfinite(error)):
            return None
        if np.all(np.abs(step) < _SETTLED_SIGMAS * error):
            return values, response
    return None


def total_errors(points: Points) -> np.ndarray:
    """Each point's whole error, with the shared part scaled by its own V²."""
    relative = (points.shared_stat**2).sum(axis=1) + (points.shared_syst**2).sum(axis=1)
    fixed = (points.shared_fixed**2).sum(axis=1)
    return np.sqrt(points.own_err**2 + fixed + relative * points.v2**2)


def _scaled(relative: csr_array, v2: np.ndarray) -> Terms:
    point = np.repeat(np.arange(len(v2)), np.diff(relative.indptr))
    return Terms(point, relative.indices, relative.data * v2[point])


def _joined(first: Terms, second: Terms) -> Terms:
    second = second._replace(cause=second.cause + first.cause.max(initial=-1) + 1)
    return Terms(*map(np.concatenate, zip(first, second, strict=True)))


def _product(rows: np.ndarray, terms: Terms) -> np.ndarray:
    return np.array([np.bincount(terms.cause, each[terms.point] * terms.value) for each in rows])


def _along(terms: Terms, slopes: np.ndarray, error: np.ndarray) -> Terms:
    """Each cause, projected on the slopes over the points that it touches."""
    if not terms.value.size:
        return terms
    slopes = slopes / error
    slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-150)
    weighed = terms._replace(value=terms.value / error[terms.point])
    products = (slopes[:, None] * slopes).reshape(-1, len(error))
    normal = _product(products, terms._replace(value=np.ones(len(terms.value))))
    normal = normal.T.reshape(-1, len(slopes), len(slopes))
    size = np.trace(normal, axis1=1, axis2=2)
    normal += np.where(size > 0, 1e3 * _RIDGE * size, 1)[:, None, None] * np.eye(len(slopes))
    amounts = np.linalg.solve(normal, _product(slopes, weighed).T[..., None])[..., 0]
    along = np.vecdot(amounts[terms.cause], slopes.T[terms.point]) * error[terms.point]
    return terms._replace(value=np.where(size[terms.cause] > 0, along, terms.value))
