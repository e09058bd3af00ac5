"""Settings of the spectral response."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from vinci_jax.base.errors import InputError
from vinci_jax.config.fields import Section, setting

Curve = tuple[tuple[float, float], ...]
WAVELENGTHS = ("k_wavelength_um", "k_wavelength_err_um", "h_wavelength_um", "h_wavelength_err_um")
"""The settings that play no part in measuring μ², so that `calibrate` may change them."""
PLAUSIBLE_UM = {"k": (1.9, 2.5), "h": (1.3, 1.9)}
_DEEPEST_NOISE = 0.05
"""As a share of a curve's peak."""


@dataclass(frozen=True, kw_only=True)
class PassbandSettings(Section):
    """The spectral response, which shapes the reference packet and the broadband disk model."""

    k_curve: Curve = setting(
        (),
        "K-band transmission: pairs of wavelength (µm) and transmission, or the path of a "
        "[table](tables.md#curves-and-spectra). Empty: flat in wavenumber "
        "over 2.0–2.4 µm.",
    )
    h_curve: Curve = setting(
        (),
        "H-band transmission, given as for `k_curve`. Empty: flat in wavenumber over 1.4–1.8 µm.",
    )
    temperature_k: float = setting(
        0.0, "Weight the band by the photon flux of a black body this hot. 0: no weighting.", 0, 1e6
    )
    k_wavelength_um: float = setting(
        0.0,
        "Effective wavelength in K. The disk models and OIFITS stretch the band to it; μ² does not "
        "depend on it. 0: that of the curve, 2.1818 for the flat band.",
        0,
    )
    k_wavelength_err_um: float = setting(
        0.0,
        "Error of `k_wavelength_um`. `fit` gives its effect on a diameter as "
        "`err_wavelength_mas`. 0: not stated.",
        0,
        0.2,
    )
    h_wavelength_um: float = setting(
        0.0, "Effective wavelength in H. 0: that of the curve, 1.575 for the flat band.", 0
    )
    h_wavelength_err_um: float = setting(0.0, "Error of `h_wavelength_um`. 0: not stated.", 0, 0.2)

    @property
    def wavelengths(self) -> dict[str, float]:
        """Those of the effective wavelengths and their errors that are set."""
        return {name: value for name in WAVELENGTHS if (value := getattr(self, name))}

    def __post_init__(self) -> None:
        super().__post_init__()
        for band, (low, high) in PLAUSIBLE_UM.items():
            value = getattr(self, name := f"{band}_wavelength_um")
            if value and not low <= value <= high:
                raise InputError(f"{name} is {value}; give µm from {low} to {high}, or 0")
        if 0 < self.temperature_k < 300:
            raise InputError(f"temperature_k is {self.temperature_k}; give kelvins, or 0")
        object.__setattr__(self, "k_curve", checked_curve("k_curve", self.k_curve))
        object.__setattr__(self, "h_curve", checked_curve("h_curve", self.h_curve))


def checked_curve(name: str, points: Curve, kind: str = "transmission") -> Curve:
    """Pairs of wavelength and a value of this kind, in order of wavelength."""
    try:
        given = [(float(wavelength), float(value)) for wavelength, value in points]
    except (TypeError, ValueError):
        raise InputError(f"{name} must be pairs of wavelength (µm) and {kind}") from None
    # A sharp edge is two points at one wavelength, whose order tells a rise from a fall.
    rising = given[::-1] if given and given[0][0] > given[-1][0] else given
    curve = tuple(sorted(rising, key=lambda point: point[0]))
    if not all(0.5 <= wavelength <= 5 for wavelength, _ in curve):
        raise InputError(f"{name} has wavelengths outside 0.5–5; give them in µm")
    lowest = lowest_noise(curve)
    if not all(math.isfinite(value) and value >= lowest for _, value in curve):
        raise InputError(f"{name} has a negative or missing {kind}; set it to 0")
    if curve and (curve[0][0] == curve[-1][0] or not any(value for _, value in curve)):
        raise InputError(f"{name} lets no light through; give at least two wavelengths that do")
    return _without_noise(curve, kind == "transmission")


def cell_means(places: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Average the line through some points between each two edges. Places and edges both rise."""
    fine = np.union1d(places, edges)
    heights = np.interp(fine, places, values)
    areas = np.r_[0, np.cumsum(np.diff(fine) * (heights[1:] + heights[:-1]) / 2)]
    return np.diff(np.interp(edges, fine, areas)) / np.diff(edges)


def lowest_noise(points: Iterable[tuple[float, float]]) -> float:
    """How far below 0 a measured curve may go."""
    return -_DEEPEST_NOISE * max([0.0, *(value for _, value in points)])


def _without_noise(curve: Curve, has_edges: bool) -> Curve:
    """Beyond a band's edges the noise above 0 goes too, or it would pass for light."""
    below = [value for _, value in curve if value < 0]
    if not below:
        return curve
    floor = 5 * math.hypot(*below) / math.sqrt(len(below)) if has_edges else 0.0
    lit = [at for at, (_, value) in enumerate(curve) if value > floor]
    return tuple(
        (place, max(value, 0.0) if lit[0] <= at <= lit[-1] else 0.0)
        for at, (place, value) in enumerate(curve)
    )
