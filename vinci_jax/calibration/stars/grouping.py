"""Calibrated rows by star: what fits, exports and pages are built on."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from vinci_jax.base.errors import InputError
from vinci_jax.base.names import depends_on_case, identity
from vinci_jax.calibration.stars.census import Identity, LookUp, take_census
from vinci_jax.calibration.stars.evidence import (
    ListMatch,
    Place,
    Sighting,
    Tally,
    sighting_of,
    sites_of,
    tally,
)
from vinci_jax.config.calibration import CalibrationSettings
from vinci_jax.schema.columns import Row

_USUAL_RADIUS_ARCSEC = CalibrationSettings().match_radius_arcsec


class Star(NamedTuple):
    """A star and its observations."""

    name: str
    aliases: tuple[str, ...]
    rows: list[Row]
    """In the order given."""
    remarks: tuple[str, ...]
    """What the user should know of how they came together."""


def stars_in(
    rows: Iterable[Row], radius_arcsec: float = _USUAL_RADIUS_ARCSEC, mixed: bool = False
) -> dict[str, Star]:
    """Each star under its `identity`. Rows that name no star are under the empty key.

    Calibration has told the stars apart, in the ``star`` and ``aliases`` columns. Positions are
    looked at only if some rows lack these, or if they are ``mixed`` from several calibrations.
    """
    rows = list(rows)
    placed = mixed or any(row.get("target") and not row.get("star") for row in rows)
    deciding = ("star", "aliases", "target", *(("ra_deg", "dec_deg", "category") * placed))
    keys = [tuple(map(row.get, deciding)) for row in rows]
    seen: dict[tuple[object, ...], Row] = {}
    listed: dict[str, dict[ListMatch, None]] = {}
    for key, row in zip(keys, rows, strict=True):
        if key not in seen:
            name = row.get("star") or row.get("target") or ""
            seen[key] = (row if placed else Row()) | Row(target=name, mjd=row.get("mjd"))
            if aliases := row.get("aliases"):
                entry = ListMatch(name, aliases)
                listed.setdefault(name, {})[entry] = None
    found = _stars_by_site(
        tally(seen.values()), lambda each: list(listed.get(each.target, ())), radius_arcsec
    )
    identities = {key: found[sighting_of(row)] for key, row in seen.items()}
    members: dict[str, tuple[list[Row], dict[tuple[object, ...], Row]]] = {}
    for key, row in zip(keys, rows, strict=True):
        own, distinct = members.setdefault(identity(identities[key].star), ([], {}))
        own.append(row)
        distinct.setdefault(key, row)
    return {
        key: _star(own, [(row, identities[each]) for each, row in distinct.items()])
        for key, (own, distinct) in members.items()
    }


def _stars_by_site(
    counts: Tally, look_up: LookUp, radius_arcsec: float
) -> dict[Sighting, Identity]:
    """The census, in which what names have joined is parted again if it lies at several places."""
    found = take_census(counts, look_up, radius_arcsec, False)
    members: dict[str, list[Sighting]] = {}
    for each in counts:
        members.setdefault(found[each].star, []).append(each)
    for name, sightings in members.items():
        if not name or len(parts := _parts(sightings)) < 2:
            continue
        apart = {
            place: take_census({each: counts[each] for each in part}, look_up, radius_arcsec, False)
            for place, part in parts.items()
        }
        uses = Counter(
            key for part in apart.values() for key in {identity(x.star) for x in part.values()}
        )
        places = " and ".join(f"({place})" for place in parts if place)
        remark = (
            f"{name} stands for stars at {places}, which are kept apart"
            + (", as are its observations with no position" if None in parts else "")
            + "; if they are one star, correct the positions"
        )
        for place, part in apart.items():
            for each, star in part.items():
                where = f" at {place}" if place and uses[identity(star.star)] > 1 else ""
                found[each] = star._replace(star=star.star + where, merger=remark)
    return found


def _parts(sightings: Sequence[Sighting]) -> dict[Place | None, list[Sighting]]:
    """By site. One with no position goes where its name was seen, if that is one site."""
    parts: dict[Place | None, list[Sighting]] = {}
    for place, site in sites_of(sightings).items():
        same = next((x for x in parts if x and x.agrees_in_hours(place)), place)
        parts.setdefault(same, []).extend(site)
    if len(parts) < 2:
        return parts
    names = {place: {identity(each.target) for each in part} for place, part in parts.items()}
    for each in sightings:
        if not each.place:
            seen = [place for place in names if identity(each.target) in names[place]]
            parts.setdefault(seen[0] if len(seen) == 1 else None, []).append(each)
    return parts


def _star(rows: list[Row], distinct: Sequence[tuple[Row, Identity]]) -> Star:
    first = distinct[0][1]
    remarks = [first.merger, *(first.doubts if any(not r.get("star") for r, _ in distinct) else ())]
    remarks += [
        f"{row.get('target')}: {each.conflict}; check that these are its observations"
        for row, each in distinct
        if each.conflict
    ]
    others = [x for x in first.aliases if any(row.get("target") == x for row, _ in distinct)]
    if others and not first.merger:
        remarks.append(f"{first.star} includes the observations of {', '.join(others)}")
    return Star(first.star, first.aliases, rows, tuple(dict.fromkeys(filter(None, remarks))))


def find_star(stars: Mapping[str, Star], name: str) -> Star | None:
    """The one star that has this name; failing that, the one whose files carry it wrongly."""
    if not (key := identity(name)):
        return None
    if key in stars:
        return stars[key]
    found = [star for star in stars.values() if key in map(identity, star.aliases)] or [
        star
        for star in stars.values()
        if any(identity(row.get("target") or "") == key for row in star.rows)
    ]
    if len(found) > 1 and depends_on_case(name):
        found = [x for x in found if any(row.get("target") == name for row in x.rows)] or found
    if len(found) > 1:
        raise InputError(f"{name!r} names several stars; give one of: {_names(found)}")
    return found[0] if found else None


def choose_stars(stars: Mapping[str, Star], target: str | None) -> list[Star]:
    """Every star that has a name, or the one that the user asked for."""
    named = [star for key, star in stars.items() if key]
    if target is None:
        return named
    if not (star := find_star(stars, target)):
        raise InputError(f"there is no target {target!r}; give one of: {_names(named)}")
    return [star]


def identified(star: Star) -> list[Row]:
    """Its rows, each with the star's names, which an earlier calibration may not have written."""
    names = Row(star=star.name, aliases=star.aliases or None)
    return [row if names.items() <= row.items() else row | names for row in star.rows]


def _names(stars: Iterable[Star]) -> str:
    return ", ".join(sorted(star.name for star in stars))
