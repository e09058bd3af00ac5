"""The units that the OPD and TIME columns may come in, and the rounding of their steps."""

import math
from collections.abc import Mapping

OPD_UNITS_UM = {"m": 1e6, "cm": 1e4, "mm": 1e3, "um": 1.0, "µm": 1.0, "nm": 1e-3}
TIME_UNITS_S = {
    "d": 86400.0,
    "h": 3600.0,
    "min": 60.0,
    "s": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "µs": 1e-6,
    "ns": 1e-9,
}
_SPELLINGS = {
    "m": "meter metre",
    "mm": "millimeter millimetre",
    "um": "micron micrometer micrometre mum",
    "nm": "nanometer nanometre",
    "d": "day mjd jd",
    "h": "hour hr",
    "min": "minute",
    "s": "sec second",
    "ms": "msec millisec millisecond",
    "us": "usec microsec microsecond",
    "ns": "nsec nanosecond",
}
_SYMBOLS = {word: symbol for symbol, words in _SPELLINGS.items() for word in words.split()}
_STEP_DIGITS = 5


def unit_size(stated: str, sizes: Mapping[str, float]) -> float | None:
    """The size of a unit as a header spells it, or ``None`` if it is not one of ``sizes``."""
    word = stated.strip().lower()
    return sizes.get(_SYMBOLS.get(word) or _SYMBOLS.get(word.removesuffix("s")) or word)


def rounded_step(step: float) -> float:
    """A measured step in OPD or time, to five significant digits."""
    if step == 0 or not math.isfinite(step):
        return float(step)
    # Python rounds its own floats exactly, which NumPy does not.
    return round(float(step), _STEP_DIGITS - 1 - math.floor(math.log10(abs(step))))
