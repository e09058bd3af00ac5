"""The stars whose diameters are taken as known, and whether a row is a calibrator."""

import math
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import filterfalse
from typing import NamedTuple

from vinci_jax.base.errors import InputError
from vinci_jax.base.names import depends_on_case, identity, star_key
from vinci_jax.base.words import printable
from vinci_jax.calibration.stars.census import Identity, take_census
from vinci_jax.calibration.stars.evidence import ListMatch, Sighting, sighting_of, tally
from vinci_jax.config.calibration import CalibrationSettings
from vinci_jax.config.exclusions import (
    Nights,
    Times,
    file_key,
    parse_exclusion,
    star_on_every_night,
)
from vinci_jax.schema.columns import Row

_DECIDING = ("target", "ra_deg", "dec_deg", "band", "category")


@dataclass(frozen=True)
class Calibrator:
    """A star's uniform-disk diameters. It calibrates only the bands for which it has one."""

    name: str
    diameter_k_mas: float | None = None
    diameter_k_err_mas: float | None = None
    diameter_h_mas: float | None = None
    diameter_h_err_mas: float | None = None
    source: str = ""
    aliases: tuple[str, ...] = ()
    role: str = "calibrator"
    """Or ``science``, or ``header`` where the header's category decides."""
    unusable: str = ""
    """Why a diameter is left out."""
    notes: tuple[str, ...] = ()
    """How it was matched and chosen."""

    def __post_init__(self) -> None:
        if not star_key(self.name):
            raise InputError(f"a calibrator is named {self.name!r}; give it the target's name")
        for band, pair in self._bands.items():
            usable = all(each is not None and 0 <= each < math.inf for each in pair)
            if not usable and pair != (None, None):
                raise InputError(
                    f"{self.name}: the {band} diameter is {pair[0]} ± {pair[1]}; "
                    "give both numbers in mas, neither of them negative"
                )

    def diameter_mas(self, band: str) -> tuple[float, float] | None:
        """The diameter in a band and its error, if known."""
        diameter, error = self._bands.get(band, (None, None))
        return None if diameter is None or error is None else (diameter, error)

    def describe(self, band: str) -> str:
        """The entry as used in a band, in ASCII so that it fits a FITS table."""
        return self.cells(band)["calibrator_entry"]

    def cells(self, band: str) -> Row:
        """What an observation's row records of the entry. Its thousands of rows share the work."""
        if band not in self._cells:
            self._cells[band] = Row(calibrator_entry=self._description(band)) | self._values(band)
        return self._cells[band]

    @cached_property
    def spelt(self) -> str:
        """Its ``repr``, which each night's fingerprint holds for each of its rows."""
        return repr(self)

    @cached_property
    def _cells(self) -> dict[str, Row]:
        return {}

    def _values(self, band: str) -> Row:
        if not (known := self.diameter_mas(band)):
            return Row()
        # Earlier stores have six digits, and a calibrator must be the same one in all of them.
        size, error = (float(f"{each:g}") for each in known)
        name, source = (
            printable(unicodedata.normalize("NFC", x)) for x in (self.name, self.source)
        )
        return Row(
            entry_name=name,
            entry_diameter_mas=size,
            entry_err_mas=error,
            entry_source=source or None,
        )

    def _description(self, band: str) -> str:
        known = self.diameter_mas(band)
        size = f"{known[0]:g} +/- {known[1]:g} mas" if known else "no diameter"
        text = f"{self.name}: {size} in {band}" + (f" ({self.source})" if self.source else "")
        text = "; ".join(filter(None, (text, *self.notes, "" if known else self.unusable)))
        return unicodedata.normalize("NFC", text).encode("ascii", "backslashreplace").decode()

    @cached_property
    def _bands(self) -> dict[str, tuple[float | None, float | None]]:
        return {
            "K": (self.diameter_k_mas, self.diameter_k_err_mas),
            "H": (self.diameter_h_mas, self.diameter_h_err_mas),
        }


THETA_CEN = Calibrator(
    "HD123139",
    diameter_k_mas=5.305,
    diameter_k_err_mas=0.020,
    # The reference has no H value. Limb darkening makes it smaller by under 1%: within this error.
    diameter_h_mas=5.305,
    diameter_h_err_mas=0.05,
    source="2003A&A...404.1087K, measured in K",
    aliases=("Tet Cen", "The Cen", "Theta Centauri", "Menkent", "HR 5288", "HIP 68933"),
    notes=("built in, matched by name",),
)


class Calibrators:
    """A list of calibrators, looked up by name, or the entries already matched to some stars."""

    def __init__(
        self,
        entries: Iterable[Calibrator] = (),
        matched: Mapping[Sighting, Sequence[Calibrator]] | None = None,
        identities: Mapping[Sighting, Identity] | None = None,
    ) -> None:
        self._identities = dict(identities or {})
        self._matched = dict(matched or {})
        self._entries = tuple(entries)
        self._by_key: dict[str, Calibrator] = {}
        for entry in self._entries:
            for name in (entry.name, *entry.aliases):
                if self._by_key.setdefault(identity(name), entry) != entry:
                    raise InputError(f"{name} has two different calibrator entries; remove one")

    @classmethod
    def default(cls) -> "Calibrators":
        """The built-in list: θ Cen, the calibrator of Kervella et al. (2004)."""
        return cls([THETA_CEN])

    def find(self, row: Row) -> Calibrator | None:
        """The entry for the star that a row observed, if there is one."""
        if candidates := self._matched.get(sighting_of(row)):
            return _best(tuple(candidates), row.get("band") or "")
        key = identity(row.get("target") or "")
        return self._by_key.get(key) if key else None

    def identify(self, rows: Sequence[Row]) -> Mapping[Sighting, Identity]:
        """The rows' stars: as they were matched, or else as these entries' names tell."""
        if self._identities and all(sighting_of(row) in self._identities for row in rows):
            return self._identities
        return take_census(tally(rows), self._listed, 0) | self._identities

    def _listed(self, sighting: Sighting) -> list[ListMatch]:
        entry = self._by_key.get(identity(sighting.target))
        return [ListMatch(entry.source, (entry.name, *entry.aliases))] if entry else []

    def __iter__(self) -> Iterator[Calibrator]:
        matched = (entry for entries in self._matched.values() for entry in entries)
        return iter(dict.fromkeys((*self._entries, *matched)))


@lru_cache(maxsize=4096)
def _best(candidates: tuple[Calibrator, ...], band: str) -> Calibrator:
    """The first with a diameter in the band, in the role of the first list that states one."""
    rank = next((i for i, each in enumerate(candidates) if each.diameter_mas(band)), 0)
    best = candidates[rank]
    passed = (
        f"{each.source} passed over: {each.unusable or 'no diameter'}" for each in candidates[:rank]
    )
    names = (name for each in candidates for name in (each.name, *each.aliases))
    return replace(
        best,
        role=next((each.role for each in candidates if each.role != "header"), "header"),
        aliases=tuple(name for name in dict.fromkeys(names) if name != best.name),
        notes=(*best.notes, *passed),
    )


class Use(NamedTuple):
    """What calibration does with a row."""

    calibrator: bool
    why_science: str
    """Set where a star that could be a calibrator was declared a target."""
    lacks_diameter: bool
    """Meant as a calibrator, but with no diameter in its band."""
    excluded: bool
    identity: Identity


def roles_of(
    rows: Sequence[Row], calibrators: Calibrators, settings: CalibrationSettings
) -> tuple[list[Calibrator | None], list[Use]]:
    """Each row's entry and its use, worked out once for the rows that are alike."""
    keys = [tuple(map(row.get, _DECIDING)) for row in rows]
    distinct = dict(zip(keys, rows, strict=True))
    identities = calibrators.identify(rows)
    known = {}
    for key, row in distinct.items():
        star = identities[sighting_of(row)]
        entry = None if star.conflict else calibrators.find(row)
        known[key] = entry, use_of(row, entry, star, settings)
    entries, uses = [known[key][0] for key in keys], [known[key][1] for key in keys]
    if settings.exclude:
        uses = _with_exclusions(rows, entries, uses, settings.exclude)
    return entries, uses


def use_of(
    row: Row, entry: Calibrator | None, star: Identity, settings: CalibrationSettings
) -> Use:
    """The position comes first, then the settings, then a typed list, then the header."""
    keys = star_keys(star, entry) if settings.calibrators or settings.science else set()
    category = (row.get("category") or "").upper()
    named = not keys.isdisjoint(map(identity, settings.calibrators))
    why = ""
    if star.conflict:
        why = "its position contradicts its name"
    elif not keys.isdisjoint(map(identity, settings.science)):
        why = "the setting `science` names it"
    elif entry and not named and entry.role == "science":
        why = "its list gives it the role science"
    elif entry and not named and entry.role == "header" and category.startswith("SCI"):
        why = "its header's category is SCIENCE"
    calibrator = not why and (named or entry is not None)
    meant = calibrator or (not why and category.startswith("CAL"))
    known = entry is not None and entry.diameter_mas(row.get("band") or "") is not None
    return Use(calibrator, why, meant and not known, False, star)


def star_keys(star: Identity, entry: Calibrator | None) -> set[str]:
    """Every identity that a setting may use for a star."""
    listed = (entry.name, *entry.aliases) if entry else ()
    # A list's Latin letter is among the aliases, unless it may be another observed star's.
    names = (star.star, *star.aliases, *filterfalse(depends_on_case, listed))
    return set(map(identity, names)) - {""}


def _with_exclusions(
    rows: Sequence[Row],
    entries: Sequence[Calibrator | None],
    uses: Sequence[Use],
    exclude: tuple[str, ...],
) -> list[Use]:
    files, stars, periods = _sorted_out(exclude)
    at_night = {
        night: [
            (period, star)
            for period, star in periods
            if not isinstance(period, Nights) or period.holds(night, None)
        ]
        for night in {row.get("night") for row in rows}
    }

    def is_excluded(row: Row, entry: Calibrator | None, use: Use) -> bool:
        if stars and not stars.isdisjoint(star_keys(use.identity, entry)):
            return True
        return file_key(str(row["file"])) in files or any(
            period.holds(row.get("night"), row.get("mjd"))
            and (star is None or star in star_keys(use.identity, entry))
            for period, star in at_night[row.get("night")]
        )

    return [
        use._replace(excluded=True) if is_excluded(row, entry, use) else use
        for row, entry, use in zip(rows, entries, uses, strict=True)
    ]


@lru_cache(maxsize=8)
def _sorted_out(
    exclude: tuple[str, ...],
) -> tuple[frozenset[str], frozenset[str], list[tuple[Nights | Times, str | None]]]:
    parsed = list(map(parse_exclusion, exclude))
    periods = [(each.period, each.star) for each in parsed if each.period]
    stars = frozenset(map(star_on_every_night, exclude)) - {""}
    return frozenset(each.file for each in parsed), stars, periods
