"""What the columns of the five published catalogues mean."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import current_progress
from vinci_jax.calibration.catalogues.catalogue import Array, Catalogue
from vinci_jax.tables.cells import degrees
from vinci_jax.tables.downloads import CatalogueColumn, Columns
from vinci_jax.tables.units import conversion


class _Kind(NamedTuple):
    label: str
    required: set[str]
    sizes: dict[str, list[tuple[str, str]]]
    """By band, the columns of a diameter and of its error, best first."""


def _searchcal(band: str) -> list[tuple[str, str]]:
    errors = ("e_ldd", "e_diam_vk", "e_diam_mean")
    return [(f"udd{band}", f"e_udd{band}"), *((f"ud_{band}", error) for error in errors)]


_KINDS = (
    _Kind("SearchCal", {"ud_k"}, {"K": _searchcal("k"), "H": _searchcal("h")}),
    _Kind("Borde", {"uddk", "e_uddk"}, {"K": [("uddk", "e_uddk")], "H": [("uddh", "e_uddh")]}),
    _Kind(
        "JSDC", {"uddk", "e_ldd", "calflag"}, {"K": [("uddk", "e_ldd")], "H": [("uddh", "e_ldd")]}
    ),
    _Kind(
        "Merand",
        {"uddiamks", "e_uddiam"},
        {"K": [("uddiamks", "e_uddiam")], "H": [("uddiamh", "e_uddiam")]},
    ),
    _Kind("Richichi", {"hd", "diam", "e_diam"}, {"K": [("diam", "e_diam")]}),
)
_MEASUREMENT_COLUMNS = {"method"}, {"ud", "ld", "uddiam", "lddiam"}
"""A column from each set marks a compilation such as CHARM2 or the JMDC."""
WANTED = {
    *(name for names in _MEASUREMENT_COLUMNS for name in names),
    *("hd", "hip", "hr", "name", "raj2000", "dej2000", "_raj2000", "_dej2000"),
    *("calflag", "diamflag", "deletedflag"),
    *(name for kind in _KINDS for pairs in kind.sizes.values() for pair in pairs for name in pair),
}
_AS_LIST = "as a list with the columns name, diameter_mas, error_mas and band"
NOT_KNOWN = (
    "lacks the columns of the catalogues that are known: UDDK and e_UDDK (Bordé), UDdiamKs and "
    "e_UDdiam (Mérand), HD, Diam and e_Diam (Richichi), UDDK, e_LDD and CalFlag (JSDC), or UD_K "
    "(SearchCal). Limb-darkened diameters are not used. Download it with those columns, or save "
    f"its uniform-disk diameters {_AS_LIST}"
)


def from_tables(path: Path, tables: list[Columns]) -> Catalogue | None:
    """Read the first table that has the columns of a known catalogue, if any has."""
    kinds = [next((k for k in _KINDS if k.required <= table.keys()), None) for table in tables]
    known = [(kind, table) for kind, table in zip(kinds, tables, strict=True) if kind]
    if len(known) > 1:
        current_progress().warn(
            f"{path}: has {len(known)} tables of diameters, and only the first is read; save "
            "each in a file of its own"
        )
    if known:
        return _catalogue(path, *known[0])
    if any(all(names & table.keys() for names in _MEASUREMENT_COLUMNS) for table in tables):
        raise InputError(
            f"{path}: lists measurements, not calibrators: a star may have several, by different "
            "methods and in different bands, and binaries and variable stars are among them. Give "
            f"a catalogue of calibrators, or save the stars that you trust {_AS_LIST}"
        )
    return None


def _catalogue(path: Path, kind: _Kind, table: Columns) -> Catalogue:
    count = len(next(iter(table.values())).values)
    names = [_numbered(key.upper(), table[key]) for key in ("hd", "hip", "hr") if key in table]
    if "name" in table:
        names.append([" ".join(str(name).split()) for name in table["name"].values])
    if not count:
        raise InputError(f"{path}: has no rows; download it again")
    ra_deg, dec_deg = _angles(table, "raj2000", count), _angles(table, "dej2000", count)
    if not names and np.isnan(ra_deg).all():
        raise InputError(f"{path}: has neither names nor positions; download it with all columns")
    sizes = {band: _sizes(table, pairs, count) for band, pairs in kind.sizes.items()}
    _tell_columns(path, kind, table)
    return Catalogue(
        source=f"{kind.label}, {path.name}",
        names=names,
        ra_deg=ra_deg,
        dec_deg=dec_deg,
        sizes=sizes,
        rejected=_rejected(table),
    )


def _tell_columns(path: Path, kind: _Kind, table: Columns) -> None:
    named = (name for pairs in kind.sizes.values() for pair in pairs for name in pair)
    read = [name for name in dict.fromkeys(named) if name in table]
    current_progress().say(
        f"{path}: is read as a {kind.label} catalogue, with the diameters in "
        f"{' and '.join(kind.sizes)} from {', '.join(read)} and no other column"
    )
    if unitless := [name for name in read if not table[name].unit]:
        current_progress().say(f"{path}: {', '.join(unitless)} are taken to be in mas")


def _numbers(column: CatalogueColumn) -> Array:
    if isinstance(column.values, list):
        return np.array([float(cell) if cell.strip("-") else np.nan for cell in column.values])
    return column.values


def _numbered(prefix: str, column: CatalogueColumn) -> list[str]:
    """Cells that are no number, like Bordé's link text "HIP", name nothing."""
    if isinstance(column.values, list):
        cells = (cell.removeprefix(prefix).strip() for cell in column.values)
        return [f"{prefix} {cell}" if cell.lstrip("0")[:1].isdigit() else "" for cell in cells]
    return [f"{prefix} {value:.0f}" if value > 0 else "" for value in column.values.tolist()]


def _angles(table: Columns, name: str, count: int) -> Array:
    column = table.get(name) or table.get(f"_{name}")
    if column is None:
        return np.full(count, np.nan)
    if isinstance(column.values, list):
        return np.array([degrees(cell, name == "raj2000") for cell in column.values])
    return _in_unit(name, column, "deg")


def _in_unit(name: str, column: CatalogueColumn, unit: str) -> Array:
    if (factor := conversion(column.unit or unit, unit)) is None:
        raise ValueError(f"{name} is in {column.unit!r}, not in {unit}")
    return _numbers(column) * factor


def _mas(table: Columns, name: str) -> Array:
    values = _in_unit(name, table[name], "mas")
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def _sizes(table: Columns, pairs: list[tuple[str, str]], count: int) -> tuple[Array, Array]:
    diameters, errors = np.full(count, np.nan), np.full(count, np.nan)
    for diameter, error in pairs:
        if diameter in table:
            values = _mas(table, diameter)
            take = np.isnan(errors) & ~np.isnan(values)
            diameters[take] = values[take]
            if error in table:
                errors[take] = _mas(table, error)[take]
    return diameters, errors


def _rejected(table: Columns) -> dict[str, Array]:
    rejected = {}
    if "calflag" in table:
        rejected["CalFlag marks it as a bad calibrator"] = _numbers(table["calflag"]) > 0
    for name, reason, words in (
        ("diamflag", "diamFlag marks its diameter as bad", {"nok", "false", "f", "0", "0.0"}),
        ("deletedflag", "it was deleted in SearchCal", {"true", "t", "1", "1.0"}),
    ):
        if name in table:
            rejected[reason] = np.array([str(c).lower() in words for c in table[name].values])
    return rejected
