"""A list of calibrators typed by hand."""

import math
import re
from pathlib import Path

import numpy as np

from vinci_jax.base.errors import InputError
from vinci_jax.base.names import depends_on_case, identity
from vinci_jax.base.progress import current_progress
from vinci_jax.base.status import OK, STAR_MEANINGS
from vinci_jax.base.typed.dialects import MissingColumnError
from vinci_jax.base.typed.lines import Line, is_number, on_lines, some
from vinci_jax.base.typed.tables import read_table, tell_assumed
from vinci_jax.calibration.catalogues.angles import position_in
from vinci_jax.calibration.catalogues.catalogue import Catalogue
from vinci_jax.calibration.stars.places import place_at
from vinci_jax.instrument.passband import band_named

_NUMBERED = ("hd", "hip", "hr")
_NAMES = ("name", "target", "star", "id", "object", "calibrator", *_NUMBERED, "alias")
_SIZE_WORDS = (
    *("diameter", "diam", "ud", "udd", "theta", "θ", "theta_ud", "θ_ud", "ud_diameter"),
    *("ud_diam", "diameter_ud", "diam_ud", "angular_diameter", "uniform_disk"),
)
_ERROR_WORDS = ("error", "err", "e", "sigma", "uncertainty", "unc")
_DARKENED = re.compile(r"(?<![a-z])ldd?(?![a-z])|limb", re.IGNORECASE)
# A total, markup, control characters, or a Greek letter read in a Western code page.
_NOT_A_NAME = re.compile(
    r"^(total|sum|mean|average)$|[\x00-\x1f<>]|^(?-i:[á-ù])(?![a-z])", re.IGNORECASE
)
_SMALLEST_MAS, _LARGEST_MAS = 0.03, 100
_ROLES = {"": "calibrator", "target": "science"} | {
    word[:length]: word for word in ("calibrator", "science") for length in (3, 5, 10)
}
BAD_STAR = frozenset({"variable", "discrepant"})
"""In a list's ``status``, these make the star a target in every band."""
Sizes = dict[str, tuple[float, float]]


def _size_columns(band: str) -> dict[str, list[str]]:
    sizes = [word + band for word in _SIZE_WORDS] + [band + word for word in _SIZE_WORDS]
    errors = [word + band for word in _ERROR_WORDS] + [band + word for word in _ERROR_WORDS]
    errors += [each for s in sizes for e in _ERROR_WORDS for each in (s + e, e + s)]
    errors += [s + e + band for s in _SIZE_WORDS for e in _ERROR_WORDS]
    return {
        f"{name}{band}": words + [f"{word}_mas" for word in words]
        for name, words in (("diameter", sizes), ("error", errors))
    }


_COLUMNS: dict[str, list[str]] = {
    **{name: [f"{name}_name", f"{name}_number", f"{name}_id"] for name in _NAMES},
    **_size_columns(""),
    **_size_columns("_k"),
    **_size_columns("_h"),
    "band": ["filter", "waveband"],
    "ra": ["ra_deg", "raj2000", "ra2000"],
    "dec": ["dec_deg", "de", "dej2000", "decj2000", "dec2000"],
    "role": ["category"],
    "status": [],
    "model": ["type", "kind", "diameter_type", "disk"],
}
_FALLBACKS = {"band": ["passband", "lambda", "wavelength"]}
_SPARE = ("alias", *_NUMBERED, "ra", "dec", "diameter_k", "error_k", "diameter_h", "error_h")


def read_list(path: Path, text: str) -> Catalogue:
    """Any bad line is an error, since leaving a calibrator out would change V²."""
    stars: list[tuple[Line, list[str], Sizes]] = []
    seen: dict[str, list[int]] = {}
    lines = _lines(path, text)
    for line in _without_bad_stars(lines):
        names, sizes = _names(line), _sizes(line)
        places = {
            earlier
            for name in names
            for earlier in seen.get(identity(name), ())
            if not (depends_on_case(name) and _far_apart(line, stars[earlier][0]))
        } or {len(stars)}
        place = min(places)
        if place == len(stars):
            stars.append((line, [], {}))
        first, known_names, known = stars[place]
        differs = any(known.get(band, size) != size for band, size in sizes.items())
        if differs or len(places) > 1 or _role(first) != _role(line):
            raise line.error(f"{names[0]} disagrees with line {first.number_in_file}; remove one")
        known_names += names
        known |= sizes
        for name in names:
            seen.setdefault(identity(name), []).append(place)
        position_in(line)
    _tell_unstated(path, lines)
    return _catalogue(path, stars)


def _far_apart(one: Line, other: Line) -> bool:
    first, second = (place_at(*position_in(line)) for line in (one, other))
    return bool(first and second and not first.agrees(second))


def _catalogue(path: Path, stars: list[tuple[Line, list[str], Sizes]]) -> Catalogue:
    width = max(len(names) for _, names, _ in stars)
    ra_deg, dec_deg = np.array([position_in(line) for line, _, _ in stars]).T
    pairs = {b: np.array([s.get(b, (math.nan, math.nan)) for _, _, s in stars]) for b in "KH"}
    return Catalogue(
        source=path.name,
        names=list(zip(*(n + [""] * (width - len(n)) for _, n, _ in stars), strict=True)),
        ra_deg=ra_deg,
        dec_deg=dec_deg,
        sizes={band: (pair[:, 0], pair[:, 1]) for band, pair in pairs.items()},
        rejected={},
        roles=[_role(line) for line, _, _ in stars],
    )


def _lines(path: Path, text: str) -> list[Line]:
    required = [_NAMES, ("diameter", "diameter_k", "diameter_h")]
    try:
        return read_table(path, _COLUMNS, required, text, fallbacks=_FALLBACKS, spare=_SPARE)
    except MissingColumnError as error:
        if _DARKENED.search(text[:2000]):
            raise InputError(
                f"{error}. Limb-darkened diameters are not used: give uniform-disk ones"
            ) from None
        raise


def _tell_unstated(path: Path, lines: list[Line]) -> None:
    units, warn = lines[0].units, current_progress().warn
    blank = [x.number_in_file for x in lines if not x.is_empty("diameter") and x.is_empty("band")]
    unitless = any(not unit for name, unit in units.items() if name.startswith(("diam", "error")))
    assumed = {
        "the diameters are in the K band": blank and "band" not in units,
        "diameters and errors are in mas": unitless,
        "ra is in degrees": not units.get("ra") and any(is_number(x.text("ra")) for x in lines),
    }
    tell_assumed(path, [words for words, holds in assumed.items() if holds])
    if blank and "band" in units:
        warn(f"{on_lines(path, blank)}: the band is empty, and K is assumed")
    if unknown := {word for line in lines for word in _statuses(line)} - {*STAR_MEANINGS, OK, ""}:
        warn(
            f"{path}: these words under status are ignored: {some(sorted(unknown))}; to keep a "
            "star from calibrating, write variable or discrepant"
        )


def _statuses(line: Line) -> list[str]:
    return [] if line.is_empty("status") else re.split(r"[,\s]+", line.text("status").lower())


def _without_bad_stars(lines: list[Line]) -> list[Line]:
    """Make bad stars targets with no diameter, so that no later list makes them calibrators."""
    bad = {
        identity(name)
        for line in lines
        if not BAD_STAR.isdisjoint(_statuses(line))
        for name in _names(line)
    }
    return [
        _as_target(line) if bad and not bad.isdisjoint(map(identity, _names(line))) else line
        for line in lines
    ]


def _as_target(line: Line) -> Line:
    kept = {name: cell for name, cell in line.cells.items() if not name.startswith("diameter")}
    return line._replace(cells=kept | {"role": "science"})


def _names(line: Line) -> list[str]:
    cells = {column: line.text(column) for column in _NAMES if not line.is_empty(column)}
    for column in cells.keys() & _NUMBERED:
        if cells[column][0].isdigit():
            cells[column] = f"{column.upper()} {cells[column].removesuffix('.0')}"
    # A bare number is a row count or an HD number without its prefix: no name either way.
    names = [name for name in cells.values() if identity(name) and not name.isdigit()]
    if not names:
        raise line.error("has no star name; write one, as HD 123139")
    for name in filter(_NOT_A_NAME.search, names):
        raise line.error(f"{name!r} is no star's name; retype it, and save the list as UTF-8")
    return names


def _role(line: Line) -> str:
    if (word := line.text("role").lower()) not in _ROLES:
        raise line.error(f"role is {line.text('role')!r}; write calibrator or science")
    return _ROLES[word]


def _sizes(line: Line) -> Sizes:
    if _DARKENED.search(line.text("model")):
        raise line.error("the diameter is limb-darkened; give the uniform-disk one")
    if (stated := "K" if line.is_empty("band") else band_named(line.text("band"))) is None:
        raise line.error(f"band is {line.text('band')!r}; write K or H")
    sizes: Sizes = {}
    for suffix, band in (("", stated), ("_k", "K"), ("_h", "H")):
        if (size := _size(line, suffix, band)) and sizes.setdefault(band, size) != size:
            raise line.error(f"has two {band} diameters; remove one")
    if not sizes and _role(line) == "calibrator":
        raise line.error("has no diameter; give the uniform-disk one in mas, or remove the line")
    return sizes


def _size(line: Line, suffix: str, band: str) -> tuple[float, float] | None:
    diameter = line.number(f"diameter{suffix}", "mas")
    if diameter is None:
        return None
    if not _SMALLEST_MAS <= diameter < _LARGEST_MAS:
        raise line.error(f"the diameter is {diameter:g}; give mas, from 0.03 to below 100")
    choices = (f"error{suffix}", f"error_{band.lower()}", "error")
    column = next((each for each in choices if each in line.cells), "error")
    if (unit := line.units.get(f"diameter{suffix}") or "mas") != "mas" and not line.units.get(
        column
    ):
        raise line.error(
            f"the diameter is in {unit} and its error has no unit; state both, or use mas"
        )
    error = line.number(column, "mas")
    if error is None or not 0 < error < diameter:
        raise line.error(
            f"the {band} diameter's error is {'missing' if error is None else error}; give it in "
            "mas in a column `error`, above 0 and below the diameter"
        )
    return diameter, error
