"""Where the VLTI's telescopes stand.

East and north are ESO's (https://www.eso.org/observing/etc/doc/viscalc/vltistations.html).
The heights are those of ESO's delay model, as MIDI and PIONIER headers record them.
"""

import math

EAST_NORTH_M = {
    "A0": (-14.642, -55.812),
    "A1": (-9.434, -70.949),
    "B0": (-7.065, -53.212),
    "B1": (-1.863, -68.334),
    "B2": (0.739, -75.899),
    "B3": (3.348, -83.481),
    "B4": (5.945, -91.030),
    "B5": (8.547, -98.594),
    "C0": (0.487, -50.607),
    "C1": (5.691, -65.735),
    "C2": (8.296, -73.307),
    "C3": (10.896, -80.864),
    "D0": (15.628, -45.397),
    "D1": (26.039, -75.660),
    "D2": (31.243, -90.787),
    "E0": (30.760, -40.196),
    "G0": (45.896, -34.990),
    "G1": (66.716, -95.501),
    "G2": (38.063, -12.289),
    "H0": (76.150, -24.572),
    "I1": (96.711, -59.789),
    "J1": (106.648, -39.444),
    "J2": (114.460, -62.151),
    "J3": (80.628, 36.193),
    "J4": (75.424, 51.320),
    "J5": (67.618, 74.009),
    "J6": (59.810, 96.706),
    "K0": (106.397, -14.165),
    "L0": (113.977, -11.549),
    "M0": (121.535, -8.951),
    "U1": (-9.925, -20.335),
    "U2": (14.887, 30.502),
    "U3": (44.915, 66.183),
    "U4": (103.306, 43.999),
}
# Within each kind of telescope the recorded heights agree to 3 cm.
_UNIT_TELESCOPE_UP_M = 13.06
_SMALL_TELESCOPE_UP_M = 4.53


def station_baseline_enu_m(first: str, second: str) -> tuple[float, float, float] | None:
    """The baseline between two VLTI stations in metres, as (east, north, up).

    It is the position of ``second`` minus that of ``first``. Names are such as ``"E0"``, ``"U1"``
    or ``"UT1"``, in any letter case. The result is ``None`` if either is unknown.
    """
    start, end = _position_enu_m(first), _position_enu_m(second)
    if start is None or end is None:
        return None
    return end[0] - start[0], end[1] - start[1], end[2] - start[2]


def station_name(text: str) -> str:
    """As the table spells it: ``ut1`` is ``U1``."""
    return text.strip().upper().replace("UT", "U")


def station_at(east_m: float, north_m: float) -> str | None:
    """The station within half a metre of a place, if there is one."""
    near = (name for name, at in EAST_NORTH_M.items() if math.dist(at, (east_m, north_m)) < 0.5)
    return next(near, None)


def _position_enu_m(station: str) -> tuple[float, float, float] | None:
    name = station_name(station)
    if name not in EAST_NORTH_M:
        return None
    up_m = _UNIT_TELESCOPE_UP_M if name.startswith("U") else _SMALL_TELESCOPE_UP_M
    return *EAST_NORTH_M[name], up_m
