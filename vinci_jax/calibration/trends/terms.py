"""The smooth terms of each quantity. A trend is their sum with coefficients, in percent of T²."""

from collections.abc import Mapping

import numpy as np

from vinci_jax.calibration.trends.quantities import POINTING

_FEWEST_VALUES = 20
_TAIL = 0.002
"""This share of the calibrators at each end does not set the range, since one may be wild."""
_WAVES = np.arange(1, 11)
_BENDS = (0.0, 0.3, 1.0, 4.0)
"""The sizes tried for the first wave beside the straight line."""
_HARMONICS = [(degree, order) for degree in range(1, 7) for order in range(1, degree + 1)]
_DECAYS = (0.5, 1.5, 2.5, 4.0)
"""The powers of the degree that are tried for the fall of the harmonics' sizes."""
_MOST_DIRECTIONS = 600
_NEAR_DEG, _HALF_SKY_DEG = 12.0, 45.0


class Family:
    """The terms of one quantity: a line and sines, whose prior is that of a smoothing spline."""

    def __init__(self, quantity: str, values: np.ndarray) -> None:
        """``values`` are those of the calibrators that have one."""
        self.quantity, self.values = quantity, values
        self.low, self.high = np.quantile(values[:, 0], [_TAIL, 1 - _TAIL]).tolist()
        terms = self._terms(values)
        self._mean = terms.mean(axis=0)
        self.gram = (terms - self._mean).T @ (terms - self._mean) / len(values)
        self.shapes = [each / np.sqrt(each**2 @ np.diag(self.gram)) for each in self._shapes()]
        """The priors that are tried: each coefficient's σ in a trend of unit rms."""

    def terms(self, values: np.ndarray) -> np.ndarray:
        """About the calibrators' mean, which is also what a row without a value gets."""
        return np.nan_to_num(self._terms(values) - self._mean)

    def rms(self, coefficients: np.ndarray) -> float:
        """Of a trend, over the calibrators."""
        return float(np.sqrt(max(coefficients @ self.gram @ coefficients, 0)))

    def beyond(self, values: np.ndarray) -> np.ndarray:
        """How far each lies outside the calibrators' range, in halves of that range."""
        return np.fmax(np.abs(2 * self._place(values) - 1) - 1, 0)

    def _place(self, values: np.ndarray) -> np.ndarray:
        return (values[:, 0] - self.low) / (self.high - self.low)

    def _terms(self, values: np.ndarray) -> np.ndarray:
        # Past each end the trend goes on straight for half the range, and then stays level.
        place = np.clip(self._place(values), -0.5, 1.5)[:, None]
        inside, rate = np.clip(place, 0, 1), np.pi * _WAVES
        waves = np.sin(rate * inside) + rate * np.cos(rate * inside) * (place - inside)
        return np.hstack([2 * place, waves])

    def _shapes(self) -> list[np.ndarray]:
        return [np.r_[1.0, bend / _WAVES**2.0] for bend in _BENDS]


class Pointing(Family):
    """The spherical harmonics that change with azimuth. Elevation alone has its own family."""

    def beyond(self, values: np.ndarray) -> np.ndarray:
        """How far each lies from the nearest calibrator, in about half the width of the sky."""
        known = self.values[:: len(self.values) // _MOST_DIRECTIONS + 1]
        cosine = (_directions(values) @ _directions(known).T).max(axis=1)
        return np.fmax(np.degrees(np.arccos(np.clip(cosine, -1, 1))) - _NEAR_DEG, 0) / _HALF_SKY_DEG

    def _terms(self, values: np.ndarray) -> np.ndarray:
        from scipy.special import sph_harm_y_all

        azimuth, elevation = np.radians(np.nan_to_num(values)).T
        degrees, orders = np.transpose(_HARMONICS)
        every = sph_harm_y_all(degrees.max(), orders.max(), np.pi / 2 - elevation, azimuth)
        harmonics = np.ascontiguousarray(every[degrees, orders].T).view(float)
        return np.where(np.isnan(values[:, :1]), np.nan, harmonics)

    def _shapes(self) -> list[np.ndarray]:
        degrees = np.repeat([degree for degree, _ in _HARMONICS], 2)
        return [degrees**-decay for decay in _DECAYS]


def _directions(values: np.ndarray) -> np.ndarray:
    azimuth, elevation = np.radians(values).T
    level = np.cos(elevation)
    return np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)])


class Trends:
    """The families of all the quantities that enough calibrators have, and that vary."""

    def __init__(self, values: Mapping[str, np.ndarray]) -> None:
        self.families: list[tuple[Family, slice]] = []
        """Each with the place of its coefficients."""
        self.count = 0
        for quantity, given in values.items():
            known = given[~np.isnan(given[:, 0])]
            if len(known) < _FEWEST_VALUES:
                continue
            low, high = np.quantile(known[:, 0], [0.05, 0.95])
            if high - low > 1e-6 * (1 + abs(high)):
                family = (Pointing if quantity == POINTING else Family)(quantity, known)
                self.families.append((family, slice(self.count, self.count + len(family.gram))))
                self.count += len(family.gram)

    def terms(self, values: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
        """A column for each coefficient."""
        parts = [family.terms(values[family.quantity]) for family, _ in self.families]
        return np.hstack([np.zeros((rows, 0)), *parts])
