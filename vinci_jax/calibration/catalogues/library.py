"""The catalogues of a run, and which of their entries a star is."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from vinci_jax.base.errors import InputError
from vinci_jax.base.names import depends_on_case, identity, may_be_companions, names_conflict
from vinci_jax.calibration.calibrators import THETA_CEN, Calibrator, Calibrators
from vinci_jax.calibration.catalogues.catalogue import Catalogue
from vinci_jax.calibration.catalogues.published import NOT_KNOWN, WANTED, from_tables
from vinci_jax.calibration.stars.census import Identity, take_census
from vinci_jax.calibration.stars.evidence import (
    ListMatch,
    Place,
    Sighting,
    place_at,
    sighting_of,
    tally,
)
from vinci_jax.config import Config
from vinci_jax.schema.columns import Row
from vinci_jax.tables.downloads import damage_explained, read_columns
from vinci_jax.tables.text import read_bytes

_AMBIGUOUS_RADII = 3
"""A second entry within this many match radii makes a position ambiguous."""
_Census = dict[Sighting, tuple[Identity, tuple[Calibrator, ...]]]
"""The star of each sighting, and its entries in the order of the lists."""


def read_catalogue(path: Path) -> Catalogue:
    """Read a published catalogue or a list. The file's content tells which; its name does not."""
    from vinci_jax.calibration.catalogues.typed import read_list
    from vinci_jax.tables.layout import MissingColumnError

    with damage_explained(path):
        tables = read_columns(read_bytes(path), WANTED)
        if published := tables and from_tables(path, tables):
            return published
    try:
        return read_list(path)
    except MissingColumnError:
        if tables is None:
            raise
        raise InputError(f"{path}: {NOT_KNOWN}") from None


class _Match(NamedTuple):
    entry: Calibrator
    place: Place | None = None
    """Where the list puts it."""
    by_letter: bool = False
    """Found through no name but one that `depends_on_case`."""


_Matches = dict[int, _Match]
"""A star's match in each list, by the list's rank."""


class Library:
    """The catalogues are large and stay in the main process: ``for_stars`` serves a night."""

    def __init__(self, catalogues: Sequence[Catalogue], radius_arcsec: float) -> None:
        self._catalogues = catalogues
        self._radius_arcsec = radius_arcsec
        # Each of these two caches about halves the time to survey an archive that has positions.
        self._named: dict[Sighting, tuple[set[str], _Matches]] = {}
        self._found: dict[Sighting, _Matches] = {}
        self._surveyed: _Census = {}

    def survey(self, rows: Iterable[Row]) -> None:
        """Tell the stars of a whole archive apart, so that its nights agree on them."""
        self._surveyed = self._census(rows)

    def for_stars(self, rows: Iterable[Row]) -> Calibrators:
        """The entries for these rows' stars, in every band. Unsurveyed rows are judged alone."""
        rows = list(rows)
        sightings, known = set(map(sighting_of, rows)), self._surveyed
        if not sightings <= known.keys():
            known = self._census(rows)
        return Calibrators(
            matched={each: known[each][1] for each in sightings},
            identities={each: known[each][0] for each in sightings},
        )

    def _census(self, rows: Iterable[Row]) -> _Census:
        identities = take_census(tally(rows), self._listed, self._radius_arcsec)
        shared: dict[str, dict[int, tuple[Calibrator, str]]] = {}
        for each, star in identities.items():
            if star.star and not star.conflict:
                identities[each] = star._replace(doubts=(*star.doubts, *self._doubts(each)))
                for rank, (entry, *_) in self._matches(each).items():
                    shared.setdefault(star.star, {}).setdefault(rank, (entry, each.target))
        found = {
            each: (star, () if star.conflict else self._entries(each, shared.get(star.star, {})))
            for each, star in identities.items()
        }
        return _with_distinct_names(found)

    def _doubts(self, sighting: Sighting) -> list[str]:
        """A warning for each match by a Latin letter that no position has confirmed."""
        matches = self._matches(sighting).values()
        confirmed = sighting.place and any(each.by_letter and each.place for each in matches)
        return [
            f"{sighting.target} is taken for {' = '.join((entry.name, *entry.aliases))} of "
            f"{entry.source} by a Latin letter alone, whose case tells two stars apart and is "
            "often lost; give both a position or an HD number, or name it in the setting "
            "`science` if it is not that calibrator"
            for entry, _, by_letter in matches
            if by_letter and not confirmed
        ]

    def _entries(
        self, sighting: Sighting, shared: dict[int, tuple[Calibrator, str]]
    ) -> tuple[Calibrator, ...]:
        """A star has one entry in each list, under whichever of its names that was found."""
        entries = {rank: match.entry for rank, match in self._matches(sighting).items()}
        for rank, (entry, name) in shared.items():
            own = entries.get(rank)
            if not own or not (own.name == entry.name or names_conflict(_keys(own), _keys(entry))):
                entries[rank] = replace(entry, notes=(f"matched as {name or entry.name}",))
        return tuple(entries[rank] for rank in sorted(entries))

    def _listed(self, sighting: Sighting) -> list[ListMatch]:
        return [
            ListMatch(entry.source, (entry.name, *entry.aliases), place)
            for entry, place, _ in self._matches(sighting).values()
            if entry is not THETA_CEN
        ]

    def _matches(self, sighting: Sighting) -> _Matches:
        if sighting not in self._found:
            lettered = depends_on_case(sighting.target)
            keys, named = self._by_names(sighting if lettered else Sighting(sighting.target))
            self._found[sighting] = named | {
                rank: match
                for rank, catalogue in enumerate(self._catalogues)
                if rank not in named and (match := self._by_place(catalogue, sighting, keys))
            }
        return self._found[sighting]

    def _by_names(self, seen: Sighting) -> tuple[set[str], _Matches]:
        """Given a position, entries that lie elsewhere are other stars of the same name."""
        if seen not in self._named:
            keys = {identity(seen.target)} - {""}
            # One file's cross-identifications serve the others, so that the order of files decides.
            for catalogue in self._catalogues:
                if len(found := _named(catalogue, [identity(seen.target)], seen.place)) == 1:
                    keys |= set(map(identity, catalogue.names_at(found[0])))
            matches = [_by_name(catalogue, seen, keys) for catalogue in self._catalogues]
            matches.append(_Match(THETA_CEN) if identity(THETA_CEN.name) in keys else None)
            self._named[seen] = keys, {rank: each for rank, each in enumerate(matches) if each}
        return self._named[seen]

    def _by_place(self, catalogue: Catalogue, seen: Sighting, keys: set[str]) -> _Match | None:
        if not seen.place or not self._radius_arcsec or seen.place.is_alpha_cen():
            return None
        near = catalogue.near(*seen.place, _AMBIGUOUS_RADII * self._radius_arcsec)
        if len(near) != 1 or near[0][0] > self._radius_arcsec:
            return None
        apart, index = near[0]
        names = catalogue.names_at(index)
        if names_conflict(keys, map(identity, names)) or may_be_companions([seen.target], names):
            return None
        notes = (f"matched by position, {apart:.1f} arcsec",)
        return _Match(replace(catalogue.entry(index), notes=notes), _place(catalogue, index))


def _with_distinct_names(found: _Census) -> _Census:
    """Errors are shared by an entry's name, which b Cen and B Cen must not have in common."""
    stars: dict[str, set[str]] = {}
    for star, entries in found.values():
        for entry in entries:
            if depends_on_case(entry.name):
                stars.setdefault(identity(entry.name), set()).add(star.star)
    shared = {key for key, names in stars.items() if len(names) > 1}
    return {
        each: (
            star,
            tuple(replace(x, name=star.star) if identity(x.name) in shared else x for x in entries),
        )
        for each, (star, entries) in found.items()
    }


def _keys(entry: Calibrator) -> list[str]:
    return [identity(name) for name in (entry.name, *entry.aliases)]


def _place(catalogue: Catalogue, index: int) -> Place | None:
    return place_at(catalogue.ra_deg[index], catalogue.dec_deg[index])


def _named(catalogue: Catalogue, keys: Iterable[str], seen: Place | None) -> list[int]:
    places = {index: _place(catalogue, index) for index in catalogue.named(keys)}
    return [index for index, at in places.items() if not (seen and at) or seen.agrees(at)]


def _by_name(catalogue: Catalogue, seen: Sighting, keys: set[str]) -> _Match | None:
    name = seen.target
    found = _named(catalogue, [identity(name)], seen.place) or [
        index
        for index in _named(catalogue, keys, seen.place)
        if not names_conflict([identity(name)], map(identity, catalogue.names_at(index)))
    ]
    if not found:
        return None
    entry, *others = map(catalogue.entry, found)
    place = _place(catalogue, found[0])
    by_letter = depends_on_case(name) or all(map(depends_on_case, keys.intersection(_keys(entry))))
    if any(other != entry for other in others):
        cause = f"{len(found)} different entries have this name"
        entry, place = Calibrator(name, source=entry.source, role=entry.role, unusable=cause), None
    return _Match(replace(entry, notes=("matched by name",)), place, by_letter)


def load_calibrators(files: Sequence[Path], config: Config) -> Library:
    """Earlier files win over later ones, and all of them over the built-in list."""
    catalogues = [read_catalogue(path) for path in files]
    return Library(catalogues, config.calibration.match_radius_arcsec)
