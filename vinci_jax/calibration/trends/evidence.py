"""Which trends the calibrators ask for, and with what prior, by the marginal likelihood."""

from typing import NamedTuple

import numpy as np

from vinci_jax.calibration.trends.terms import Family, Trends

HELD = 1e-4
"""The prior σ that holds a coefficient at zero."""
_LEAST_GAIN, _HYSTERESIS = 5.0, 1.0
"""A trend must raise ln of the evidence by so much, and stays until it falls that far short."""
_SIZES_PERCENT = np.geomspace(0.03, 30, 64)


class Priors(NamedTuple):
    """The priors of the trends' coefficients."""

    sigma: np.ndarray
    gains: dict[str, float]
    """By how much each quantity raises ln of the evidence, given the others."""

    @property
    def free(self) -> np.ndarray:
        """The coefficients that are not held."""
        return self.sigma > HELD


def choose_priors(trends: Trends, now: Priors, normal: np.ndarray, fitted: np.ndarray) -> Priors:
    """Give each family in turn its best prior, the most wanted first.

    ``fitted`` are the coefficients that solve the ``normal`` equations under the priors ``now``.
    They come last in those, and the other parameters are marginalised.
    """
    if not trends.count:
        return now
    first = len(normal) - trends.count
    cross = normal[:first, first:]
    marginal = normal[first:, first:] - cross.T @ np.linalg.solve(normal[:first, :first], cross)
    score, information = marginal @ fitted, marginal - np.diag(now.sigma**-2.0)
    sigma, gains = now.sigma.copy(), {}

    def best(pair: tuple[Family, slice]) -> tuple[float, np.ndarray]:
        return _best_prior(*pair, sigma, score, information)

    for family, place in sorted(trends.families, key=lambda pair: -best(pair)[0]):
        gain, wanted = best((family, place))
        least = _LEAST_GAIN - _HYSTERESIS * now.free[place].any()
        sigma[place] = np.maximum(wanted, HELD) if gain > least else HELD
        gains[family.quantity] = max(gain, 0.0)
    return Priors(sigma, gains)


def _best_prior(
    family: Family, place: slice, sigma: np.ndarray, score: np.ndarray, information: np.ndarray
) -> tuple[float, np.ndarray]:
    """The gain of a family's best prior over having no such trend, and that prior."""
    others = sigma > HELD
    others[place] = False
    cross = information[others, place]
    theirs = information[np.ix_(others, others)] + np.diag(sigma[others] ** -2.0)
    taken = np.linalg.solve(theirs, cross).T
    own, own_score = information[place, place] - taken @ cross, score[place] - taken @ score[others]
    options = []
    for shape in family.shapes:
        strengths, directions = np.linalg.eigh(own * shape * shape[:, None])
        growth = 1 + _SIZES_PERCENT[:, None] ** 2 * np.maximum(strengths, 0)
        signal = (_SIZES_PERCENT[:, None] * (own_score * shape @ directions)) ** 2
        gain = (signal / growth - np.log(growth)).sum(axis=1) / 2
        options.append((float(gain.max()), shape * _SIZES_PERCENT[gain.argmax()]))
    return max(options, key=lambda option: option[0])
