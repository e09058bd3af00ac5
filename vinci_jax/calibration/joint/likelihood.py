"""The restricted likelihood, and one step towards its maximum.

Each night's terms are worked out in JAX and float32. The steps are taken on the host in float64:
Gauss-Newton for the diameters, the frame rates and the trends, and Fisher scoring for the process.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from scipy import sparse

from vinci_jax.calibration.joint.model import (
    DRIFT,
    PRIOR,
    PRIOR_WIDTH,
    JointData,
    NightStack,
    covariance,
)
from vinci_jax.calibration.trends.evidence import HELD

_LONGEST_STEP, _LONGEST_NIGHT_STEP = 0.6, 0.3
"""The most that a common logarithm, and a night's own, may change in one step."""
_DAMPING = 0.7
"""The share of Newton's step that is taken."""
_PRIOR_SPREAD, _PRIOR_SPREAD_WEIGHT = 0.3, 200.0
"""The spread of the nights that is assumed until some ten of them say otherwise."""
_SPREAD_RANGE = (0.15, 0.8)


def _product(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


@jax.jit
@jax.vmap
def night_likelihood(
    logarithms: Array, hours: Array, rate: Array, variance: Array, residual: Array
) -> tuple[Array, Array]:
    """-ln L, less its constant, with the night's mean left free; and the inverse covariance.

    Padding has a NaN variance, and gets rows and columns of zeros.
    """
    real = ~jnp.isnan(variance)
    pairs = real[:, None] & real
    identity = jnp.eye(len(hours), dtype=hours.dtype)
    matrix = covariance(logarithms, hours, rate, jnp) + jnp.where(identity > 0, variance, 0)
    factor = jnp.linalg.cholesky(jnp.where(pairs, matrix, identity))
    whiten = jnp.where(pairs, solve_triangular(factor, identity, lower=True), 0)
    level, white = whiten.sum(axis=1), _product(whiten, jnp.where(real, residual, 0))
    weight = _product(level, level)
    white -= level * _product(level, white) / weight
    determinant = jnp.where(identity > 0, jnp.log(factor), 0).sum()
    cost = determinant + (jnp.log(weight) + _product(white, white)) / 2
    return cost, _product(whiten.T, whiten)


@jax.jit
@jax.vmap
def night_score(
    logarithms: Array, hours: Array, rate: Array, precision: Array, pull: Array
) -> tuple[Array, Array]:
    """The gradient of ln L in the process's logarithms, and Fisher's information.

    ``precision`` is the inverse covariance with every fitted parameter projected out, and ``pull``
    is that times the residuals.
    """
    count = len(logarithms)
    directions = jnp.eye(count, dtype=logarithms.dtype)
    _, change = jax.linearize(lambda at: covariance(at, hours, rate, jnp), logarithms)
    slopes = jax.vmap(change)(directions)
    excess = pull[:, None] * pull - precision
    weighted = _product(slopes, precision)
    information = _product(weighted.reshape(count, -1), weighted.mT.reshape(count, -1).T)
    return _product(slopes.reshape(count, -1), excess.ravel()) / 2, information / 2


class NightTerms(NamedTuple):
    """The matrices and weighted residuals of a stack's nights, after a step."""

    stack: NightStack
    inverse: np.ndarray
    """The inverse of each night's covariance."""
    precision: np.ndarray
    """``inverse`` with the night's mean projected out."""
    restricted: np.ndarray
    """``precision`` with the parameters projected out too."""
    pull: np.ndarray
    """``precision`` times the residuals after the step."""


class Linearised(NamedTuple):
    """The solution of the problem linearised at some parameters."""

    change: np.ndarray
    normal: np.ndarray
    covariance: np.ndarray
    slope: np.ndarray
    blocks: list[NightTerms]
    cost: float
    """-ln L of the nights before the step."""


def linear_step(
    problem: JointData,
    parameters: np.ndarray,
    prior_err: np.ndarray,
    logarithms: np.ndarray,
    variance: np.ndarray,
) -> Linearised:
    """One Gauss-Newton step. ``logarithms`` is by night, and ``variance`` by observation."""
    residual, slope = problem.residuals(parameters)
    weights = np.bincount(problem.night, 1 / variance)
    # Centred, so that float32 keeps its digits.
    residual -= (np.bincount(problem.night, residual / variance) / weights)[problem.night]
    count = len(parameters)
    normal = np.diag(prior_err**-2.0)
    gradient = (
        np.r_[problem.listed_mas, np.zeros(count - len(problem.stars))] - parameters
    ) / prior_err**2
    columns = ((problem.star, slope), (problem.rate, np.ones(len(slope))))
    cost, parts = 0.0, []
    trend, weighted = problem.coefficients, np.empty_like(problem.terms)
    for stack in problem.stacks:
        here = stack.take(residual)
        times = logarithms[stack.nights], stack.take(problem.hours), stack.take(problem.rate)
        costs, inverse = stack.run(night_likelihood, *times, stack.take(variance, np.nan), here)
        cost += costs.sum()
        inverse = (inverse + inverse.mT) / 2
        level = inverse.sum(axis=2)
        precision = inverse - _outer(level, level) / level.sum(axis=1)[:, None, None]
        pull = times_vector(precision, here)
        design = [(which[stack.places], stack.take(size)) for which, size in columns]
        for which, size in design:
            np.add.at(gradient, which, size * pull)
            for other, other_size in design:
                cells = (which[:, :, None] * count + other[:, None, :]).ravel()
                np.add.at(normal.reshape(-1), cells, (precision * _outer(size, other_size)).ravel())
        stack.put(precision @ problem.terms[stack.places], weighted)
        parts.append((stack, inverse, precision, pull, design))
    gradient[trend] += residual @ weighted
    normal[trend, trend] += problem.terms.T @ weighted
    for which, size in columns:
        cross = (
            sparse.csr_array((size, (which, np.arange(len(size)))), (count, len(size))) @ weighted
        )
        normal[:, trend] += cross
        normal[trend] += cross.T
    scale = np.outer(*[np.diag(normal) ** -0.5] * 2)
    covariance = np.linalg.inv(normal * scale) * scale
    change = covariance @ gradient
    blocks = []
    free = np.flatnonzero(prior_err[trend] > HELD)
    free_terms, with_free = problem.terms[:, free], covariance[:, trend][:, free]
    # Times the terms, and added to its transpose, this is the trends' share of the spread.
    half = free_terms @ with_free[trend][free] / 2
    half += sum(size[:, None] * with_free[which] for which, size in columns)
    trend_change = problem.terms @ change[trend]
    for stack, inverse, precision, pull, design in parts:
        moved = np.sum([size * change[which] for which, size in design], axis=0)
        spread = sum(
            covariance[which[:, :, None], other[:, None, :]] * _outer(size, other_size)
            for which, size in design
            for other, other_size in design
        )
        shared = half[stack.places] @ free_terms[stack.places].mT
        restricted = precision - precision @ (spread + shared + shared.mT) @ precision
        left = pull - times_vector(precision, moved + stack.take(trend_change))
        blocks.append(NightTerms(stack, inverse, precision, restricted, left))
    return Linearised(change, normal, covariance, slope, blocks, float(cost))


def times_vector(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each night's matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left[:, :, None] * right[:, None, :]


class Amplitudes(NamedTuple):
    """The process on every night."""

    common: np.ndarray
    """The logarithms of a `Process`."""
    unsteadiness: np.ndarray
    """The logarithm of each night's drift over the common one."""
    spread: float = 0.0
    """The width of the prior on ``unsteadiness``."""

    @property
    def nightly(self) -> np.ndarray:
        """The logarithms on each night."""
        return self.common + self.unsteadiness[:, None] * DRIFT


def improve_amplitudes(
    problem: JointData, step: Linearised, now: Amplitudes, nights_differ: bool
) -> tuple[Amplitudes, float]:
    """The next amplitudes, and the largest move of a common one in units of its error."""
    nightly = now.nightly
    score, information = np.empty(nightly.shape), np.empty((*nightly.shape, len(PRIOR)))
    for stack, _, _, restricted, pull in step.blocks:
        times = nightly[stack.nights], stack.take(problem.hours), stack.take(problem.rate)
        results = stack.run(night_score, *times, restricted, pull)
        score[stack.nights], information[stack.nights] = results
    cross = information @ DRIFT
    own_score, own_information = score @ DRIFT, cross @ DRIFT
    spread = _spread(own_score + own_information * now.unsteadiness, own_information)
    own_score -= now.unsteadiness / spread**2
    own_variance = nights_differ / (own_information + spread**-2)
    # The nights' own parameters are eliminated from Newton's equations.
    matrix = information.sum(axis=0) + np.diag(PRIOR_WIDTH**-2) - cross.T * own_variance @ cross
    # Fisher's information misses the curvature that the logarithm gives to a vanishing amplitude.
    matrix += np.diag(np.maximum(-2 * score.sum(axis=0), 0))
    gradient = score.sum(axis=0) - (now.common - PRIOR) / PRIOR_WIDTH**2
    inverse = np.linalg.inv(matrix)
    change = _DAMPING * inverse @ (gradient - (own_variance * own_score) @ cross)
    change /= max(1, np.abs(change).max() / _LONGEST_STEP)
    own = np.clip(
        own_variance * (_DAMPING * own_score - cross @ change),
        -_LONGEST_NIGHT_STEP,
        _LONGEST_NIGHT_STEP,
    )
    moved = np.abs(change / np.sqrt(np.diag(inverse))).max()
    return Amplitudes(now.common + change, now.unsteadiness + own, spread), float(moved)


def _spread(score: np.ndarray, information: np.ndarray) -> float:
    """By how much the nights' scores scatter beyond chance."""
    excess = np.sum(score**2 - information) + _PRIOR_SPREAD_WEIGHT * _PRIOR_SPREAD**2
    variance = excess / (np.sum(information**2) + _PRIOR_SPREAD_WEIGHT)
    return float(np.sqrt(np.clip(variance, *np.square(_SPREAD_RANGE))))
