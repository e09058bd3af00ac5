"""What T² may depend on, and the smooth terms of each quantity whose sum is a trend."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import median

import erfa
import numpy as np

from vinci_jax.calibration.wavelength import shown_wavelengths
from vinci_jax.config import Config
from vinci_jax.instrument.geometry import LATITUDE_DEG, LONGITUDE_DEG
from vinci_jax.schema.columns import Row, number, positive

POINTING = "pointing"
LABELS = {
    "flux_a": "log10 of beam A's flux",
    "flux_b": "log10 of beam B's flux",
    "flux_ratio": "log10 of flux A over flux B",
    "piston_rms": "piston",
    "delay_m": "delay (m)",
    "packet_offset_um": "the packets' offset in the scan (µm)",
    "wavelength_um": "wavelength (µm)",
    "elevation": "elevation (deg)",
    POINTING: "azimuth (deg)",
}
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


def quantities_of(rows: Sequence[Row], config: Config) -> dict[str, np.ndarray]:
    """A row of values for each of the rows, NaN if unknown. Pointing is azimuth and elevation."""

    def column(name: str) -> np.ndarray:
        return np.array([number(row, name) for row in rows], float)

    flux_a, flux_b = (
        np.log10(np.where(x > 0, x, np.nan)) for x in map(column, ("flux_a", "flux_b"))
    )
    azimuth, elevation = horizontal_deg(column("ra_deg"), column("dec_deg"), column("mjd"))
    values = {
        "flux_a": flux_a,
        "flux_b": flux_b,
        "flux_ratio": flux_a - flux_b,
        "piston_rms": column("piston_rms"),
        "delay_m": column("delay_m"),
        "packet_offset_um": column("packet_offset_um"),
        "wavelength_um": _wavelengths_um(rows, config),
        "elevation": elevation,
    }
    pointing = np.column_stack([azimuth, elevation])
    return {name: each[:, None] for name, each in values.items()} | {POINTING: pointing}


def horizontal_deg(ra_deg: np.ndarray, dec_deg: np.ndarray, mjd: np.ndarray) -> np.ndarray:
    """Azimuth and elevation, without precession. A star that would not be up has neither."""
    with np.errstate(invalid="ignore"):
        hour_angle = erfa.era00(erfa.DJM0, mjd) + np.radians(LONGITUDE_DEG - ra_deg)
        place = np.degrees(erfa.hd2ae(hour_angle, np.radians(dec_deg), np.radians(LATITUDE_DEG)))
    return np.where(place[1] > 0, place, np.nan)


def _wavelengths_um(rows: Sequence[Row], config: Config) -> np.ndarray:
    """Less the reddening by the star's own disk, for which a target's rough V² will do."""
    t2 = defaultdict(list)
    for row in rows:
        if row["v2_model"] is not None and row["t2"]:
            t2[row["night"]].append(row["t2"])
    values = np.full(len(rows), np.nan)
    for at, row in enumerate(rows):
        if positive(row, "wavelength_um") and (night := t2.get(row["night"])):
            v2 = row["v2_model"] or row["mu2"] / median(night)
            as_calibrator = row | Row(v2_model=v2, t2=night[0], status=None)
            for shown in shown_wavelengths([as_calibrator], config).values():
                values[at] = shown[0]
    return values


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
