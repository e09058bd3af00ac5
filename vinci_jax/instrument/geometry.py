"""A star and a baseline as seen from Paranal. Needs no Earth-orientation table."""

import math
from functools import lru_cache

import erfa
import numpy as np
from numpy.typing import ArrayLike

from vinci_jax.base.dates import time_of

LATITUDE_DEG = -24.62794830
LONGITUDE_DEG = -70.40479659
ELEVATION_M = 2681.0
_SIN_LATITUDE = math.sin(math.radians(LATITUDE_DEG))
_COS_LATITUDE = math.cos(math.radians(LATITUDE_DEG))


def projected_uv_m(
    baseline_enu_m: ArrayLike, ra_deg: float, dec_deg: float, mjd: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """The projected baseline (u, v) in metres, towards the east and the north of date.

    ``baseline_enu_m`` is the second station minus the first as (east, north, up), which
    ``station_baseline_enu_m`` gives. ``ra_deg`` and ``dec_deg`` are the star's J2000 position.
    ``mjd`` is one UTC time or an array of them, and u and v each have its shape.
    """
    return projected_uvw_m(baseline_enu_m, ra_deg, dec_deg, mjd)[:2]


def delay_m(baseline_enu_m: ArrayLike, ra_deg: float, dec_deg: float, mjd: ArrayLike) -> np.ndarray:
    """The geometric delay w in metres, which is baseline · direction to the star.

    It is positive when the light reaches the second station first. The arguments are those of
    ``projected_uv_m``, and the result has the shape of ``mjd``.
    """
    return projected_uvw_m(baseline_enu_m, ra_deg, dec_deg, mjd)[2]


def projected_uvw_m(
    baseline_enu_m: ArrayLike, ra_deg: float, dec_deg: float, mjd: ArrayLike
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The u and v of ``projected_uv_m`` and the w of ``delay_m``, from the same arguments."""
    east, north, up = np.asarray(baseline_enu_m, dtype=np.float64)
    hour_angle, dec = _apparent_place(ra_deg, dec_deg, mjd)
    to_meridian = up * _COS_LATITUDE - north * _SIN_LATITUDE
    to_pole = up * _SIN_LATITUDE + north * _COS_LATITUDE
    to_hour_circle = to_meridian * np.cos(hour_angle) - east * np.sin(hour_angle)
    u = to_meridian * np.sin(hour_angle) + east * np.cos(hour_angle)
    v = to_pole * np.cos(dec) - to_hour_circle * np.sin(dec)
    return u, v, to_pole * np.sin(dec) + to_hour_circle * np.cos(dec)


def altitude_deg(ra_deg: float, dec_deg: float, mjd: ArrayLike) -> np.ndarray:
    """The altitude in degrees of a star (J2000) at each UTC MJD, without refraction."""
    hour_angle, dec = _apparent_place(ra_deg, dec_deg, mjd)
    sine = _SIN_LATITUDE * np.sin(dec) + _COS_LATITUDE * np.cos(dec) * np.cos(hour_angle)
    return np.degrees(np.arcsin(np.clip(sine, -1, 1)))


def horizontal_deg(ra_deg: float, dec_deg: float, mjd: float) -> tuple[float, float]:
    """The altitude of a star (J2000) at one UTC MJD, and its azimuth from north through east."""
    ra, dec = _place_of_day(ra_deg, dec_deg, float(round(mjd)))
    azimuth, altitude = erfa.hd2ae(_rotation(mjd) - ra, dec, math.radians(LATITUDE_DEG))
    return math.degrees(altitude), math.degrees(azimuth)


def equatorial_deg(altitude_deg: float, azimuth_deg: float, mjd: float) -> tuple[float, float]:
    """The inverse of ``horizontal_deg``."""
    hour_angle, dec = erfa.ae2hd(*map(math.radians, (azimuth_deg, altitude_deg, LATITUDE_DEG)))
    ra, dec, _ = erfa.atic13(_rotation(mjd) - hour_angle, dec, erfa.DJM0, mjd)
    return math.degrees(ra), math.degrees(dec)


def sidereal_time_deg(mjd: float) -> float:
    """The local mean sidereal time at a UTC MJD."""
    return (math.degrees(erfa.gmst82(erfa.DJM0, mjd)) + LONGITUDE_DEG) % 360


def to_j2000_deg(ra_deg: float, dec_deg: float, equinox: float) -> tuple[float, float]:
    """A mean position of another year's equinox, precessed."""
    direction = erfa.s2c(math.radians(ra_deg), math.radians(dec_deg))
    ra, dec = erfa.c2s(direction @ erfa.pmat76(*erfa.epj2jd(equinox)))
    return math.degrees(ra) % 360, math.degrees(dec)


def night_of(mjd: float) -> str:
    """The name of the night that holds a UTC MJD: its evening's date, such as ``"2002-07-14"``.

    Nights change at mean solar noon at Paranal.
    """
    return time_of(math.floor(mjd + LONGITUDE_DEG / 360 - 0.5)).date().isoformat()


def _rotation(mjd: ArrayLike) -> np.ndarray:
    return erfa.era00(erfa.DJM0, mjd) + math.radians(LONGITUDE_DEG)


def _apparent_place(ra_deg: float, dec_deg: float, mjd: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Hour angle and declination in radians, with UTC standing in for UT1."""
    times = np.asarray(mjd, dtype=np.float64)
    # Precession, nutation and aberration are the slow part and move a star by under 0.5" in a
    # night, so they are evaluated once, at the nearest 0 h UTC.
    days, day_of = np.unique(np.rint(times), return_inverse=True)
    places = [_place_of_day(float(ra_deg), float(dec_deg), day) for day in days.tolist()]
    ra, dec = np.reshape(places, (-1, 2))[day_of.reshape(times.shape)].T
    return _rotation(times) - ra.T, dec.T


# Each file's header asks several times, and an answer takes a tenth of a millisecond.
@lru_cache(maxsize=256)
def _place_of_day(ra_deg: float, dec_deg: float, day: float) -> tuple[float, float]:
    position = math.radians(ra_deg), math.radians(dec_deg)
    return erfa.atci13(*position, 0.0, 0.0, 0.0, 0.0, erfa.DJM0, day)[:2]
