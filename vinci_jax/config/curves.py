"""A transmission curve, from a table."""

import re
from pathlib import Path

from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import current_progress
from vinci_jax.base.typed.dialects import MissingColumnError, Required
from vinci_jax.base.typed.lines import Line, is_number
from vinci_jax.base.typed.tables import read_table, tell_assumed
from vinci_jax.base.typed.text import read_text
from vinci_jax.config.passband import PLAUSIBLE_UM, Curve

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


def read_curve(path: Path, band: str) -> Curve:
    """Wavelengths in µm, with their transmissions. ``band`` is ``k`` or ``h``."""
    lines = _lines(path)
    points = [_point(line) for line in lines]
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


def _point(line: Line) -> tuple[float, float]:
    is_wavenumber = "wavelength" not in line.units
    place = line.number("wavenumber", "1/cm") if is_wavenumber else line.number("wavelength", "um")
    # Only the shape matters, so the transmission may be in any unit.
    value = line._replace(units={}).number("transmission", "")
    if place is None or value is None:
        raise line.error("a value is missing; fill it in or remove the line")
    if place <= 0 or value < 0:
        raise line.error("a value is out of range; give a wavelength above 0 and 0 for no light")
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
