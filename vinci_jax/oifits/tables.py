"""The tables of an OIFITS file by their keys, and their columns in the standard's units."""

from collections.abc import Sequence

import numpy as np

from vinci_jax.base.errors import InputError
from vinci_jax.raw.fits.hdus import Hdu
from vinci_jax.raw.fits.tables import TableColumn
from vinci_jax.tables.units import conversion, unit_named

BROKEN = "it is not valid OIFITS, so ask for another copy"
RUN_TOGETHER = "if several files were joined, give them one by one"
_UNITS = {
    **dict.fromkeys(("EFF_WAVE", "EFF_BAND", "UCOORD", "VCOORD"), "m"),
    **dict.fromkeys(("VIS2DATA", "VIS2ERR", "NS_VIS2ERR_STAT", "NS_VIS2ERR_SYST"), ""),
    **dict.fromkeys(("CORR", "EFF_WAVE_RELERR"), ""),
    **dict.fromkeys(("RAEP0", "DECEP0"), "deg"),
    **dict.fromkeys(("DIAMETER", "DIAMETER_ERR"), "mas"),
    "MJD": "d",
    "WAVENUMBER": "cm-1",
}
_NO_UNIT = ("", "1", "-", "--", "n/a", "na", "none", "null", "no unit", "unitless", "dimensionless")


def keyed(hdus: Sequence[Hdu], name: str, keyword: str, key: str) -> Hdu | None:
    """The table that a key stands for. Exact copies of it leave no doubt."""
    found = [hdu for hdu in hdus if hdu.name == name and hdu.header.text(keyword) == key]
    if len(found) > 1 and len(set(map(_content, found))) > 1:
        raise InputError(
            f"{keyword} {key!r} stands for {len(found)} {name} tables that differ; {RUN_TOGETHER}"
        )
    return found[0] if found else None


def _content(table: Hdu) -> tuple[object, ...]:
    columns = ((x.name, x.unit, x.scale, x.zero) for x in table.fields.values())
    return bytes(table.data), *columns


def numbers(table: Hdu, name: str, wavelengths_m: Sequence[float] = ()) -> np.ndarray:
    """``(row, element)``. With a single channel, a length may be in units of its wavelength."""
    field = _column(table, name)
    if field is None or not field.is_numeric:
        raise InputError(f"its {table.name} has no numbers under {name}; {BROKEN}")
    stated, wanted = unit_named(field.unit) or field.unit, _UNITS.get(name)
    if wanted in (None, stated) or stated.lower() in _NO_UNIT or stated.upper() == name:
        return field.physical()
    if len(wavelengths_m) == 1 and (count := conversion(stated, "1/rad")):
        return field.physical() * count * wavelengths_m[0]
    if (factor := conversion(stated, wanted)) is None:
        raise InputError(
            f"the {name} of its {table.name} is in {field.unit!r}; write it "
            + (f"in {wanted}" if wanted else "as a plain fraction")
        )
    return field.physical() * factor


def texts(table: Hdu, name: str) -> list[str]:
    """One for each row."""
    field = _column(table, name)
    if field is None or field.stored is None or field.stored.dtype.kind != "S":
        raise InputError(f"its {table.name} has no text under {name}; {BROKEN}")
    return [each.partition(b"\0")[0].decode("latin-1").strip() for each in field.stored[:, 0]]


def _column(table: Hdu, name: str) -> TableColumn | None:
    if any(each.startswith(f"{name}#") for each in table.fields):
        raise InputError(f"its {table.name} has two columns named {name}; {BROKEN}")
    return table.fields.get(name)
