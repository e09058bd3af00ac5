"""The spectral response B(σ) of a band, and the dispersion of the air that it crosses."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vinci_jax.base.errors import InputError
from vinci_jax.config.passband import PLAUSIBLE_UM, PassbandSettings

EDGES_UM = {"K": (2.0, 2.4), "H": (1.4, 1.8)}
_NODES = 200
_TAIL_LEVELS = (1e-2, 1e-3, 0.0)
"""Shares of the peak. The highest is taken that cuts off almost none of the fringe power."""
_MOST_POWER_IN_TAILS = 1e-4
_HC_OVER_K_CM_KELVIN = 1.438777

AIR_DISPERSION_UM2 = 1.15e-6
"""n − 1 = constant + this × σ², with σ in µm⁻¹: dry air at Paranal, in H and K.

A path w of air so adds the phase 2π w × this × σ³ to the fringes, with w in µm.
"""


class Passband(NamedTuple):
    """B(σ) at the middles of equal steps in wavenumber, so that integrals are sums."""

    wavenumber_per_cm: Float[np.ndarray, " node"]
    weight: Float[np.ndarray, " node"]
    """B dσ: sums to 1."""
    description: str
    relative_err: float = 0.0
    """Of the effective wavelength; 0 if none is stated."""

    @property
    def power_weight(self) -> Float[np.ndarray, " node"]:
        """B² dσ, normalised: the weight of each wavenumber in μ² and in a broadband V²."""
        return self.weight**2 / np.sum(self.weight**2)

    @property
    def centre_per_cm(self) -> float:
        """Mean wavenumber of the fringe power."""
        return float(self.power_weight @ self.wavenumber_per_cm)

    @property
    def relative_variance(self) -> float:
        """Of the fringe power's wavenumber, over the square of its mean."""
        return float(self.power_weight @ (self.wavenumber_per_cm / self.centre_per_cm - 1) ** 2)

    @property
    def width_per_cm(self) -> float:
        """Width of the flat band whose packet has the same energy."""
        step = self.wavenumber_per_cm[1] - self.wavenumber_per_cm[0]
        return float(step / np.sum(self.weight**2))


# Each row asks for its band, which would take an eighth of the time of `calibrate`.
@lru_cache(maxsize=32)
def passband(band: str, settings: PassbandSettings | None = None) -> Passband:
    """The response of band K or H, stretched to the effective wavelength if one is set."""
    settings = settings or PassbandSettings()
    nominal = nominal_passband(band, settings)
    wavelength_um, error_um = {
        "K": (settings.k_wavelength_um, settings.k_wavelength_err_um),
        "H": (settings.h_wavelength_um, settings.h_wavelength_err_um),
    }[band]
    stretch = 1e4 / wavelength_um / nominal.centre_per_cm if wavelength_um else 1.0
    return nominal._replace(
        wavenumber_per_cm=nominal.wavenumber_per_cm * stretch,
        relative_err=error_um * nominal.centre_per_cm * stretch / 1e4,
    )


@lru_cache(maxsize=32)
def nominal_passband(band: str, settings: PassbandSettings | None = None) -> Passband:
    """The response that μ² is measured with: from the curve and the temperature alone."""
    if band not in EDGES_UM:
        raise InputError(f"band is {band!r}; give K or H")
    settings = settings or PassbandSettings()
    short_um, long_um = EDGES_UM[band]
    curve = settings.k_curve if band == "K" else settings.h_curve
    shape = f"curve of {len(curve)} points" if curve else f"flat {short_um}-{long_um} um"
    wavelength_um, transmission = np.array(curve or ((short_um, 1.0), (long_um, 1.0))).T
    first, last = _without_tails(wavelength_um, transmission)
    edges = np.linspace(1e4 / wavelength_um[last], 1e4 / wavelength_um[first], _NODES + 1)
    wavenumber = (edges[1:] + edges[:-1]) / 2
    weight = np.interp(1e4 / wavenumber, wavelength_um, transmission)
    if settings.temperature_k:
        exponent = _HC_OVER_K_CM_KELVIN * wavenumber / settings.temperature_k
        weight = weight * wavenumber**2 / np.expm1(exponent)
        shape += f", {settings.temperature_k:g} K"
    return Passband(wavenumber, weight / weight.sum(), f"{band} {shape}")


def _without_tails(wavelength_um: np.ndarray, transmission: np.ndarray) -> tuple[int, int]:
    """The band's first and last point. Its edges set windows and nulls, so faint tails must go."""
    power = -np.diff(1 / wavelength_um) * (transmission[1:] ** 2 + transmission[:-1] ** 2)
    for level in _TAIL_LEVELS:
        lit = np.flatnonzero(transmission > level * transmission.max())
        first, last = max(lit[0] - 1, 0), min(lit[-1] + 1, len(transmission) - 1)
        if power[first:last].sum() >= (1 - _MOST_POWER_IN_TAILS) * power.sum():
            break
    return first, last


def band_named(text: str) -> str | None:
    """K or H, from a table's word for it: ``Ks``, ``H band``, or a wavelength in µm."""
    if word := re.fullmatch(r"(?:band\W*)?(k(?:s|p|'|′)?|h)(?:[\W_]*band)?", text.lower()):
        return word[1][0].upper()
    size = re.fullmatch(r"(\d[.,]\d+) *(?:[uµμ]m|microns?)?", text)
    return band_at(float(size[1].replace(",", "."))) if size else None


def band_at(wavelength_um: float) -> str | None:
    """The band that a wavelength lies in, if it is K or H."""
    inside = (name for name, (low, high) in PLAUSIBLE_UM.items() if low <= wavelength_um <= high)
    return next(inside, "").upper() or None


def channel_shape(relative_width: float) -> Passband:
    """A flat band of this width over its centre, at 1 cm⁻¹. Widths within 0.001 share a shape."""
    return _flat_shape(round(float(relative_width), 3))


@lru_cache(maxsize=256)
def _flat_shape(relative_width: float) -> Passband:
    """Cached so that channels of one width are one object, which a fit averages over once."""
    count = min(_NODES, 1 + round(1000 * relative_width))
    offsets = (np.arange(count) + 0.5) / count - 0.5
    return Passband(1 + relative_width * offsets, np.full(count, 1 / count), "flat")
