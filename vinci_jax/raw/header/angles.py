"""Angles and times of day, in any of the ways that a header may write them."""

import math

from vinci_jax.raw.fits.cards import number_in
from vinci_jax.tables.cells import written_angle

_LEAST_PACKED = 10_000
"""A plain number as large as this is ``hhmmss`` or ``ddmmss``."""
_DEG_PER_HOUR = 15


def right_ascension_deg(text: str) -> float | None:
    """A plain number is in degrees. Sexagesimal text is in hours, unless it cannot be."""
    value = number_in(text, 0, 360)
    if value is None and (written := written_angle(text)):
        value, unit = written
        if unit == "h" or (not unit and value < 24):
            value *= _DEG_PER_HOUR
    elif value is None and number_in(text, _LEAST_PACKED):
        value = packed_deg(text, _DEG_PER_HOUR)
    return value if value is not None and 0 <= value <= 360 else None


def latitude_deg(text: str) -> float | None:
    """A declination or an altitude."""
    value = number_in(text, -90, 90)
    if value is None and (written := written_angle(text)):
        value = None if written[1] == "h" else written[0]
    elif value is None and abs(number_in(text) or 0) >= _LEAST_PACKED:
        value = packed_deg(text)
    return value if value is not None and abs(value) <= 90 else None


def azimuth_deg(text: str) -> float | None:
    """In either sense from its origin."""
    value = number_in(text, -360, 360)
    return written[0] if value is None and (written := written_angle(text)) else value


def packed_deg(text: str, unit_deg: float = 1) -> float | None:
    """ESO's ``hhmmss.s`` or ``ddmmss.s`` as one number; or the same as sexagesimal text."""
    if (value := number_in(text)) is None:
        written = written_angle(text)
        angle = written[0] if written else math.inf
    else:
        minutes, seconds = divmod(abs(value), 100)
        whole, minutes = divmod(minutes, 100)
        valid = minutes < 60 and seconds <= 60
        angle = math.copysign(whole + minutes / 60 + seconds / 3600, value) if valid else math.inf
    low, high = (-90, 90) if unit_deg == 1 else (0, 24)
    return angle * unit_deg if low <= angle <= high else None


def seconds_of_day(text: str) -> tuple[float, ...] | None:
    """What UTC or LST can mean: ESO writes seconds, and others hours."""
    if (value := number_in(text, 0, 86401)) is not None:
        return (value, value * 3600) if value <= 24 else (value,)
    written = written_angle(text)
    return (written[0] * 3600,) if written and 0 <= written[0] <= 24 else None
