"""What the observations and the lists say of a star, and where they contradict each other."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from vinci_jax.base.names import KNOWN_POSITIONS, identity, may_be_companions, names_conflict
from vinci_jax.schema.columns import Row, number

TOLERANCE_DEG = 0.25
"""Holds the fastest proper motion over 50 years, and a right ascension rounded to the minute."""
_WHOLE_DEGREES_DEG = 0.71
"""The most that rounding both coordinates to whole degrees moves a position."""
_ALPHA_CEN_DEG = 300 / 3600
"""Holds both components at any epoch of a catalogue or an observation."""


class Place(NamedTuple):
    """A position, J2000."""

    ra_deg: float
    dec_deg: float

    def __str__(self) -> str:
        return f"{self.ra_deg:.2f} {self.dec_deg:+.2f}"

    def apart_deg(self, other: "Place") -> float:
        """The angle between the two."""
        ra, dec, other_ra, other_dec = map(math.radians, (*self, *other))
        across = math.sin((ra - other_ra) / 2) ** 2 * math.cos(dec) * math.cos(other_dec)
        haversine = math.sin((dec - other_dec) / 2) ** 2 + across
        return math.degrees(2 * math.asin(math.sqrt(min(max(haversine, 0), 1))))

    def agrees(self, other: "Place") -> bool:
        """Whether both can be one star's. Whole degrees are taken as rounded."""
        rounded = any(each.ra_deg % 1 == 0 and each.dec_deg % 1 == 0 for each in (self, other))
        return self.apart_deg(other) <= TOLERANCE_DEG + (_WHOLE_DEGREES_DEG if rounded else 0)

    def agrees_in_hours(self, other: "Place") -> bool:
        """Whether both can be one star's if one of the right ascensions is in hours."""
        return any(
            one.ra_deg <= 24 and two.agrees(Place(15 * one.ra_deg, one.dec_deg))
            for one, two in ((self, other), (other, self))
        )

    def is_alpha_cen(self) -> bool:
        """Whether this is α Cen, whose components move by more than their separation."""
        return self.apart_deg(Place(219.90, -60.835)) < _ALPHA_CEN_DEG


def place_at(ra_deg: float | None, dec_deg: float | None) -> Place | None:
    """None unless both are known. Two zeros are by custom a position left blank."""
    if ra_deg is None or dec_deg is None or not math.isfinite(ra_deg + dec_deg):
        return None
    return Place(float(ra_deg), float(dec_deg)) if ra_deg or dec_deg else None


class Sighting(NamedTuple):
    """What a header or a table says about the star observed."""

    target: str
    place: Place | None = None


def sighting_of(row: Row) -> Sighting:
    """The name and the position that a row gives."""
    if row.get("ra_deg") is None:
        return Sighting(row.get("target") or "")
    place = place_at(number(row, "ra_deg"), number(row, "dec_deg"))
    return Sighting(row.get("target") or "", place)


def sites_of(sightings: Iterable[Sighting]) -> dict[Place, list[Sighting]]:
    """Those that have a position, under the first position with which each agrees."""
    sites: dict[Place, list[Sighting]] = {}
    for each in sightings:
        if each.place:
            sites.setdefault(next(filter(each.place.agrees, sites), each.place), []).append(each)
    return sites


def neighbours(
    places: Iterable[tuple[Place, int]], radius_arcsec: float
) -> Iterator[tuple[int, int]]:
    """The pairs of different labels that have places within the radius of each other."""
    # The pointings of one star differ a little in every file: one for each arcsecond will do.
    cells = {(round(at[1] * 3600), round(at[0] * 3600), label): at for at, label in places}
    ordered = [(cells[key], key[2]) for key in sorted(cells)]
    radius_deg = radius_arcsec / 3600
    for rank, (place, label) in enumerate(ordered):
        for later in range(rank + 1, len(ordered)):
            other, other_label = ordered[later]
            if other.dec_deg - place.dec_deg > radius_deg + 1 / 3600:
                break
            if label != other_label and place.apart_deg(other) <= radius_deg:
                yield label, other_label


Tally = Mapping[Sighting, Counter[str]]
"""The observations of each sighting by category, in the order in which they were first made."""


class ListMatch(NamedTuple):
    """An entry of a list that a sighting matches."""

    source: str
    names: tuple[str, ...]
    place: Place | None = None


def category_of(row: Row) -> str:
    """CALIB, SCIENCE or nothing."""
    return {"CAL": "CALIB", "SCI": "SCIENCE"}.get((row.get("category") or "")[:3].upper(), "")


def tally(rows: Iterable[Row]) -> Tally:
    """Count the rows of each sighting, in order of time. Rows without a time keep their order."""
    alike: dict[tuple[object, ...], list[Row]] = {}
    for row in sorted(rows, key=lambda row: row.get("mjd") or 0.0):
        key = row.get("target"), row.get("ra_deg"), row.get("dec_deg"), row.get("category")
        alike.setdefault(key, []).append(row)
    counts: dict[Sighting, Counter[str]] = {}
    for same in alike.values():
        counts.setdefault(sighting_of(same[0]), Counter())[category_of(same[0])] += len(same)
    return counts


@dataclass
class SightingGroup:
    """Sightings that are taken for one star."""

    sightings: list[Sighting] = field(default_factory=list)
    names: dict[str, None] = field(default_factory=dict)
    """From the observations and the lists. A name that the position contradicts is not here."""
    listed: dict[ListMatch, None] = field(default_factory=dict)
    by_position: bool = False
    doubts: list[str] = field(default_factory=list)

    def learn(self, entries: Iterable[ListMatch]) -> None:
        """Add these list entries, and their names."""
        for entry in entries:
            self.listed[entry] = None
            self.names |= dict.fromkeys(entry.names)

    def absorb(self, other: "SightingGroup") -> None:
        """Merge another group into this one."""
        self.sightings += other.sightings
        self.names |= other.names
        self.listed |= other.listed
        self.doubts += other.doubts


def named_apart(one: SightingGroup, other: SightingGroup) -> str:
    """Why two groups that share a name are still two stars, if they are."""
    conflict = names_conflict(map(identity, one.names), map(identity, other.names))
    return "their names conflict" if conflict else ""


def placed_apart(one: SightingGroup, other: SightingGroup, counts: Tally) -> str:
    """Why two groups at one position are still two stars, if they are."""
    if any(each.place and each.place.is_alpha_cen() for each in one.sightings):
        return "no position tells α Cen A from B"
    if why := named_apart(one, other):
        return why
    if one.names and other.names and may_be_companions(one.names, other.names):
        return "they may be components of a double star"
    if {each.source for each in one.listed} & {each.source for each in other.listed}:
        return "a list has an entry for each"
    # A position left over from the last pointing must not make a calibrator of a target.
    first, second = ({c for s in each.sightings for c in counts[s] if c} for each in (one, other))
    return "one is CALIB and the other SCIENCE" if first and second and not first & second else ""


def misplaced(group: SightingGroup, counts: Tally) -> list[tuple[list[Sighting], str]]:
    """Each site at which the group's name was seen though the star is elsewhere, and why."""
    known = [(entry.place, f"{entry.source} puts it") for entry in group.listed if entry.place]
    keys = list(map(identity, group.names))
    known += [(Place(*KNOWN_POSITIONS[k]), "that star is") for k in keys if k in KNOWN_POSITIONS]
    if known:
        elsewhere = [
            each
            for each in group.sightings
            if each.place and not any(each.place.agrees(place) for place, _ in known)
        ]
        return [
            (site, _offset_message(place, *known[0])) for place, site in sites_of(elsewhere).items()
        ]
    sites = sites_of(group.sightings)
    if len(sites) < 2:
        return []

    def credibility(place: Place) -> tuple[bool, bool, int]:
        seen = sum((counts[each] for each in sites[place]), Counter[str]())
        taken = any(
            place.agrees(Place(*position)) and names_conflict([other], keys)
            for other, position in KNOWN_POSITIONS.items()
        )
        return not taken, bool(group.listed and seen["CALIB"]), seen.total()

    best, second, *_ = sorted(sites, key=credibility, reverse=True)
    undecided = credibility(best) == credibility(second)
    return [
        (
            site,
            _offset_message(place, second if place == best else best, "other observations put it"),
        )
        for place, site in sites.items()
        if undecided or place != best
    ]


def _offset_message(seen: Place, known: Place, who: str) -> str:
    text = f"its position ({seen}) is {seen.apart_deg(known):.1f}° from where {who} ({known})"
    if known != seen and seen.agrees_in_hours(known):
        return f"{text}, as if a right ascension were in hours"
    return text
