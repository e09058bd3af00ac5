"""Coordinates written as text."""

import math

_MARKS = str.maketrans(dict.fromkeys(":hdms°'\"′″", " ") | {"−": "-", ",": "."})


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
