"""Which trends the calibrators ask for: in a joint solution, and in bracketed rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vinci_jax.calibration.trends.terms import POINTING, Family, Trends, quantities_of
from vinci_jax.config import Config
from vinci_jax.schema.columns import Row, positive

HELD = 1e-4
"""The prior σ that holds a coefficient at zero."""
_LEAST_GAIN, _HYSTERESIS = 5.0, 1.0
"""A trend must raise ln of the evidence by so much, and stays until it falls that far short."""
_SIZES_PERCENT = np.geomspace(0.03, 30, 64)

_FEWEST_ROWS = 40
_LEAST_SIGMA = 4.0
_USUAL_SCATTER = 0.02
"""Of T² within a night. It only keeps a few precise rows from taking all the weight."""
_LARGEST_RESIDUAL = 3.0


class Priors(NamedTuple):
    """The priors of the trends' coefficients."""

    sigma: np.ndarray
    gains: dict[str, float]
    """By how much each quantity raises ln of the evidence, given the others that are shown."""
    shown: np.ndarray
    """A mask of the coefficients of the trends that the calibrators clearly show."""

    @property
    def free(self) -> np.ndarray:
        """The coefficients that are not held."""
        return self.sigma > HELD


def least_priors(trends: Trends) -> Priors:
    """Return the priors for calibrators that show no trend. A slight one stays possible."""
    return Priors(np.maximum(trends.least_prior(), HELD), {}, np.zeros(trends.count, bool))


def choose_priors(trends: Trends, now: Priors, normal: np.ndarray, fitted: np.ndarray) -> Priors:
    """Give each family that the calibrators show its best prior, and the others their least.

    ``fitted`` are the coefficients that solve the ``normal`` equations under the priors ``now``.
    They come last in those, and the other parameters are marginalised.
    """
    if not trends.count:
        return now
    first = len(normal) - trends.count
    cross = normal[:first, first:]
    marginal = normal[first:, first:] - cross.T @ np.linalg.solve(normal[:first, :first], cross)
    score, information = marginal @ fitted, marginal - np.diag(now.sigma**-2.0)
    # Families can stand in for each other, so each is judged as if those not shown were absent.
    sigma, gains = np.where(now.shown, now.sigma, 0), {}

    def best(pair: tuple[Family, slice]) -> tuple[float, np.ndarray]:
        return _best_prior(*pair, sigma, score, information)

    for family, place in sorted(trends.families, key=lambda pair: -best(pair)[0]):
        gain, wanted = best((family, place))
        least = _LEAST_GAIN - _HYSTERESIS * now.shown[place].any()
        sigma[place] = np.maximum(wanted, HELD) if gain > least else 0
        gains[family.quantity] = max(gain, 0.0)
    return Priors(np.maximum(sigma, least_priors(trends).sigma), gains, sigma > 0)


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


def suspected_trends(rows: Sequence[Row], config: Config) -> list[str]:
    """The quantities that the calibrators' T² follows, within their nights and set-ups."""
    rows = [row for row in rows if row["role"] == "calibrator" and positive(row, "t2")]
    if len(rows) < _FEWEST_ROWS:
        return []
    group = _ranks([f"{row['night']} {row['band']} {row['setup']}" for row in rows])
    star = _ranks([str(row.get("star") or row["target"]) for row in rows])
    t2, stat, syst = np.array(
        [(x["t2"], x["t2_err_stat"], x["t2_err_syst"]) for x in rows], float
    ).T
    level = (np.bincount(group, t2) / np.bincount(group))[group]
    error = np.sqrt((stat / level) ** 2 + (syst / t2) ** 2 + _USUAL_SCATTER**2)
    found = []
    for quantity, values in quantities_of(rows, config).items():
        weight = np.isfinite(values[:, 0]) / error**2
        if np.count_nonzero(weight) < _FEWEST_ROWS or np.nanstd(values[:, 0]) < 1e-6:
            continue
        limit = _LARGEST_RESIDUAL * error
        residual = np.clip(_centred(t2 / level, weight, group), -limit, limit)
        for term in _simple_terms(quantity, values):
            lever = weight * _centred(np.nan_to_num(term), weight, group)
            scores = np.bincount(group, lever * residual)
            # The drift is independent between nights, but a diameter's error is the same on all.
            variance = np.sum(scores**2) + np.sum(np.bincount(star, lever * syst / t2) ** 2)
            if scores.sum() ** 2 > _LEAST_SIGMA**2 * variance + 1e-9:
                found.append(quantity)
                break
    return found


def _ranks(names: list[str]) -> np.ndarray:
    return np.unique(names, return_inverse=True)[1]


def _centred(values: np.ndarray, weight: np.ndarray, group: np.ndarray) -> np.ndarray:
    total = np.maximum(np.bincount(group, weight), 1e-300)
    return values - (np.bincount(group, weight * values) / total)[group]


def _simple_terms(quantity: str, values: np.ndarray) -> list[np.ndarray]:
    if quantity == POINTING:
        azimuth = np.radians(values[:, 0])
        return [wave(order * azimuth) for wave in (np.cos, np.sin) for order in (1, 2)]
    offset = values[:, 0] - np.nanmedian(values[:, 0])
    return [offset, np.abs(offset)]
