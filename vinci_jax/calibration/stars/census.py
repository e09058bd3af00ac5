"""The stars behind a set of observations. ``docs/method/calibrators.md`` gives the rules."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

from vinci_jax.base.names import depends_on_case, identity, star_key
from vinci_jax.calibration.stars.evidence import (
    ListMatch,
    Sighting,
    SightingGroup,
    Tally,
    misplaced,
    named_apart,
    neighbours,
    placed_apart,
    sites_of,
)

LookUp = Callable[[Sighting], Sequence[ListMatch]]
_MOST_NAMES = 8


class Identity(NamedTuple):
    """The star that a sighting is of."""

    star: str = ""
    """The name under which it was first observed; empty if it has none."""
    aliases: tuple[str, ...] = ()
    conflict: str = ""
    """How this sighting's position contradicts its name, if it does."""
    merger: str = ""
    """The message to give if the star was observed under several names."""
    doubts: tuple[str, ...] = ()
    """Messages about other stars that it was kept apart from, or may be confused with."""


def take_census(
    counts: Tally, look_up: LookUp, radius_arcsec: float, split_misplaced: bool = True
) -> dict[Sighting, Identity]:
    """Group sightings into stars by their names, then by position.

    With ``split_misplaced``, a sighting whose position contradicts its name is another star.
    """
    placed = _placed_letters(counts, look_up) if split_misplaced else {}
    letters = {identity(each.target) for each in placed}
    listed = partial(_without_names, look_up, letters) if letters else look_up
    by_name: dict[object, SightingGroup] = {}
    for each in counts:
        name = placed.get(each, each.target)
        key = identity(name)
        group = by_name.setdefault(key or each, SightingGroup())
        group.sightings.append(each)
        if key and name not in group.names:
            group.names[name] = None
            group.learn(listed(each if each in placed else Sighting(name)))
    groups = _by_names(list(by_name.values()))
    conflicts: dict[Sighting, str] = {}
    for group in groups.copy():
        for site, why in misplaced(group, counts):
            conflicts |= dict.fromkeys(site, why)
            if split_misplaced:
                groups.append(SightingGroup(site))
        if split_misplaced:
            group.sightings = [each for each in group.sightings if each not in conflicts]
    groups = [group for group in groups if group.sightings]
    for group in groups:
        for each in group.sightings:
            if each.place and each not in conflicts:
                group.learn(listed(each))
    groups = _by_names(groups)
    if radius_arcsec:
        places = ((s.place, at) for at, g in enumerate(groups) for s in g.sightings if s.place)
        links = neighbours(places, radius_arcsec)
        groups = _joined(groups, links, partial(placed_apart, counts=counts), by_position=True)
    order = {each: rank for rank, each in enumerate(counts)}
    identities = {}
    for group in groups:
        group.sightings.sort(key=order.__getitem__)
        star = _identity(group, conflicts if split_misplaced else {}, placed)
        for each in group.sightings:
            identities[each] = star._replace(conflict=conflicts.get(each, ""))
    return identities


def _placed_letters(sightings: Iterable[Sighting], look_up: LookUp) -> dict[Sighting, str]:
    """A name for each sighting of a Latin letter whose position can tell which star it is."""
    alike: dict[str, list[Sighting]] = {}
    for each in sightings:
        if each.place and depends_on_case(each.target):
            alike.setdefault(identity(each.target), []).append(each)
    names: dict[Sighting, str] = {}
    for same in alike.values():
        sites = sites_of(same)
        # An entry with no position would serve both stars, so `misplaced` has to choose one.
        if len(sites) == 1 or all(entry.place for each in same for entry in look_up(each)):
            for place, site in sites.items():
                where = f" at {place}" if len(sites) > 1 else ""
                names |= {each: each.target + where for each in site}
    return names


def _without_names(look_up: LookUp, keys: set[str], sighting: Sighting) -> list[ListMatch]:
    return [
        entry._replace(names=tuple(name for name in entry.names if identity(name) not in keys))
        for entry in look_up(sighting)
    ]


def _by_names(groups: list[SightingGroup]) -> list[SightingGroup]:
    first: dict[str, int] = {}
    links = [
        (first.setdefault(identity(name), at), at)
        for at, group in enumerate(groups)
        for name in group.names
    ]
    return _joined(groups, links, named_apart, by_position=False)


def _joined(
    groups: list[SightingGroup],
    links: Iterable[tuple[int, int]],
    why_apart: Callable[[SightingGroup, SightingGroup], str],
    by_position: bool,
) -> list[SightingGroup]:
    """Merge linked groups. If two of them conflict none merge, as the rest could be either star."""
    joined = []
    for members in _components(len(groups), links):
        linked = [groups[at] for at in members]
        why = next(filter(None, (why_apart(*two) for two in combinations(linked, 2))), "")
        if not why:
            for other in linked[1:]:
                linked[0].absorb(other)
                linked[0].by_position |= by_position
        elif by_position and len(names := [next(iter(g.names)) for g in linked if g.names]) > 1:
            doubt = f"{_listing(sorted(names))} are at one position, and are kept apart: {why}"
            for group in linked:
                group.doubts.append(doubt)
        joined += linked if why else linked[:1]
    return joined


def _components(count: int, links: Iterable[tuple[int, int]]) -> Iterator[list[int]]:
    members = [[at] for at in range(count)]
    for one, other in links:
        if members[one] is not members[other]:
            both = sorted(members[one] + members[other])
            for at in both:
                members[at] = both
    return (each for at, each in enumerate(members) if each[0] == at)


def _identity(
    group: SightingGroup, split_off: dict[Sighting, str], renamed: dict[Sighting, str]
) -> Identity:
    own = [each for each in group.sightings if each not in split_off]
    observed = _distinct(renamed.get(each, each.target) for each in own)
    names = _distinct([*observed, *group.names])
    if not names:
        misnamed = next((each for each in group.sightings if each in split_off), None)
        return Identity(f"{misnamed.target} at {misnamed.place}" if misnamed else "")
    how = "position" if group.by_position else "their aliases"
    merger = f"{_listing(observed)} are one star, by {how}; it is called {names[0]}"
    return Identity(
        star=names[0],
        aliases=tuple(sorted(names[1:])),
        merger=merger if len(observed) > 1 else "",
        doubts=(*group.doubts, *_case_doubts(own)),
    )


def _case_doubts(sightings: Sequence[Sighting]) -> list[str]:
    """One letter in both cases may be two stars, unless all have the same position."""
    lettered = [each for each in sightings if depends_on_case(each.target)]
    by_case = {each.target.strip("* ")[0].islower(): each.target for each in lettered}
    if len(by_case) < 2 or all(each.place for each in lettered):
        return []
    return [
        f"{_listing(sorted(by_case.values()))} are taken for one star, though a Latin letter's "
        "case tells two apart; if they are two, give their positions or their HD numbers"
    ]


def _distinct(names: Iterable[str]) -> list[str]:
    """The first spelling of each."""
    first: dict[str, str] = {}
    for name in names:
        first.setdefault(star_key(name), name)
    return [name for key, name in first.items() if key]


def _listing(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}"
