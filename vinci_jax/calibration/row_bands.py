"""The band and the wavelength of each row of a table of V² or μ²."""

import math
import re
from functools import cache
from typing import NamedTuple

from vinci_jax.instrument.passband import band_at, band_named, passband
from vinci_jax.tables.cells import is_number
from vinci_jax.tables.reading import RowError, Table, TableRow
from vinci_jax.tables.units import conversion

_LEAST_FREQUENCY = 1e5
"""Per radian. A column of smaller numbers with no unit is in another one."""


@cache
def nominal_um(band: str) -> float:
    """Return the effective wavelength of VINCI's K or H band."""
    return 1e4 / passband(band).centre_per_cm


class TableBands(NamedTuple):
    """A table, and what the user gives for its rows that state no band or wavelength."""

    table: Table
    band: str | None = None
    wavelength_um: float | None = None

    def lines_taken_as_k(self) -> list[int]:
        """Return the lines for which nothing gives a band. Refuse one that follows another band."""
        usual = band_named(self.band or "") or band_at(self.wavelength_um or 2.2)
        lines, above = [], usual
        for row in self.table.rows:
            if row["band"] or row["wavelength_um"]:
                above = band_named(row["band"] or "") or band_at(row["wavelength_um"] or 0)
            elif above != usual:
                raise RowError(row, "has no band, and the row above has another", "state it")
            elif not (self.band or self.wavelength_um or self._implied_um(row)):
                lines.append(row.line)
        return lines

    def of(self, row: TableRow) -> tuple[str | None, float | None]:
        """Return a row's band and wavelength in µm. Each is ``None`` if nothing states it."""
        word, wavelength_um = row["band"] or "", row["wavelength_um"]
        band = band_named(word or self.band or "") if word or self.band else None
        given = self.wavelength_um
        given = given if given and band in (None, band_at(given)) else None
        if wavelength_um is None and word[:1].isdecimal():
            wavelength_um = self._wavelength_in(word)
        if wavelength_um is None and (implied := self._implied_um(row)):
            # B/λ is printed with few digits, so a wavelength that agrees with it is more exact.
            known = given or (band and nominal_um(band)) or 0
            wavelength_um = None if math.isclose(implied, known, rel_tol=0.005) else implied
        if wavelength_um is None and word and not band and not self.wavelength_um:
            raise RowError(row, f"band is {word}", "give K or H, or a wavelength in its own column")
        if wavelength_um and band and band != band_at(wavelength_um):
            raise RowError(
                row, f"the wavelength of {wavelength_um:g} µm is not in {band}", "correct it"
            )
        return band, wavelength_um or given

    def _wavelength_in(self, word: str) -> float | None:
        """Read a wavelength that stands in the place of a band."""
        size, unit = re.findall(r"([\d.,]+) ?(.*)", word)[0]
        factor = conversion(unit or self.table.columns["band"].stated or "um", "um")
        wavelength_um = float(size.replace(",", ".")) * factor if factor and is_number(size) else 0
        return wavelength_um if 0.1 < wavelength_um < 100 else None

    def _implied_um(self, row: TableRow) -> float | None:
        """Return B over B/λ, for a row that has both."""
        name = "baseline_m" if row["baseline_m"] else "u_m"
        if (row.get("frequency") or 0) < _LEAST_FREQUENCY or row[name] is None:
            return None
        length_m = row["baseline_m"] or math.hypot(row["u_m"], row["v_m"] or 0)
        return (
            1e6 * length_m / row["frequency"] if self.table.columns[name].scale[2] == "m" else None
        )
