"""A transmission curve or a star's spectrum, from a table."""

import re
import warnings
from pathlib import Path

import numpy as np

from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import current_progress
from vinci_jax.base.typed.dialects import MissingColumnError, Required
from vinci_jax.base.typed.lines import Line, is_number
from vinci_jax.base.typed.tables import read_table, tell_assumed
from vinci_jax.base.typed.text import read_text
from vinci_jax.config.passband import PLAUSIBLE_UM, Curve, lowest_noise

_COLUMNS = {"wavelength": ["wavelength_um", "lambda"], "transmission": ["throughput"]}
_REQUIRED: Required = [("wavelength", "wavenumber"), "transmission"]
_FALLBACKS = {
    "wavelength": ["λ", "wave", "wavelengths", "wavelen", "wl", "wvl", "wav", "lam"],
    "wavenumber": ["wavenumber", "wavenumbers", "wn"],
    "transmission": [
        *("response", "transmittance", "transmissivity", "trans", "thru", "rsr", "efficiency"),
        *("relative_response", "spectral_response", "resp", "sensitivity", "qe", "t"),
    ],
}
_TO_UM = {"µm": 1.0, "nm": 1e-3, "Å": 1e-4, "m": 1e6}
_FLUXES = {
    "f_lambda": ["flam", "f_λ", "flux_lambda"],
    "f_nu": ["f_ν", "flux_nu"],
    "photons": ["photlam", "photon_flux"],
    "flux": ["flux_density"],
}
_IMPLIED_UNITS = {"f_lambda": "W/(m2 um)", "f_nu": "Jy", "photons": "ph/(s m2 um)"}
_UNIT_WORDS = {
    r"\b(A|Å|[Aa]ng(stroms?)?)\b": "Angstrom",
    r"[µμ]m|microns?": "um",
    r"\bphot(ons?)?\b": "ph",
    r"\bergs\b": "erg",
    r"\bsec\b": "s",
    r"(?i)jy\b": "Jy",
}
_LOGARITHMIC = re.compile(r"(?i)^(db|dex|mag|od$|log|ln\b|optical.density|absorbance)")
_KEPT_PER_CM = np.arange(3700.0, 8301.0, 10.0)
"""The edges of the cells in which a finely sampled spectrum is kept. They hold H and K."""


def read_curve(path: Path, band: str) -> Curve:
    """Wavelengths in µm, with their transmissions. ``band`` is ``k`` or ``h``."""
    lines = _lines(path)
    if _LOGARITHMIC.search(unit := lines[0].units["transmission"]):
        raise InputError(f"{path}: transmission is in {unit!r}; give it as a fraction, or in %")
    points = _points(lines, "transmission")
    if lines[0].units.get("wavelength") == "":
        points = _in_likely_unit(path, points)
    elif lines[0].units.get("wavenumber") == "":
        tell_assumed(path, ["wavenumbers are per cm"])
    if (total := sum(value for _, value in points)) > 0:
        mean_um = sum(wavelength_um * value for wavelength_um, value in points) / total
        if not PLAUSIBLE_UM[band][0] <= mean_um <= PLAUSIBLE_UM[band][1]:
            current_progress().warn(
                f"{path}: is centred on {mean_um:.3g} µm, which is not in {band.upper()}; check "
                "the file and its unit"
            )
    return tuple(points)


def read_spectrum(path: Path) -> Curve:
    """Wavelengths in µm with F_λ, in and around H and K. Only its shape is kept."""
    columns = {"wavelength": _COLUMNS["wavelength"], **_FLUXES}
    fallbacks = {name: _FALLBACKS[name] for name in ("wavelength", "wavenumber")}
    lines = read_table(path, columns, [_REQUIRED[0], tuple(_FLUXES)], fallbacks=fallbacks)
    units = lines[0].units
    column = next(name for name in _FLUXES if name in units)
    wavelength_um, flux = np.array(sorted(_points(lines, column))).T
    flux = np.maximum(flux, 0)
    if units.get("wavelength") == "":
        wavelength_um = wavelength_um * _unit_reaching_bands(path, wavelength_um)
    flux = _as_f_lambda(path, wavelength_um, flux, column, units[column])
    known = 1e4 / wavelength_um[::-1]
    low, high = max(known[0], _KEPT_PER_CM[0]), min(known[-1], _KEPT_PER_CM[-1])
    kept = np.unique(np.clip(known, low, high))
    if len(kept) > len(_KEPT_PER_CM):
        edges = np.unique(np.clip(_KEPT_PER_CM, low, high))
        kept = np.r_[low, (edges[1:] + edges[:-1]) / 2, high]
        flux = np.pad(cell_means(known, flux[::-1], edges), 1, "edge")
    else:
        flux = np.interp(kept, known, flux[::-1])
    if low >= high or not flux.any():
        raise InputError(f"{path}: has no light in H or K; check the file and its units")
    return tuple(zip((1e4 / kept).tolist(), (flux / flux.max()).tolist(), strict=True))


def cell_means(places: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The mean between each two edges of the line through some points. Both kinds of place rise."""
    fine = np.union1d(places, edges)
    heights = np.interp(fine, places, values)
    areas = np.r_[0, np.cumsum(np.diff(fine) * (heights[1:] + heights[:-1]) / 2)]
    return np.diff(np.interp(edges, fine, areas)) / np.diff(edges)


def _unit_reaching_bands(path: Path, places: np.ndarray) -> float:
    low, high = PLAUSIBLE_UM["h"][0], PLAUSIBLE_UM["k"][1]
    units = [unit for unit, x in _TO_UM.items() if places[0] * x < high and places[-1] * x > low]
    if len(units) != 1:
        raise InputError(f"{path}: its wavelengths have no unit; state it, as `wavelength (nm)`")
    tell_assumed(path, [f"wavelengths are in {units[0]}"])
    return _TO_UM[units[0]]


def _as_f_lambda(
    path: Path, wavelength_um: np.ndarray, flux: np.ndarray, column: str, stated: str
) -> np.ndarray:
    """A stated unit says what kind of flux it is; failing that, the column's name does."""
    from astropy import units

    spelt = stated
    for word, name in _UNIT_WORDS.items():
        spelt = re.sub(word, name, spelt)
    is_relative = re.fullmatch(r"|arb.*|rel.*|norm.*", stated.lower())
    try:
        with warnings.catch_warnings(action="ignore", category=units.UnitsWarning):
            unit = units.Unit(_IMPLIED_UNITS.get(column, "") if is_relative else spelt)
        equivalence = units.spectral_density(wavelength_um * units.um)
        return unit.to(_IMPLIED_UNITS["f_lambda"], flux, equivalence)
    except ValueError:
        cause = "has no unit" if is_relative else f"is in {stated!r}, which is no flux density"
        raise InputError(
            f"{path}: {column} {cause}; state one, as `flux (Jy)`, or head the column with just "
            "f_lambda, f_nu or photons"
        ) from None


def _lines(path: Path) -> list[Line]:
    """Filter services give two bare columns, with no headings."""
    text = read_text(path)
    try:
        return read_table(path, _COLUMNS, _REQUIRED, text, fallbacks=_FALLBACKS)
    except MissingColumnError:
        rows = (line.strip() for line in text.split("\n"))
        first = next((row for row in rows if row and row[0] != "#"), "")
        parts = re.fullmatch(r"([^;\s]+?) *([;\t, ])\s*([^;\s]+)", first)
        if not (parts and is_number(parts[1]) and is_number(parts[3])):
            raise
    current_progress().warn(
        f"{path}: has no headings; its two columns are taken as wavelength and transmission"
    )
    return read_table(path, _COLUMNS, _REQUIRED, text, untitled=parts[2])


def _points(lines: list[Line], column: str) -> list[tuple[float, float]]:
    points = [_point(line, column) for line in lines]
    lowest = lowest_noise(points)
    below = [(line, value) for line, (_, value) in zip(lines, points, strict=True) if value < 0]
    for line, value in below:
        if value < lowest:
            raise line.error(f"{column} is too far below 0 to be noise; give 0 for no light")
    if below:
        tell_assumed(lines[0].path, ["values a little below 0 are noise, where there is no light"])
    return points


def _point(line: Line, column: str) -> tuple[float, float]:
    is_wavenumber = "wavelength" not in line.units
    place = line.number("wavenumber", "1/cm") if is_wavenumber else line.number("wavelength", "um")
    # Only the shape matters, so the value may be in any unit.
    value = line._replace(units={}).number(column, "")
    if place is None or value is None:
        raise line.error("a value is missing; fill it in or remove the line")
    if place <= 0:
        raise line.error("a value is out of range; give a wavelength above 0")
    return (1e4 / place if is_wavenumber else place), value


def _in_likely_unit(path: Path, points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """In one unit at most does a curve lie in the near infrared."""
    for unit, factor in _TO_UM.items():
        if all(0.5 <= place * factor <= 5 for place, _ in points):
            if factor == 1:
                tell_assumed(path, ["wavelengths are in µm"])
            else:
                current_progress().warn(f"{path}: states no unit; wavelengths are taken as {unit}")
            return [(place * factor, value) for place, value in points]
    raise InputError(f"{path}: has wavelengths outside 0.5–5 µm; state their unit, or cut it short")
