"""The stars behind a set of observations. ``docs/method/calibrators.md`` gives the rules."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

from vinci_jax.base.names import identity, star_key
from vinci_jax.calibration.stars.evidence import (
    ListMatch,
    SightingGroup,
    Tally,
    misplaced,
    named_apart,
    placed_apart,
)
from vinci_jax.calibration.stars.places import Sighting, neighbours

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
    """Messages about other stars at its position, from which it was kept apart."""


def take_census(
    counts: Tally, look_up: LookUp, radius_arcsec: float, split_misplaced: bool = True
) -> dict[Sighting, Identity]:
    """Group sightings into stars by their names, then by position.

    With ``split_misplaced``, a sighting whose position contradicts its name is another star.
    """
    by_name: dict[object, SightingGroup] = {}
    for each in counts:
        key = identity(each.target)
        group = by_name.setdefault(key or each, SightingGroup())
        group.sightings.append(each)
        if key and each.target not in group.names:
            group.names[each.target] = None
            group.learn(look_up(Sighting(each.target)))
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
                group.learn(look_up(each))
    groups = _by_names(groups)
    if radius_arcsec:
        places = ((s.place, at) for at, g in enumerate(groups) for s in g.sightings if s.place)
        links = neighbours(places, radius_arcsec)
        groups = _joined(groups, links, partial(placed_apart, counts=counts), by_position=True)
    order = {each: rank for rank, each in enumerate(counts)}
    identities = {}
    for group in groups:
        group.sightings.sort(key=order.__getitem__)
        star = _identity(group, conflicts if split_misplaced else {})
        for each in group.sightings:
            identities[each] = star._replace(conflict=conflicts.get(each, ""))
    return identities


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


def _identity(group: SightingGroup, split_off: dict[Sighting, str]) -> Identity:
    observed = _distinct(each.target for each in group.sightings if each not in split_off)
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
        doubts=tuple(group.doubts),
    )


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
