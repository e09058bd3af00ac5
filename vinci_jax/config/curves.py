"""A transmission curve or a star's spectrum, from a table."""

import re
from pathlib import Path

import numpy as np

from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import current_progress
from vinci_jax.config.passband import PLAUSIBLE_UM, Curve, cell_means, lowest_noise
from vinci_jax.tables.kinds import CURVE, FLUXES, SPECTRUM
from vinci_jax.tables.reading import RowError, Table
from vinci_jax.tables.units import astropy_unit

_TO_UM = {"µm": 1.0, "nm": 1e-3, "Å": 1e-4, "m": 1e6}
_IMPLIED_UNITS = {"f_lambda": "W/(m2 um)", "f_nu": "Jy", "photons": "ph/(s m2 um)"}
_LOGARITHMIC = re.compile(r"(?i)^(db|dex|mag|od$|log|ln\b|optical.density|absorbance)")
_KEPT_PER_CM = np.arange(3700.0, 8301.0, 10.0)
"""The edges of the cells in which a finely sampled spectrum is kept. They hold H and K."""


def read_curve(path: Path, band: str) -> Curve:
    """Read wavelengths in µm, with their transmissions. ``band`` is ``k`` or ``h``."""
    table = Table(path, CURVE)
    if _LOGARITHMIC.search(unit := table.columns["transmission"].stated):
        raise InputError(f"{path}: transmission is in {unit!r}; give it as a fraction, or in %")
    wavelength_um, values = _points(table, "transmission", (0.5, 5), must_lie_within=True)
    if values.sum() > 0:
        mean_um = wavelength_um @ values / values.sum()
        if not PLAUSIBLE_UM[band][0] <= mean_um <= PLAUSIBLE_UM[band][1]:
            current_progress().warn(
                f"{path}: is centred on {mean_um:.3g} µm, which is not in {band.upper()}; check "
                "the file and its unit"
            )
    return tuple(zip(wavelength_um.tolist(), values.tolist(), strict=True))


def read_spectrum(path: Path) -> Curve:
    """Read wavelengths in µm with F_λ, in and around H and K. Only the shape is kept."""
    table = Table(path, SPECTRUM)
    name = next(name for name in FLUXES if name in table)
    points = _points(table, name, (PLAUSIBLE_UM["h"][0], PLAUSIBLE_UM["k"][1]), False)
    wavelength_um, flux = points[:, np.lexsort(points[::-1])]
    flux = _as_f_lambda(path, wavelength_um, np.maximum(flux, 0), name, table.columns[name].stated)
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


def _points(
    table: Table, name: str, span_um: tuple[float, float], must_lie_within: bool
) -> np.ndarray:
    """Return the wavelengths in µm and the values, as two rows.

    Wavelengths with no unit are in the one unit that puts them within ``span_um``, or across it.
    """
    rows = [row for row in table.whole() if row[name] is not None]
    table.remarks["a gap is passed over"] = [row.line for row in table.rows if row[name] is None]
    if not rows:
        raise InputError(f"{table.path}: has no value under {name}; fill some in")
    points = np.array([(x["wavelength_um"] or 1e4 / x["wavenumber"], x[name]) for x in rows]).T
    if (is_deep := points[1] < lowest_noise(points.T.tolist())).any():
        cause = f"{name} is too far below 0 to be noise"
        raise RowError(rows[is_deep.argmax()], cause, "give 0 for no light")
    if (points[1] < 0).any():
        table.assumed[name] = "values a little below 0 are noise, where there is no light"
    if "wavelength_um" in table and not table.columns["wavelength_um"].stated:
        first, last = np.sort(points[0])[[0, -1] if must_lie_within else [-1, 0]]
        units = [
            x for x, um in _TO_UM.items() if span_um[0] <= first * um and last * um <= span_um[1]
        ]
        if len(units) != 1:
            raise InputError(
                f"{table.path}: its wavelengths have no unit, and none fits {span_um[0]} to "
                f"{span_um[1]} µm alone; state it, as `wavelength (nm)`"
            )
        points[0] *= _TO_UM[units[0]]
        if units != ["µm"]:
            del table.assumed["wavelength_um"]
            current_progress().warn(
                f"{table.path}: states no unit; wavelengths are taken as {units[0]}"
            )
    table.tell()
    return points


def _as_f_lambda(
    path: Path, wavelength_um: np.ndarray, flux: np.ndarray, name: str, stated: str
) -> np.ndarray:
    """Convert a flux to F_λ. A stated unit says what kind it is; failing that, its name does."""
    from astropy import units

    is_relative = re.fullmatch(r"|arb.*|rel.*|norm.*", stated.lower())
    try:
        unit = astropy_unit(_IMPLIED_UNITS.get(name, "") if is_relative else stated)
        equivalence = units.spectral_density(wavelength_um * units.um)
        return unit.to(_IMPLIED_UNITS["f_lambda"], flux, equivalence)
    except ValueError:
        cause = "has no unit" if is_relative else f"is in {stated!r}, which is no flux density"
        raise InputError(
            f"{path}: {name} {cause}; state one, as `flux (Jy)`, or head the column with just "
            "f_lambda, f_nu or photons"
        ) from None
