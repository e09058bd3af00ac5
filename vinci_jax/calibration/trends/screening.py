"""A quick test of bracketed rows for trends, which the bracketing cannot remove."""

from collections.abc import Sequence

import numpy as np

from vinci_jax.base.rows import Row, positive
from vinci_jax.calibration.trends.quantities import POINTING, quantities_of
from vinci_jax.config import Config

_FEWEST_ROWS = 40
_LEAST_SIGMA = 4.0
_USUAL_SCATTER = 0.02
"""Of T² within a night. It only keeps a few precise rows from taking all the weight."""
_LARGEST_RESIDUAL = 3.0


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
