"""The catalogues of a run, and which of their entries a star is."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from vinci_jax.base.names import identity, names_conflict
from vinci_jax.base.rows import Row
from vinci_jax.calibration.calibrators import THETA_CEN, Calibrator, Calibrators, Star, stars_of
from vinci_jax.calibration.catalogues.catalogue import Catalogue, separation_arcsec
from vinci_jax.calibration.catalogues.reading import read_catalogue
from vinci_jax.config import Config

_ALPHA_CEN_DEG = (219.90, -60.835)
_ALPHA_CEN_ARCSEC = 300
"""Holds both components at any epoch of a catalogue or an observation."""
_CROWDED = 3
"""A second entry within this many match radii makes a position ambiguous."""


class Library:
    """Large, so it stays in the driver: ``for_stars`` gives what a night needs."""

    def __init__(self, catalogues: Sequence[Catalogue], radius_arcsec: float) -> None:
        self._catalogues = catalogues
        self._radius_arcsec = radius_arcsec
        self._found: dict[Star, tuple[Calibrator, ...]] = {}

    def for_stars(self, rows: Iterable[Row]) -> Calibrators:
        """The entries for these rows' stars, in every band."""
        stars = stars_of(rows)
        self._found |= {star: self._entries(star) for star in stars - self._found.keys()}
        return Calibrators(matched={star: self._found[star] for star in stars})

    def _entries(self, star: Star) -> tuple[Calibrator, ...]:
        keys = {identity(star.target)} - {""}
        # One file's cross-identifications serve the others, so that the order of files decides.
        for catalogue in self._catalogues:
            if len(found := catalogue.named([identity(star.target)])) == 1:
                keys |= set(map(identity, catalogue.names_at(found[0])))
        entries = [
            entry
            for catalogue in self._catalogues
            if (entry := _by_name(catalogue, star, keys) or self._by_place(catalogue, star, keys))
        ]
        if identity(THETA_CEN.name) in keys:
            entries.append(THETA_CEN)
        return tuple(entries)

    def _by_place(self, catalogue: Catalogue, star: Star, keys: set[str]) -> Calibrator | None:
        if star.ra_deg is None or star.dec_deg is None or not self._radius_arcsec:
            return None
        if separation_arcsec(star.ra_deg, star.dec_deg, *_ALPHA_CEN_DEG) < _ALPHA_CEN_ARCSEC:
            return None
        near = catalogue.near(star.ra_deg, star.dec_deg, _CROWDED * self._radius_arcsec)
        if len(near) != 1 or near[0][0] > self._radius_arcsec:
            return None
        apart, index = near[0]
        if names_conflict(keys, map(identity, catalogue.names_at(index))):
            return None
        return replace(catalogue.entry(index), notes=(f"matched by position, {apart:.1f} arcsec",))


def _by_name(catalogue: Catalogue, star: Star, keys: set[str]) -> Calibrator | None:
    found = catalogue.named([identity(star.target)]) or [
        index
        for index in catalogue.named(keys)
        if not names_conflict([identity(star.target)], map(identity, catalogue.names_at(index)))
    ]
    if not found:
        return None
    entry, *others = map(catalogue.entry, found)
    if any(other != entry for other in others):
        cause = f"{len(found)} different entries have this name"
        entry = Calibrator(star.target, source=entry.source, role=entry.role, unusable=cause)
    return replace(entry, notes=("matched by name",))


def load_calibrators(files: Sequence[Path], config: Config) -> Library:
    """Earlier files win over later ones, and all of them over the built-in list."""
    catalogues = [read_catalogue(path) for path in files]
    return Library(catalogues, config.calibration.match_radius_arcsec)
