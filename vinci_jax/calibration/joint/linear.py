"""One Gauss-Newton step in the diameters and the frame rates' offsets, on the host in float64."""

from typing import NamedTuple

import numpy as np

from vinci_jax.calibration.joint.likelihood import night_likelihood
from vinci_jax.calibration.joint.problem import JointData
from vinci_jax.calibration.joint.stacks import NightStack


class NightTerms(NamedTuple):
    """What the step leaves of a stack's nights."""

    stack: NightStack
    inverse: np.ndarray
    """Of each night's covariance."""
    precision: np.ndarray
    """That with the night's mean projected out."""
    restricted: np.ndarray
    """That with the parameters projected out too."""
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
    """``logarithms`` has a row for each night, and ``variance`` a value for each observation."""
    residual, slope = problem.residuals(parameters)
    weights = np.bincount(problem.night, 1 / variance)
    # Centred, so that float32 keeps its digits.
    residual -= (np.bincount(problem.night, residual / variance) / weights)[problem.night]
    count = len(parameters)
    normal = np.diag(prior_err**-2.0)
    gradient = (np.r_[problem.listed_mas, np.zeros(len(problem.rates))] - parameters) / prior_err**2
    columns = ((problem.star, slope), (problem.rate, np.ones(len(slope))))
    cost, parts = 0.0, []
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
        parts.append((stack, inverse, precision, pull, design))
    scale = np.outer(*[np.diag(normal) ** -0.5] * 2)
    covariance = np.linalg.inv(normal * scale) * scale
    change = covariance @ gradient
    blocks = []
    for stack, inverse, precision, pull, design in parts:
        moved = np.sum([size * change[which] for which, size in design], axis=0)
        spread = sum(
            covariance[which[:, :, None], other[:, None, :]] * _outer(size, other_size)
            for which, size in design
            for other, other_size in design
        )
        restricted = precision - precision @ spread @ precision
        left = pull - times_vector(precision, moved)
        blocks.append(NightTerms(stack, inverse, precision, restricted, left))
    return Linearised(change, normal, covariance, slope, blocks, float(cost))


def times_vector(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each night's matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left[:, :, None] * right[:, None, :]
