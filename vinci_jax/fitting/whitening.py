"""Two ways to undo a covariance I + S Sᵀ, where S has a column for each shared error.

`LowRank` serves every case. `Triangular` is kept because it takes a fifth off an archive's ``fit``.
"""

import numpy as np
from scipy.linalg import blas, lapack

_POINTS_PER_TERM = 6
"""With more points than this for each shared error, the low rank is the cheaper way."""
_LARGEST_VARIANCE = 1e6
"""Beyond this, forming S Sᵀ would round away too much of the identity."""


class LowRank:
    """By the singular vectors of S. It never forms an N×N matrix."""

    def __init__(self, shared: np.ndarray) -> None:
        self._directions, strength, _ = np.linalg.svd(shared, full_matrices=False)
        self._damping = 1 - 1 / np.sqrt(1 + strength**2)

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """W r over the last axis, where WᵀW is the inverse of the covariance."""
        return values - (values @ self._directions * self._damping) @ self._directions.T

    def weigh(self, white: np.ndarray) -> np.ndarray:
        """Wᵀ times a vector."""
        return self.whiten(white)


class Triangular:
    """By a Cholesky factor, for a star with about as many calibrator visits as points."""

    def __init__(self, shared: np.ndarray) -> None:
        matrix = blas.dsyrk(1.0, shared.T, trans=1, lower=1)
        np.einsum("ii->i", matrix)[:] += 1
        self._factor, _ = lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """W r over the last axis, where WᵀW is the inverse of the covariance."""
        columns = values.reshape(-1, len(self._factor)).T
        return blas.dtrsm(1.0, self._factor, columns, lower=1).T.reshape(values.shape)

    def weigh(self, white: np.ndarray) -> np.ndarray:
        """Wᵀ times a vector."""
        return blas.dtrsv(self._factor, white, lower=1, trans=1)


def whitening(shared: np.ndarray) -> LowRank | Triangular:
    """The faster of the two that is accurate."""
    points, terms = shared.shape
    if points <= _POINTS_PER_TERM * terms and np.vecdot(shared, shared).max() < _LARGEST_VARIANCE:
        return Triangular(shared)
    return LowRank(shared)
