"""Times at which the Sun is up at Paranal, and the mistake that may have given them."""

import erfa
import numpy as np

from vinci_jax.instrument.geometry import LATITUDE_DEG, LONGITUDE_DEG

_MISTAKES = {
    -0.5: "the times may be JD − 2400000: if so, subtract 0.5 to get the MJD",
    4 / 24: "the times may be Chile's local time: if so, give them in UTC",
}
"""By the days that would mend them."""


def sun_altitude_deg(mjd: np.ndarray) -> np.ndarray:
    """From the Astronomical Almanac's short formula, which is good to a few hundredths of 1°."""
    days = mjd - erfa.DJM00
    anomaly = np.radians(357.528 + 0.9856003 * days)
    centre_deg = 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    longitude, tilt = np.radians(280.460 + 0.9856474 * days + centre_deg), np.radians(23.439)
    ra = np.arctan2(np.cos(tilt) * np.sin(longitude), np.cos(longitude))
    dec = np.arcsin(np.sin(tilt) * np.sin(longitude))
    hour_angle = erfa.gmst82(erfa.DJM0, mjd) + np.radians(LONGITUDE_DEG) - ra
    return np.degrees(erfa.hd2ae(hour_angle, dec, np.radians(LATITUDE_DEG))[1])


def likely_mistake(mjd: np.ndarray) -> str:
    """For the times of one table, some of which are in daylight."""
    fitting = [why for days, why in _MISTAKES.items() if (sun_altitude_deg(mjd + days) < 0).all()]
    return "; or ".join(fitting) or "check that each is an MJD in UTC, which is JD − 2400000.5"
