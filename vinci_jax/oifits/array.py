"""The OI_ARRAY table."""

from collections.abc import Sequence
from functools import lru_cache

import erfa
import numpy as np

from vinci_jax.base.rows import Row
from vinci_jax.instrument.geometry import ELEVATION_M, LATITUDE_DEG, LONGITUDE_DEG
from vinci_jax.instrument.stations import EAST_NORTH_M, station_baseline_enu_m
from vinci_jax.oifits.encoding import Cards, TableColumn, table_hdu

ARRAY_NAME = "VLTI"
_UNIT_TELESCOPE_M, _SIDEROSTAT_M = 8.2, 0.35
_K_WAVELENGTH_M = 2.2e-6
_ORIGIN = "E0"
_ORIGIN_ENU_M = np.array([*EAST_NORTH_M[_ORIGIN], 0.0])


def stations_of(row: Row) -> tuple[str, str]:
    """With stand-ins where a table of μ² names none."""
    return row.get("station_1") or "UNKNOWN1", row.get("station_2") or "UNKNOWN2"


def array_hdu(rows: Sequence[Row]) -> tuple[bytes, dict[str, int]]:
    """The table, and each station's index in it."""
    names = tuple(sorted({name for row in rows for name in stations_of(row)}))
    return _table(names), {name: index for index, name in enumerate(names, 1)}


@lru_cache(maxsize=64)
def _table(names: tuple[str, ...]) -> bytes:
    longitude, latitude = np.radians([LONGITUDE_DEG, LATITUDE_DEG])
    centre = erfa.gd2gc(1, longitude, latitude, ELEVATION_M)
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = erfa.s2c(longitude, latitude)
    to_geocentric = np.stack([east, np.cross(up, east), up])
    # A station that is not in ESO's table is put at the centre; u and v do not depend on this.
    offsets = [station_baseline_enu_m(_ORIGIN, name) for name in names]
    local = np.array([np.zeros(3) if each is None else each + _ORIGIN_ENU_M for each in offsets])
    is_unit = [name[:1] == "U" and name[-1:].isdigit() and len(name) < 4 for name in names]
    diameters = np.where(is_unit, _UNIT_TELESCOPE_M, _SIDEROSTAT_M)
    fields = [
        TableColumn("TEL_NAME", "A", names),
        TableColumn("STA_NAME", "A", names),
        TableColumn("STA_INDEX", "I", np.arange(1, len(names) + 1)),
        TableColumn("DIAMETER", "E", diameters, "m"),
        TableColumn("STAXYZ", "D", local @ to_geocentric, "m"),
        TableColumn("FOV", "D", np.degrees(_K_WAVELENGTH_M / diameters) * 3600, "arcsec"),
        TableColumn("FOVTYPE", "A", ["FWHM"] * len(names), width=6),
    ]
    cards: Cards = {"OI_REVN": 2, "ARRNAME": ARRAY_NAME, "FRAME": "GEOCENTRIC"}
    position = {f"ARRAY{axis}": round(float(x), 3) for axis, x in zip("XYZ", centre, strict=True)}
    return table_hdu("OI_ARRAY", {**cards, **position}, fields)
