"""The fitted trends: what they leave unknown in a row, and their description."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from vinci_jax.calibration.trends.evidence import Priors
from vinci_jax.calibration.trends.terms import LABELS, POINTING, Family, Trends

_FLAGGED_BEYOND = 0.05
"""In halves of the calibrators' range."""
_CURVE_POINTS = 25


class Doubts(NamedTuple):
    """What the trends cannot say of some rows."""

    errors: dict[str, np.ndarray]
    """By quantity, in percent: from a value that is unknown, or outside the calibrators' range."""
    outside: np.ndarray


def _used(trends: Trends, priors: Priors) -> Iterator[tuple[Family, slice]]:
    return (pair for pair in trends.families if priors.free[pair[1]].any())


def doubts_of(
    trends: Trends,
    priors: Priors,
    coefficients: np.ndarray,
    values: Mapping[str, np.ndarray],
    rows: int,
) -> Doubts:
    """The error grows outside the range as fast as the trend does within it, or at its ends."""
    errors, outside = {}, np.zeros(rows, bool)
    for family, place in _used(trends, priors):
        given, rms = values[family.quantity], family.rms(coefficients[place])
        beyond = family.beyond(given)
        outside |= beyond > _FLAGGED_BEYOND
        nearest = given.copy()
        nearest[:, 0] = np.clip(given[:, 0], family.low, family.high)
        continued = (family.terms(given) - family.terms(nearest)) @ coefficients[place]
        unknown = np.isnan(given[:, 0])
        errors[family.quantity] = np.where(unknown, rms, np.hypot(2 * rms * beyond, continued / 2))
    return Doubts(errors, outside)


def unknown_variance(
    trends: Trends, priors: Priors, coefficients: np.ndarray, values: Mapping[str, np.ndarray]
) -> np.ndarray | float:
    """The scatter that a trend leaves in the rows that lack its quantity."""
    return sum(
        np.isnan(values[family.quantity][:, 0]) * family.rms(coefficients[place]) ** 2
        for family, place in _used(trends, priors)
    )


def describe_trends(
    trends: Trends, priors: Priors, coefficients: np.ndarray, covariance: np.ndarray
) -> list[dict[str, Any]]:
    """A line for each quantity tried. A ``curve`` has rows of value, percent of T² and error."""
    lines = []
    for family, place in trends.families:
        used = bool(priors.free[place].any())
        line = {
            "quantity": family.quantity,
            "used": used,
            "log_evidence": round(priors.gains.get(family.quantity, 0.0), 2),
            "rms_percent": None,
            "n_observations": len(family.values),
            "low": family.low,
            "high": family.high,
            "description": f"T² shows no trend with {LABELS[family.quantity]}.",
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
