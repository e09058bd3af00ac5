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
POSSIBLE_PERCENT = 0.3
"""The change of T² over one of the `_STEPS` that is allowed for where no calibrator shows one."""
_STEPS = {
    "flux_a": 1 / np.log(10),
    "flux_b": 1 / np.log(10),
    # A line in the ratio is a sum of the two fluxes' lines, so it is allowed for already.
    "flux_ratio": np.inf,
    "piston_rms": 0.02,
    "delay_m": 50.0,
    "packet_offset_um": 10.0,
    "wavelength_um": 0.02,
    "elevation": 20.0,
    POINTING: 45.0,
}
"""A change of each quantity that is large for the instrument. For a flux it is a factor e."""
_LEAST_PISTON_V2 = 0.03
"""Below this V² the measured piston is noisy and too low."""
_FEWEST_VALUES = 20
_TAIL = 0.002
"""This share of the calibrators at each end does not set the range, since one may be wild."""
_WAVES = np.arange(1, 11)
_BENDS = (0.0, 0.3, 1.0, 4.0)
"""The sizes tried for the first wave beside the straight line."""
_DEGREES, _ORDERS = np.add(np.tril_indices(6), 1)
"""Of the spherical harmonics up to degree 6 that change with azimuth."""
_DECAYS = (0.5, 1.5, 2.5, 4.0)
"""The powers of the degree that are tried for the fall of the harmonics' sizes."""
_MOST_DIRECTIONS = 600
_NEAR_DEG = 12.0


def quantities_of(rows: Sequence[Row], config: Config) -> dict[str, np.ndarray]:
    """A row of values for each of the rows, NaN if unknown. Pointing is azimuth and elevation."""

    def column(name: str) -> np.ndarray:
        return np.array([number(row, name) for row in rows], float)

    flux_a, flux_b = (
        np.log10(np.where(x > 0, x, np.nan)) for x in map(column, ("flux_a", "flux_b"))
    )
    azimuth, elevation = horizontal_deg(column("ra_deg"), column("dec_deg"), column("mjd"))
    v2 = _rough_v2(rows)
    values = {
        "flux_a": flux_a,
        "flux_b": flux_b,
        "flux_ratio": flux_a - flux_b,
        "piston_rms": _piston(rows, column("piston_rms"), v2),
        "delay_m": column("delay_m"),
        "packet_offset_um": column("packet_offset_um"),
        "wavelength_um": _wavelengths_um(rows, v2, config),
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


def _rough_v2(rows: Sequence[Row]) -> np.ndarray:
    """Return a calibrator's model V², and a target's μ² over its night's median T²."""
    t2 = defaultdict(list)
    for row in rows:
        if row["v2_model"] is not None and row["t2"]:
            t2[row["night"]].append(row["t2"])
    levels = {night: median(values) for night, values in t2.items()}
    return np.array(
        [row["v2_model"] or row["mu2"] / levels.get(row["night"], np.nan) for row in rows], float
    )


def _piston(rows: Sequence[Row], measured: np.ndarray, v2: np.ndarray) -> np.ndarray:
    """Return each row's piston. Faint fringes get the median of their night's other rows."""
    is_faint, clear = v2 < _LEAST_PISTON_V2, defaultdict(list)
    for at in np.flatnonzero(~is_faint & np.isfinite(measured)).tolist():
        clear[rows[at]["night"]].append(measured[at])
    piston = measured.copy()
    for at in np.flatnonzero(is_faint).tolist():
        piston[at] = median(clear[rows[at]["night"]] or [np.nan])
    return piston


def _wavelengths_um(rows: Sequence[Row], v2: np.ndarray, config: Config) -> np.ndarray:
    """Return each row's measured wavelength, without the reddening by the star's own disk."""
    values = np.full(len(rows), np.nan)
    for at, row in enumerate(rows):
        if positive(row, "wavelength_um"):
            as_calibrator = row | Row(v2_model=float(v2[at]), t2=1.0, status=None)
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
        self.step = _STEPS[quantity]

    def terms(self, values: np.ndarray) -> np.ndarray:
        """About the calibrators' mean, which is also what a row without a value gets."""
        return np.nan_to_num(self._terms(values) - self._mean)

    def rms(self, coefficients: np.ndarray) -> float:
        """Of a trend, over the calibrators."""
        return float(np.sqrt(max(coefficients @ self.gram @ coefficients, 0)))

    @property
    def half_range(self) -> float:
        """Return half of what the calibrators span, in the quantity's unit."""
        return (self.high - self.low) / 2

    def least_prior(self) -> np.ndarray:
        """Return each coefficient's σ if the calibrators show no trend: a line stays possible."""
        return np.r_[POSSIBLE_PERCENT * self.half_range / self.step, np.zeros(len(_WAVES))]

    def beyond(self, values: np.ndarray) -> np.ndarray:
        """Return how far each value lies outside the calibrators' range, or 0 if it is unknown."""
        return np.fmax(np.maximum(values[:, 0] - self.high, self.low - values[:, 0]), 0)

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

    @property
    def half_range(self) -> float:
        """Return about half the width of the sky that is observed, in degrees."""
        return self.step

    def least_prior(self) -> np.ndarray:
        """Return zeros. Stars that share the sky lose nothing by a trend too slight to be seen."""
        return np.zeros(len(self.gram))

    def beyond(self, values: np.ndarray) -> np.ndarray:
        """Return how many degrees each direction lies outside the calibrators' part of the sky."""
        known = self.values[:: len(self.values) // _MOST_DIRECTIONS + 1]
        cosine = (_directions(values) @ _directions(known).T).max(axis=1)
        return np.fmax(np.degrees(np.arccos(np.clip(cosine, -1, 1))) - _NEAR_DEG, 0)

    def _terms(self, values: np.ndarray) -> np.ndarray:
        from scipy.special import sph_harm_y_all

        azimuth, elevation = np.radians(np.nan_to_num(values)).T
        every = sph_harm_y_all(_DEGREES.max(), _ORDERS.max(), np.pi / 2 - elevation, azimuth)
        harmonics = np.ascontiguousarray(every[_DEGREES, _ORDERS].T).view(float)
        return np.where(np.isnan(values[:, :1]), np.nan, harmonics)

    def _shapes(self) -> list[np.ndarray]:
        return [np.repeat(_DEGREES, 2) ** -decay for decay in _DECAYS]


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

    def least_prior(self) -> np.ndarray:
        """Return each coefficient's σ if the calibrators show no trend at all."""
        return np.concatenate([[], *(family.least_prior() for family, _ in self.families)])

    def terms(self, values: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
        """A column for each coefficient."""
        parts = [family.terms(values[family.quantity]) for family, _ in self.families]
        return np.hstack([np.zeros((rows, 0)), *parts])
