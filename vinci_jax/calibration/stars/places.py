"""Positions on the sky, and when two of them are too far apart for one star."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from vinci_jax.base.rows import Row, number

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
