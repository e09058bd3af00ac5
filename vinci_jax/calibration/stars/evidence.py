"""What the observations and the lists say of a star, and where they contradict each other."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from vinci_jax.base.names import KNOWN_POSITIONS, identity, may_be_companions, names_conflict
from vinci_jax.base.rows import Row
from vinci_jax.calibration.stars.places import Place, Sighting, sighting_of, sites_of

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
