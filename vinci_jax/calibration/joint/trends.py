"""The fitted trends: what they leave unknown in a row, and their description."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from vinci_jax.calibration.trends.evidence import Priors
from vinci_jax.calibration.trends.terms import LABELS, POINTING, POSSIBLE_PERCENT, Family, Trends

_FLAGGED_PERCENT = 0.2
"""A row is flagged if lying outside the calibrators' range gives its T² a larger error."""
_CURVE_POINTS = 25


class Doubts(NamedTuple):
    """What the trends cannot say of some rows."""

    errors: dict[str, np.ndarray]
    """By quantity, in percent: from a value that is unknown, or outside the calibrators' range."""
    outside: np.ndarray


def doubts_of(
    trends: Trends, coefficients: np.ndarray, values: Mapping[str, np.ndarray], rows: int
) -> Doubts:
    """Return the errors of rows whose values are unknown, or outside the calibrators' range.

    Outside, the error grows as fast as the trend does within the range or at its ends, and at
    least as fast as a loss that begins where no calibrator can show it.
    """
    errors, outside = {}, np.zeros(rows, bool)
    for family, place in trends.families:
        given, rms = values[family.quantity], family.rms(coefficients[place])
        slope = np.hypot(2 * rms / family.half_range, POSSIBLE_PERCENT / family.step)
        nearest = given.copy()
        nearest[:, 0] = np.clip(given[:, 0], family.low, family.high)
        continued = (family.terms(given) - family.terms(nearest)) @ coefficients[place]
        error = np.hypot(slope * family.beyond(given), continued / 2)
        outside |= error > _FLAGGED_PERCENT
        errors[family.quantity] = np.where(np.isnan(given[:, 0]), rms, error)
    return Doubts(errors, outside)


def unknown_variance(
    trends: Trends, coefficients: np.ndarray, values: Mapping[str, np.ndarray]
) -> np.ndarray | float:
    """Return the scatter that the trends leave in the rows that lack their quantities."""
    return sum(
        np.isnan(values[family.quantity][:, 0]) * family.rms(coefficients[place]) ** 2
        for family, place in trends.families
    )


def describe_trends(
    trends: Trends, priors: Priors, coefficients: np.ndarray, covariance: np.ndarray
) -> list[dict[str, Any]]:
    """A line for each quantity tried. A ``curve`` has rows of value, percent of T² and error."""
    lines = []
    for family, place in trends.families:
        used = bool(priors.shown[place].any())
        line = {
            "quantity": family.quantity,
            "used": used,
            "log_evidence": round(priors.gains.get(family.quantity, 0.0), 2),
            "rms_percent": None,
            "n_observations": len(family.values),
            "low": family.low,
            "high": family.high,
            "description": f"T² shows no clear trend with {LABELS[family.quantity]}. The errors "
            "allow for a slight one.",
        }
        if used:
            line |= _described(family, coefficients[place], covariance[place, place])
        lines.append(line)
    return lines


def _described(family: Family, coefficients: np.ndarray, covariance: np.ndarray) -> dict[str, Any]:
    grid = np.tile(np.median(family.values, axis=0), (_CURVE_POINTS, 1))
    grid[:, 0] = np.linspace(family.low, family.high, _CURVE_POINTS)
    terms, rms = family.terms(grid), family.rms(coefficients)
    curve, error = terms @ coefficients, np.sqrt(np.vecdot(terms @ covariance, terms))
    where = f", at an elevation of {grid[0, 1]:.0f}°" if family.quantity == POINTING else ""
    return {
        "rms_percent": rms,
        "description": f"T² follows {LABELS[family.quantity]} by {rms:.2f}% rms: it is "
        f"{np.ptp(curve):.1f}% lower at {grid[curve.argmin(), 0]:.3g} than at "
        f"{grid[curve.argmax(), 0]:.3g}{where}.",
        "curve": np.round(np.column_stack([grid[:, 0], curve, error]), 6).tolist(),
    }
