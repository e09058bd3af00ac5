"""The stars whose diameters are taken as known."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from vinci_jax.errors import InputError
from vinci_jax.visibility.names import star_key
from vinci_jax.visibility.rows import Row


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

    def __post_init__(self) -> None:
        if not star_key(self.name):
            raise InputError(f"a calibrator is named {self.name!r}; give it the target's name")
        for band, pair in self._bands().items():
            usable = all(each is not None and 0 <= each < math.inf for each in pair)
            if not usable and pair != (None, None):
                raise InputError(
                    f"{self.name}: the {band} diameter is {pair[0]} ± {pair[1]}; "
                    "give both numbers in mas, neither of them negative"
                )

    def diameter_mas(self, band: str) -> tuple[float, float] | None:
        """The diameter in a band and its error, if known."""
        diameter, error = self._bands().get(band, (None, None))
        return None if diameter is None or error is None else (diameter, error)

    def describe(self, band: str) -> str:
        """The entry as used in a band, in ASCII so that it fits a FITS table."""
        known = self.diameter_mas(band)
        size = f"{known[0]:g} +/- {known[1]:g} mas" if known else "no diameter"
        return f"{self.name}: {size} in {band}" + (f" ({self.source})" if self.source else "")

    def _bands(self) -> dict[str, tuple[float | None, float | None]]:
        return {
            "K": (self.diameter_k_mas, self.diameter_k_err_mas),
            "H": (self.diameter_h_mas, self.diameter_h_err_mas),
        }


THETA_CEN = Calibrator(
    "HD123139",
    diameter_k_mas=5.305,
    diameter_k_err_mas=0.020,
    source="2003A&A...404.1087K",
    aliases=("Tet Cen", "The Cen", "Theta Centauri", "Menkent", "HR 5288", "HIP 68933"),
)


class Calibrators:
    """A list of calibrators, looked up by name."""

    def __init__(self, entries: Iterable[Calibrator] = ()) -> None:
        self._entries = tuple(entries)
        self._by_key: dict[str, Calibrator] = {}
        for entry in self._entries:
            for name in (entry.name, *entry.aliases):
                if self._by_key.setdefault(star_key(name), entry) != entry:
                    raise InputError(f"{name} has two different calibrator entries; remove one")

    @classmethod
    def default(cls) -> "Calibrators":
        """The built-in list: θ Cen, the calibrator of Kervella et al. (2004)."""
        return cls([THETA_CEN])

    def find(self, row: Row) -> Calibrator | None:
        """The entry for the star that a row observed, if it is a calibrator."""
        key = star_key(row.get("target") or "")
        return self._by_key.get(key) if key else None

    def __iter__(self) -> Iterator[Calibrator]:
        return iter(self._entries)
