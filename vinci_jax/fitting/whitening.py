"""Undoing a covariance I + S Sᵀ, where the sparse S has a column for each shared error.

It is a Cholesky factorisation by blocks of points, as in a Kalman filter. A block hands on only the
causes that later points feel, such as the calibrators' diameters. Most causes end with their night,
so for points in order of time the cost grows in proportion to their number.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

_POINTS_PER_BLOCK = 160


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
