"""A table of limb-darkening coefficients, by star and band."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from vinci_jax.base.arguments import PathLike, as_path, is_table, table_text
from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.base.progress import Progress, current_progress
from vinci_jax.base.words import on_lines, some
from vinci_jax.calibration.stars.grouping import Star
from vinci_jax.fitting.points import Datum
from vinci_jax.fitting.profiles import Profile
from vinci_jax.instrument.passband import band_named
from vinci_jax.tables import reading
from vinci_jax.tables.kinds import LAWS, LIMB_DARKENING
from vinci_jax.tables.reading import RowError, TableRow

if TYPE_CHECKING:
    from astropy.table import Table

_VALUES = (*LAWS, "coefficient")
_OTHER_BAND = re.compile(r"(?i)(?:band\W*)?(?:[ubvrizyjlmnqg][cps'′]?|kepler|tess)(?:[\W_]*band)?")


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
        table = reading.Table(self._path, LIMB_DARKENING, text)
        others = {row.line for row in table.rows if _OTHER_BAND.fullmatch(row["band"] or "")}
        if others:
            lines = on_lines(self._path, sorted(others))
            current_progress().say(f"{lines}: a band other than K and H is passed over")
        self._entries: dict[str, list[_Entry]] = {}
        for entry in (x for row in table.whole() if row.line not in others for x in _entries(row)):
            self._entries.setdefault(identity(entry.star), []).append(entry)
            if entry.band is None:
                table.assumed["band"] = "a coefficient without a band holds in every band"
        table.tell()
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


def _entries(row: TableRow) -> Iterator[_Entry]:
    """Yield a row's coefficients: one, or one for each band that has a column of its own."""
    if not identity(row["target"]):
        raise RowError(row, "has no star", "name it")
    band = band_named(row["band"] or "")
    if row["band"] and not band:
        raise RowError(row, f"band is {row['band']}", "give K or H, or none for every band")
    bands = {"": band, "_k": "K", "_h": "H"}
    filled = [end for end in bands if any(row[name + end] is not None for name in _VALUES)]
    if band and any(filled):
        raise RowError(row, "has a band in a cell and in a heading", "give it in one place")
    for end in filled or [""]:
        yield _Entry(row.line, row["target"], bands[end], _profile(row, end))


def _profile(row: TableRow, end: str) -> Profile:
    """Make the profile from the fields whose names have this ``end``."""
    given = [name for name in _VALUES if row[name + end] is not None]
    if len(given) != 1:
        raise RowError(row, f"has {len(given)} coefficients", "give one, under linear or power")
    stated = (row["law"] or "").lower()
    law = given[0] if given[0] in LAWS else stated
    if law not in LAWS or stated not in ("", law):
        raise RowError(
            row, f"law is {stated or 'missing'}", "give that of its value, linear or power"
        )
    error = row[f"{given[0]}{end}_err"]
    if error is None and any(row[f"{name}{end}_err"] for name in _VALUES):
        raise RowError(row, f"has another law's error for a {law} coefficient", f"give {law}_err")
    try:
        return Profile(law, row[given[0] + end], error or 0.0)
    except InputError as fault:
        raise InputError(f"{row.path}, line {row.line}: {fault}") from None
