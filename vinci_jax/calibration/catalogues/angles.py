"""Coordinates written as text."""

import math
import re

from vinci_jax.base.errors import InputError
from vinci_jax.base.typed.lines import Line

_TO_DEGREES = {"h": 15.0, "hr": 15.0, "hourangle": 15.0, "rad": 180 / math.pi}
_TO_DEGREES |= {"arcmin": 1 / 60, "arcsec": 1 / 3600, "mas": 1 / 3.6e6}
_TO_DEGREES |= {"hour": 15.0, "hours": 15.0, "radian": 180 / math.pi, "radians": 180 / math.pi}
_IN_DEGREES = re.compile(r"^d?$|deg|°|2000|icrs|fk5", re.IGNORECASE)
"""A heading may name the frame in its brackets, and not a unit."""
_MARKS = str.maketrans(dict.fromkeys(":hdms°'\"′″", " ") | {"−": "-", ",": "."})


def to_degrees(unit: str) -> float | None:
    """The factor, or ``None`` if the unit is no known angle."""
    return 1.0 if _IN_DEGREES.search(unit) else _TO_DEGREES.get(unit.lower())


def degrees(text: str, hours: bool) -> float:
    """Sexagesimal text, or one number in degrees. NaN if empty; ValueError if it is neither."""
    parts = (text.translate(_MARKS) if not text.replace(" ", "").isdigit() else text).split()
    if not parts:
        return math.nan
    if len(parts) == 1:
        value = float(parts[0]) * (15 if "h" in text else 1)
    else:
        minutes, seconds = float(parts[1]), float(parts[2]) if len(parts) > 2 else 0.0
        if len(parts) > 3 or not (0 <= minutes < 60 and 0 <= seconds <= 60):
            raise ValueError(f"{text!r} is not an angle")
        value = abs(float(parts[0])) + minutes / 60 + seconds / 3600
        # The sign comes from the text, since -00 is zero.
        value *= (-1 if parts[0][0] == "-" else 1) * (15 if hours and "d" not in text else 1)
    if (value < 0 or value > 360) if hours else abs(value) > 90:
        raise ValueError(f"{text!r} is out of range")
    return value


def angle_in(line: Line, column: str, hours: bool) -> float:
    """`degrees` of a cell. One number is in the unit of its column, if that states any."""
    text = "" if line.is_empty(column) else line.text(column)
    unit = line.units.get(column, "")
    if re.fullmatch(r"[+-]?[\d.,]+", text) and (factor := to_degrees(unit)) != 1:
        if not factor:
            raise line.error(f"{column} is in {unit}, which is no known angle; give it in deg")
        text = str(float(text.replace(",", ".")) * factor)
    return degrees(text, hours)


def position_in(line: Line) -> tuple[float, float]:
    """The columns ``ra`` and ``dec`` in degrees, or two NaN if both are empty."""
    ra, dec = ("" if line.is_empty(column) else line.text(column) for column in ("ra", "dec"))
    try:
        position = angle_in(line, "ra", hours=True), angle_in(line, "dec", hours=False)
    except InputError:
        raise
    except ValueError:
        position = (0.0, math.nan)
    if math.isnan(position[0]) != math.isnan(position[1]):
        raise line.error(
            f"the position is {ra!r}, {dec!r}; write degrees, or 14 06 40.9 and -36 22 12"
        )
    return position
