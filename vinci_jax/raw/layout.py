"""The user's overrides of what the reader would find by itself."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vinci_jax.base.errors import InputError
from vinci_jax.base.words import suggestion
from vinci_jax.config.fields import Section, setting
from vinci_jax.config.loading import read_settings
from vinci_jax.instrument.observation import BANDS, SIGNALS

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

OFF, BEAM_A, BEAM_B, ON = KINDS = ("off", "beam_a", "beam_b", "on")
READS = ("single", "double", "double_reversed", "cumulative")
SINGLE, DOUBLE, DOUBLE_REVERSED, CUMULATIVE = READS
MAX_SAMPLES = 16384
NONE = "none"

KEYWORDS = {
    "target": ("ESO OBS TARG NAME", "TARGET", "OBJECT"),
    "category": ("ESO DPR CATG",),
    "type": ("ESO DPR TYPE",),
    "band": ("ESO INS FILT NAME", "ESO INS FILT1 NAME", "ESO INS OPTI1 NAME", "FILTER"),
    "mode": ("ESO INS MODE",),
    "template": ("ESO TPL START",),
    "samples": ("ESO DET SCAN NREADS",),
    "mjd": ("MJD-OBS",),
    "ra": ("RA",),
    "dec": ("DEC",),
    "station1": ("ESO ISS CONF STATION1",),
    "station2": ("ESO ISS CONF STATION2",),
    "date": ("DATE-OBS",),
    "utc": ("UTC",),
    "lst": ("LST",),
    "equinox": ("EQUINOX",),
    "altitude": ("ESO ISS ALT", "ESO TEL ALT"),
    "azimuth": ("ESO ISS AZ", "ESO TEL AZ"),
    "airmass": ("ESO ISS AIRM START", "ESO TEL AIRM START", "AIRMASS"),
    "baseline_start": ("ESO ISS PBL12 START",),
    "baseline_end": ("ESO ISS PBL12 END",),
}

Pairs = tuple[tuple[str, str], ...]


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


@dataclass(frozen=True, kw_only=True)
class Layout(Section):
    """How to read raw files. An empty or zero value means: find it out."""

    instrument: str = setting("VINCI", "Files whose INSTRUME names another one are refused.")
    table: str = setting("IMAGING_DATA", "EXTNAME of the table of scans.")
    signals: tuple[str, ...] = setting(
        (), "The columns that hold I1, I2, PA and PB, in that order."
    )
    frames_per_row: int = setting(
        0, "Frames in a row of the table. A frame's other values are pixels or reads.", 0, 2**28
    )
    reads: str = setting(
        "",
        "`single`; `double`, for two reads a frame with the first taken from the second, or "
        "`double_reversed`; or `cumulative`, for reads that accumulate along the scan.",
    )
    samples_per_scan: int = setting(
        0, "Frames from the start of one scan to the start of the next.", 0, MAX_SAMPLES
    )
    skip_start: int = setting(0, "Samples to drop at the start of each scan.", 0, MAX_SAMPLES)
    skip_end: int = setting(0, "Samples to drop at the end of each scan.", 0, MAX_SAMPLES)
    ramp: str = setting("", "`sawtooth` or `triangular`.")
    opd_column: str = setting("", "The column of the scanned OPD, or `none` to use no column.")
    opd_unit: str = setting("", "Its unit: `m`, `mm`, `um` or `nm`.")
    opd_step_um: float = setting(0.0, "OPD between two samples.", 0, 100)
    time_column: str = setting("", "The column of times, or `none` to use no column.")
    time_unit: str = setting("", "Its unit: `d`, `h`, `min`, `s`, `ms`, `us` or `ns`.")
    sample_period_s: float = setting(0.0, "Time between two samples.", 0, 100)
    band: str = setting("", "`K` or `H`.")
    stations: tuple[str, ...] = setting((), "The stations of telescopes 1 and 2.")
    saturation: float = setting(0.0, "Samples at or above this count are saturated.")
    kinds: Pairs = setting(
        (),
        "A table from a DPR TYPE value or an ARCFILE to `off`, `beam_a`, `beam_b` or `on`. "
        "It overrides what the data suggest.",
    )
    keywords: Pairs = setting(
        (),
        "A table that names the header keyword to read, or `none`, for any of: "
        f"{', '.join(KEYWORDS)}.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        checked = {
            "signals": _names("signals", self.signals, len(SIGNALS)),
            "stations": _names("stations", self.stations, 2),
            "band": _choice("band", self.band, BANDS),
            "reads": _choice("reads", self.reads, READS),
            "ramp": _choice("ramp", self.ramp, ("sawtooth", "triangular")),
            "opd_unit": _choice("opd_unit", self.opd_unit, list(OPD_UNITS_UM)),
            "time_unit": _choice("time_unit", self.time_unit, list(TIME_UNITS_S)),
            "kinds": tuple(
                (label.upper(), _choice(f"kinds.{label}", kind or "empty", KINDS))
                for label, kind in _pairs("kinds", self.kinds)
            ),
            "keywords": tuple(
                (_choice("a name in [keywords]", name, list(KEYWORDS)), keyword)
                for name, keyword in _pairs("keywords", self.keywords)
            ),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> "Layout":
        """Read a layout file, such as ``vinci-jax inspect`` prints."""
        return read_settings(Path(path), cls())

    def keywords_for(self, name: str) -> tuple[str, ...]:
        """The header keywords to try, in order."""
        chosen = dict(self.keywords).get(name) if self.keywords else None
        return (chosen,) if chosen else KEYWORDS[name]


def _choice(name: str, value: str, choices: Sequence[str]) -> str:
    for choice in ("", *choices):
        if value.strip().casefold() == choice.casefold():
            return choice
    raise InputError(f"{name} is {value!r}; {suggestion(value, choices)}")


def _names(name: str, values: Any, count: int) -> tuple[str, ...]:
    if isinstance(values, list | tuple) and all(isinstance(value, str) for value in values):
        names = tuple(value.strip().upper() for value in values)
        if len(set(names)) == len(names) and len(names) in (0, count):
            return names
    raise InputError(f'{name} is {values!r}; give {count} different names, as ["…", "…"]')


def _pairs(name: str, values: Any) -> Pairs:
    pairs = list(values.items()) if isinstance(values, Mapping) else values
    if not isinstance(pairs, list | tuple) or not all(
        isinstance(pair, list | tuple) and [type(each) for each in pair] == [str, str]
        for pair in pairs
    ):
        raise InputError(f'{name} is {values!r}; write [{name}] with lines like "name" = "value"')
    return tuple((key.strip(), value.strip()) for key, value in pairs)
