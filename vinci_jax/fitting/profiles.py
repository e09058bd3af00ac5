"""How a star's brightness falls towards its limb, and the visibility that follows."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gamma, jv

from vinci_jax.base.errors import InputError

_RANGES = {"uniform": (0.0, 0.0), "linear": (-1.0, 1.0), "power": (0.0, 10.0)}
_LEAST_STEP = 1e-4


@dataclass(frozen=True)
class Profile:
    """``uniform``; ``linear``, I = 1 − u (1 − μ); or ``power``, I = μ^α."""

    law: str = "uniform"
    coefficient: float = 0.0
    error: float = 0.0
    """Of the coefficient."""

    def __post_init__(self) -> None:
        low, high = _RANGES[self.law]
        if not (math.isfinite(self.coefficient) and low <= self.coefficient <= high):
            raise InputError(
                f"the {self.law} coefficient is {self.coefficient}; give {low:g} to {high:g}"
            )
        if not 0 <= self.error <= high:
            raise InputError(f"the coefficient's error is {self.error}; give 0 to {high:g}")

    def __str__(self) -> str:
        error = f" +/- {self.error:g}" if self.error else ""
        return self.law if self.law == "uniform" else f"{self.law} {self.coefficient:g}{error}"

    def neighbours(self) -> tuple["Profile", "Profile"]:
        """With the coefficient lower and higher by its error, as far as the law allows."""
        low, high = _RANGES[self.law]
        step = max(self.error, _LEAST_STEP)
        return (
            Profile(self.law, max(self.coefficient - step, low)),
            Profile(self.law, min(self.coefficient + step, high)),
        )

    def mixture(self) -> tuple[float, float]:
        """As I = μ^α but for a share of the light that has I = μ: α and that share."""
        if self.law != "linear":
            return self.coefficient, 0.0
        return 0.0, 2 * self.coefficient / (3 - self.coefficient)

    def terms(self) -> list[tuple[float, "Profile"]]:
        """Profiles whose V², with these weights, add up to its own.

        A linear law's V² is a parabola in the share of its light that is uniform, so three laws
        give all the others, and stars with their own coefficients share the same tables.
        """
        if self.law != "linear":
            return [(1.0, Profile(self.law, self.coefficient))]
        share = 1 - self.mixture()[1]
        return [
            (share * (2 * share - 1), Profile()),
            (4 * share * (1 - share), Profile("linear", 0.6)),
            ((1 - share) * (1 - 2 * share), Profile("linear", 1.0)),
        ]

    def visibility(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """V and dV/dx at x = π θ B / λ."""
        power, share = self.mixture()
        both = np.array(_power_law(x, power))
        if share:
            both += share * (np.array(_power_law(x, 1)) - both)
        return both[0], both[1]


UNIFORM = Profile()


def _power_law(x: np.ndarray, exponent: float) -> tuple[np.ndarray, np.ndarray]:
    """Hestroffer (1997, A&A 327, 199)."""
    order = exponent / 2 + 1
    safe = np.maximum(x, 1e-9)
    factor = gamma(order + 1) * (2 / safe) ** order
    return factor * jv(order, safe), -factor * jv(order + 1, safe)
