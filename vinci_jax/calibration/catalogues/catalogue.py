"""One file's stars, held as arrays and searched by name or position."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vinci_jax.base.names import identity
from vinci_jax.calibration.calibrators import Calibrator
from vinci_jax.calibration.stars.evidence import Place

Array = NDArray[Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class Catalogue:
    """Null numbers are NaN and null names are empty."""

    source: str
    names: Sequence[Sequence[str]]
    """A column for each kind of name."""
    ra_deg: Array
    dec_deg: Array
    sizes: Mapping[str, tuple[Array, Array]]
    """Uniform-disk diameters and their errors in mas, by band."""
    rejected: Mapping[str, Array]
    """For each reason not to use an entry, where it holds."""
    roles: Sequence[str] | None = None
    """Only a typed list states roles."""

    def __len__(self) -> int:
        return len(self.ra_deg)

    def names_at(self, index: int) -> list[str]:
        """Every name of one entry."""
        return list(dict.fromkeys(column[index] for column in self.names if column[index]))

    def named(self, keys: Iterable[str]) -> list[int]:
        """The entries that have any of these identities."""
        hashes, order = self._index
        found = set()
        for key in filter(None, keys):
            span = slice(hashes.searchsorted(hash(key)), hashes.searchsorted(hash(key), "right"))
            for index in (order[span] % len(self)).tolist():
                if key in map(identity, self.names_at(index)):
                    found.add(index)
        return sorted(found)

    def near(self, ra_deg: float, dec_deg: float, radius_arcsec: float) -> list[tuple[float, int]]:
        """Separations in arcseconds and entries, nearest first."""
        strip = np.flatnonzero(np.abs(self.dec_deg - dec_deg) <= radius_arcsec / 3600)
        place, others = Place(ra_deg, dec_deg), map(Place, self.ra_deg[strip], self.dec_deg[strip])
        apart = zip((3600 * place.apart_deg(x) for x in others), strip.tolist(), strict=True)
        return sorted(pair for pair in apart if pair[0] <= radius_arcsec)

    def entry(self, index: int) -> Calibrator:
        """One star, with no diameter and a note where its values cannot be used."""
        name, *aliases = self.names_at(index) or [f"row {index + 1}"]
        reasons = [reason for reason, where in self.rejected.items() if where[index]]
        notes = list(reasons)
        usable: dict[str, tuple[float, float]] = {}
        for band, (diameters, errors) in self.sizes.items():
            diameter, error = (float(f"{each[index]:.7g}") for each in (diameters, errors))
            if diameter > 0 and error > 0 and not reasons:
                usable[band] = diameter, error
            elif diameter > 0 and not error > 0:
                notes.append(f"its {band} error is 0 or missing")
            elif not diameter > 0 and self.roles is None:
                notes.append(f"its {band} diameter is null")
        k_band, h_band = (usable.get(band, (None, None)) for band in "KH")
        return Calibrator(
            name,
            diameter_k_mas=k_band[0],
            diameter_k_err_mas=k_band[1],
            diameter_h_mas=h_band[0],
            diameter_h_err_mas=h_band[1],
            source=self.source,
            aliases=tuple(aliases),
            role="header" if self.roles is None else self.roles[index],
            unusable=", ".join(notes),
        )

    @cached_property
    def _index(self) -> tuple[Array, Array]:
        """The sorted hashes of all names. At the JSDC's size, a dict takes twice as long."""
        keys = (hash(identity(name)) for column in self.names for name in column)
        hashes = np.fromiter(keys, np.int64)
        order = hashes.argsort()
        return hashes[order], order
