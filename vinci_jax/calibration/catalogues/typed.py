"""A list of calibrators that is no published catalogue."""

import math
import re
from pathlib import Path

import numpy as np

from vinci_jax.base.names import depends_on_case, identity
from vinci_jax.calibration.catalogues.catalogue import Catalogue
from vinci_jax.calibration.stars.evidence import place_at
from vinci_jax.instrument.passband import band_named
from vinci_jax.schema.status import OK, STAR_MEANINGS
from vinci_jax.tables.kinds import CALIBRATORS, NUMBERED, STAR_NAMES, position_in
from vinci_jax.tables.layout import MissingColumnError
from vinci_jax.tables.reading import RowError, Table, TableRow

_DARKENED = re.compile(r"(?<![a-z])ldd?(?![a-z])|limb", re.IGNORECASE)
# A total, markup, control characters, or a Greek letter read in a Western code page.
_NOT_A_NAME = re.compile(
    r"^(total|sum|mean|average)$|[\x00-\x1f<>]|^(?-i:[á-ù])(?![a-z])", re.IGNORECASE
)
_ROLES = {"target": "science"} | {
    word[:length]: word for word in ("calibrator", "science") for length in (3, 5, 10)
}
BAD_STAR = frozenset({"variable", "discrepant"})
"""In a list's ``status``, these make the star a target in every band."""
Sizes = dict[str, tuple[float, float]]


def read_list(path: Path) -> Catalogue:
    """Read a list. Any bad line is an error, since leaving a calibrator out would change V²."""
    try:
        table = Table(path, CALIBRATORS)
    except MissingColumnError as error:
        hint = ". Limb-darkened diameters are not used: give uniform-disk ones"
        raise MissingColumnError(f"{error}{hint * bool(_DARKENED.search(str(error)))}") from None
    rows = table.whole()
    _make_bad_stars_targets(rows)
    stars: list[tuple[TableRow, list[str], Sizes]] = []
    seen: dict[str, list[int]] = {}
    for row in rows:
        names, sizes = _names(row), _sizes(row)
        places = {
            earlier
            for name in names
            for earlier in seen.get(identity(name), ())
            if not (depends_on_case(name) and _far_apart(row, stars[earlier][0]))
        } or {len(stars)}
        place = min(places)
        if place == len(stars):
            stars.append((row, [], {}))
        first, known_names, known = stars[place]
        differs = any(known.get(band, size) != size for band, size in sizes.items())
        if differs or len(places) > 1 or _role(first) != _role(row):
            raise RowError(row, f"{names[0]} disagrees with line {first.line}", "remove one")
        known_names += names
        known |= sizes
        for name in names:
            seen.setdefault(identity(name), []).append(place)
    _tell_doubts(table)
    return _catalogue(path, stars)


def _far_apart(one: TableRow, other: TableRow) -> bool:
    first, second = (place_at(*position_in(row)) for row in (one, other))
    return bool(first and second and not first.agrees(second))


def _catalogue(path: Path, stars: list[tuple[TableRow, list[str], Sizes]]) -> Catalogue:
    width = max(len(names) for _, names, _ in stars)
    ra_deg, dec_deg = np.array([position_in(row) for row, _, _ in stars]).T
    pairs = {b: np.array([s.get(b, (math.nan, math.nan)) for _, _, s in stars]) for b in "KH"}
    return Catalogue(
        source=path.name,
        names=list(zip(*(n + [""] * (width - len(n)) for _, n, _ in stars), strict=True)),
        ra_deg=ra_deg,
        dec_deg=dec_deg,
        sizes={band: (pair[:, 0], pair[:, 1]) for band, pair in pairs.items()},
        rejected={},
        roles=[_role(row) for row, _, _ in stars],
    )


def _tell_doubts(table: Table) -> None:
    blank = [row.line for row in table.rows if row["diameter"] and not row["band"]]
    if "band" in table:
        table.remarks["the band is empty, and K is assumed"] = blank
    elif blank:
        table.assumed["band"] = "the diameters are in the K band"
    table.tell()
    unknown = {word for row in table.rows for word in _statuses(row)} - {*STAR_MEANINGS, OK, ""}
    way_out = "; to keep a star from calibrating, write variable or discrepant"
    table.warn_of_ignored("words under status", sorted(unknown), way_out)


def _statuses(row: TableRow) -> list[str]:
    return re.split(r"[,\s]+", row["status"].lower())


def _make_bad_stars_targets(rows: list[TableRow]) -> None:
    """Take their diameters too, so that no later list makes them calibrators."""
    marked = (row for row in rows if not BAD_STAR.isdisjoint(_statuses(row)))
    bad = {identity(name) for row in marked for name in _names(row)}
    for row in rows if bad else ():
        if not bad.isdisjoint(map(identity, _names(row))):
            row.update(role="science", diameter=None, diameter_k=None, diameter_h=None)


def _names(row: TableRow) -> list[str]:
    cells = {column: row[column] for column in STAR_NAMES if row[column]}
    for column in cells.keys() & NUMBERED:
        if cells[column][0].isdigit():
            cells[column] = f"{column.upper()} {cells[column].removesuffix('.0')}"
    # A bare number is a row count or an HD number without its prefix: no name either way.
    names = [name for name in cells.values() if identity(name) and not name.isdigit()]
    if not names:
        raise RowError(row, "has no star name", "write one, as HD 123139")
    for name in filter(_NOT_A_NAME.search, names):
        raise RowError(row, f"{name!r} is no star's name", "retype it, and save the list as UTF-8")
    return names


def _role(row: TableRow) -> str:
    if row["role"].lower() not in _ROLES:
        raise RowError(row, f"role is {row['role']!r}", "write calibrator or science")
    return _ROLES[row["role"].lower()]


def _sizes(row: TableRow) -> Sizes:
    """Return a row's diameters with their errors, by band."""
    if _DARKENED.search(row["model"]):
        raise RowError(row, "the diameter is limb-darkened", "give the uniform-disk one")
    if (stated := band_named(row["band"] or "K")) is None:
        raise RowError(row, f"band is {row['band']!r}", "write K or H")
    sizes: Sizes = {}
    for name, band in (("diameter", stated), ("diameter_k", "K"), ("diameter_h", "H")):
        diameter, error = row[name], row[f"{name}_err"]
        error = row[f"error_{band.lower()}"] if error is None else error
        if diameter and not 0 < (error or 0) < diameter:
            raise RowError(
                row,
                f"the {band} diameter's error is {'missing' if error is None else error}",
                "give it in a column `error`, above 0 and below the diameter",
            )
        if diameter and sizes.setdefault(band, (diameter, error)) != (diameter, error):
            raise RowError(row, f"has two {band} diameters", "remove one")
    if not sizes and _role(row) == "calibrator":
        raise RowError(
            row, "has no diameter", "give the uniform-disk one in mas, or remove the line"
        )
    return sizes
