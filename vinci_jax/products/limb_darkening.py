"""A table of limb-darkening coefficients, by star and band."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from vinci_jax.base.arguments import PathLike, as_path, is_table, table_text
from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.base.progress import Progress, current_progress
from vinci_jax.base.typed.lines import Line, on_lines, some
from vinci_jax.base.typed.tables import read_table, tell_assumed
from vinci_jax.calibration.stars.grouping import Star
from vinci_jax.fitting.points import Datum
from vinci_jax.fitting.profiles import Profile
from vinci_jax.instrument.passband import band_named

if TYPE_CHECKING:
    from astropy.table import Table

_LAWS = ("linear", "power")
_COLUMNS = {
    "star": ["target", "name", "object"],
    "band": ["filter"],
    "linear": ["u", "u_ld", "linear_coefficient"],
    "power": ["alpha", "α", "power_coefficient"],
    "linear_err": ["linear_error", "e_linear", "u_err", "u_error", "e_u", "err_u", "sigma_u"],
    "power_err": ["power_error", "e_power", "alpha_err", "alpha_error", "e_alpha", "sigma_alpha"],
    "law": ["model"],
    "coefficient": ["coeff"],
    "err": ["error", "sigma", "uncertainty", "coefficient_err", "coefficient_error", "coeff_err"],
}
_BANDS = {"K": ("k", "ks"), "H": ("h",)}
_VALUES = (*_LAWS, "coefficient")
_OTHER_BAND = re.compile(r"(?i)(?:band\W*)?(?:[ubvrizyjlmnqg][cps'′]?|kepler|tess)(?:[\W_]*band)?")


def _band_columns() -> dict[str, list[str]]:
    """Headings that name their band, as ``u_K``, ``e_u_K`` and ``u_K_err``."""
    columns = {}
    for band, endings in _BANDS.items():
        for name in (*_VALUES, "linear_err", "power_err", "err"):
            words = [name, *_COLUMNS[name]]
            columns[f"{name} {band}"] = [
                spelling
                for word in words
                for end in endings
                for spelling in (f"{word}_{end}", word.replace("_err", f"_{end}_err"))
                if spelling != word
            ]
    return columns


class _Entry(NamedTuple):
    line: int
    star: str
    band: str | None
    """``None`` stands for every band that has no line of its own."""
    profile: Profile


class LimbDarkening:
    """It gives each point its profile, and remembers what it lacked and what was never needed."""

    def __init__(self, source: "PathLike | Table") -> None:
        """One bad line refuses the table, or its star would be fitted with another profile."""
        text = table_text(source) if is_table(source) else None
        named = "the limb darkening given in Python" if text else source
        self._path: Path = as_path("limb_darkening", named)
        by_band = _band_columns()
        values = (*_VALUES, *(name for name in by_band if name.split()[0] in _VALUES))
        lines = read_table(self._path, _COLUMNS | by_band, ["star", values], text)
        if others := [x.number_in_file for x in lines if _OTHER_BAND.fullmatch(x.text("band"))]:
            current_progress().say(
                f"{on_lines(self._path, others)}: a band other than K and H is passed over"
            )
        lines = [each for x in lines if x.number_in_file not in others for each in _per_band(x)]
        self._entries: dict[str, list[_Entry]] = {}
        for line in lines:
            self._entries.setdefault(identity(line.text("star")), []).append(_entry(line))
        if any(line.is_empty("band") for line in lines):
            tell_assumed(self._path, ["a coefficient without a band holds in every band"])
        self._used: set[_Entry] = set()
        self._lacking: list[str] = []

    def applied(self, star: Star, data: Sequence[Datum]) -> list[Datum]:
        """The star's points. Those of a band that the table lacks keep the fit's own profile."""
        keys = dict.fromkeys(map(identity, (star.name, *star.aliases)))
        entries = [entry for key in keys for entry in self._entries.get(key, ())]
        bands = [each.band for each in data]
        profiles = {band: self._profile(star.name, band, entries) for band in sorted(set(bands))}
        return [x._replace(profile=profiles[band]) for x, band in zip(data, bands, strict=True)]

    def tell(self, default: Profile, every_star: bool, told: Progress) -> None:
        """Once the stars are fitted. With one star asked for, spare lines are to be expected."""
        if self._lacking:
            told.warn(
                f"{self._path}: has no coefficient for {some(self._lacking)}, so the disk there is "
                f"{default}; add lines, or set this default with --linear or --power"
            )
        used = {each.line for each in self._used}
        entries = (each for same in self._entries.values() for each in same)
        spare = sorted((x for x in entries if x.line not in used), key=lambda x: x.line)
        if spare:
            names = [f"line {x.line} ({x.star}{f' in {x.band}' if x.band else ''})" for x in spare]
            (told.warn if every_star else told.say)(
                f"{self._path}: these match no star and band that was fitted: {some(names)}"
            )

    def _profile(self, name: str, band: str, entries: Sequence[_Entry]) -> Profile | None:
        found = [x for x in entries if x.band == band] or [x for x in entries if x.band is None]
        self._used.update(found)
        if len({each.profile for each in found}) > 1:
            raise InputError(
                f"{self._path}: lines {some(sorted(each.line for each in found))} give {name} "
                f"different coefficients in {band}, so it is not fitted; keep one"
            )
        if not found:
            self._lacking.append(f"{name} in {band}")
        return found[0].profile if found else None


def _per_band(line: Line) -> Iterator[Line]:
    """A line with a column for each band, as a line for each. An error may serve them all."""
    filled = [x for x in _BANDS if any(not line.is_empty(f"{name} {x}") for name in _VALUES)]
    if filled and not line.is_empty("band"):
        raise line.error("has a band in a cell and in a heading; give it in one place")
    if not filled or not all(map(line.is_empty, _VALUES)):
        yield line
    for band in filled:
        own = {name: f"{name} {band}" for name in _COLUMNS if not line.is_empty(f"{name} {band}")}
        cells = dict.fromkeys(_VALUES, "") | {name: line.text(x) for name, x in own.items()}
        units = {**line.units, **{name: line.units[x] for name, x in own.items()}}
        yield line._replace(cells=line.cells | cells | {"band": band}, units=units)


def _entry(line: Line) -> _Entry:
    if not identity(line.text("star")):
        raise line.error("has no star; name it")
    band = band_named(line.text("band"))
    if band is None and not line.is_empty("band"):
        raise line.error(f"band is {line.text('band')}; give K or H, or none for every band")
    return _Entry(line.number_in_file, line.text("star"), band, _profile_in(line))


def _profile_in(line: Line) -> Profile:
    given = [name for name in (*_LAWS, "coefficient") if not line.is_empty(name)]
    if len(given) != 1:
        raise line.error(f"has {len(given)} coefficients; give one, under linear or power")
    stated = "" if line.is_empty("law") else line.text("law").lower()
    law = given[0] if given[0] in _LAWS else stated
    if law not in _LAWS or stated not in ("", law):
        raise line.error(f"law is {stated or 'missing'}; give that of its value, linear or power")
    errors = [name for name in ("linear_err", "power_err", "err") if not line.is_empty(name)]
    if errors not in ([], ["err"], [f"{law}_err"]):
        raise line.error(f"has {' and '.join(errors)} for a {law} coefficient; give {law}_err only")
    value, error = line.number(given[0], ""), line.number(errors[0], "") if errors else None
    try:
        return Profile(law, value or 0.0, error or 0.0)
    except InputError as fault:
        raise line.error(str(fault)) from None
