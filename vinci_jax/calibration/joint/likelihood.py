"""The restricted likelihood of each night and its derivatives, in JAX and float32."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from vinci_jax.calibration.joint.process import covariance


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
