"""A table of μ² from elsewhere, as rows ready for calibration."""

import math
import re
from itertools import compress
from pathlib import Path
from typing import Any, cast

import numpy as np

from vinci_jax.base.columns import OBSERVATION_COLUMNS
from vinci_jax.base.errors import FileError, InputError, Problem
from vinci_jax.base.names import identity
from vinci_jax.base.progress import current_progress
from vinci_jax.base.rows import Row
from vinci_jax.base.status import MEANINGS, join_status, split_status
from vinci_jax.base.typed.lines import Line, is_number, on_lines, some
from vinci_jax.base.typed.tables import read_table, tell_assumed
from vinci_jax.calibration.catalogues.angles import angle_in
from vinci_jax.calibration.daylight import likely_mistake, sun_altitude_deg
from vinci_jax.instrument.geometry import night_of
from vinci_jax.instrument.passband import band_at, band_named

_REQUIRED = {
    "target": ["star", "object"],
    "mjd": ["mjd_obs"],
    "baseline_m": ["baseline"],
    "mu2": ["μ²", "μ2"],
    "mu2_err": ["e_mu2", "mu2_error", "err_mu2"],
}
_FALLBACKS = {
    "target": ["name", "target_name", "star_name", "source"],
    "baseline_m": ["projected_baseline", "b"],
    "mu2_err": ["sigma_mu2", "mu2_sigma", "error_mu2", "error", "err", "sigma"],
    "band": ["filter", "waveband", "filter_name", "passband"],
    "setup": ["configuration", "config"],
    "category": ["role", "catg", "dpr_catg"],
    "file": ["filename", "arcfile"],
    "u_m": ["u", "ucoord"],
    "v_m": ["vcoord"],
    "ra_deg": ["ra", "raj2000"],
    "dec_deg": ["dec", "dej2000", "decj2000"],
    "wavelength_um": ["wavelength", "lambda", "eff_wave"],
}
_TEXTS = ("file", "band", "setup", "category", "status", "station_1", "station_2", "estimator")
_NUMBERS = {
    "u_m": "m",
    "v_m": "m",
    "kappa_mu2_err": "",
    "wavelength_um": "um",
    "delay_m": "m",
    "packet_offset_um": "um",
    "piston_rms": "",
    "flux_a": None,
    "flux_b": None,
}
_ANGLES = ("ra_deg", "dec_deg")
_RANGES = {
    "mjd": ("d", 40_000, 80_000, "give a modified Julian date"),
    "baseline_m": ("m", 0, 2000, "give metres"),
    "mu2": ("", -1, 1.5, "give a fraction, not a percentage"),
    "mu2_err": ("", 0, 1, "give a positive fraction"),
}
_OPTIONAL_RANGES = {
    "kappa_mu2_err": (0, math.inf, "give a positive fraction"),
    "wavelength_um": (0, 100, "give µm, or state its unit"),
}
_OPTIONAL = (*_TEXTS, *_NUMBERS, *_ANGLES, "simulated")
_COLUMNS: dict[str, list[str]] = _REQUIRED | {name: [] for name in _OPTIONAL}
_FRAME_TIME = re.compile(r"(^| )[\d.]+(e[+-]?\d+)?ms$")
_BLANK: dict[str, Any] = dict.fromkeys(column.name for column in OBSERVATION_COLUMNS)


def read_mu2_table(path: Path, text: str | None = None) -> tuple[list[Row], list[Problem]]:
    """The usable lines, and a problem for each of the others."""
    refused: list[tuple[Line, InputError]] = []
    lines = read_table(path, _COLUMNS, list(_REQUIRED), text, fallbacks=_FALLBACKS, refused=refused)
    used: dict[object, tuple[Line, Row]] = {}
    for line in lines:
        try:
            row = _row(line)
            key = (identity(row["target"]), row["mjd"], row["baseline_m"], row["band"])
            if key in used:
                raise line.error(
                    f"repeats the star, time and baseline of line {used[key][0].number_in_file}; "
                    "remove one"
                )
            used[key] = line, row
        except InputError as error:
            refused.append((line, error))
    if used:
        _tell_unstated(path, [line for line, _ in used.values()])
        _tell_daylight(path, {line.number_in_file: row["mjd"] for line, row in used.values()})
    result = sorted((row for _, row in used.values()), key=lambda row: row["mjd"])
    if len({row["file"] for row in result}) < len(result):
        for rank, row in enumerate(result, 1):
            row["file"] += f" #{rank}"
    return result, [_problem(path, line, error) for line, error in refused]


def read_setup(setup: str | None, station_1: str | None, station_2: str | None) -> Row:
    """The parts of a set-up that a file gives only as text."""
    stations = "-".join(sorted((station_1 or "", station_2 or "")))
    words = [word for word in (setup or "").split() if word != stations]
    return Row(
        setup_any_rate=_FRAME_TIME.sub("", setup or "") or None,
        setup_any_stations=" ".join(words) or None,
    )


def _problem(path: Path, line: Line, error: InputError) -> Problem:
    night = _night(line)
    cause = error.cause if isinstance(error, FileError) else str(error)
    message = cause + (f" (night {night})" if night else "")
    return Problem(str(path), message, kind="table_line", night=night)


def _night(line: Line) -> str:
    """A line that is left out counts against its night, if its time can be read."""
    unit, low, high, _ = _RANGES["mjd"]
    try:
        mjd = line.number("mjd", unit)
    except InputError:
        return ""
    return night_of(mjd) if mjd and low < mjd < high else ""


def _row(line: Line) -> Row:
    row = _BLANK.copy()
    for name, text in line.cells.items():
        if name in _NUMBERS:
            row[name] = line.number(name, _NUMBERS[name])
        elif name in _ANGLES:
            row[name] = _angle(line, name)
        elif name == "simulated":
            row[name] = line.truth(name)
        elif name not in _RANGES:
            row[name] = text or None
    if not row["target"]:
        raise line.error("has no target; name the star")
    for name, (unit, low, high, way_out) in _RANGES.items():
        row[name] = value = line.number(name, unit)
        if value is None or not low < value < high:
            raise line.error(f"{name} is {line.text(name) or 'missing'}; {way_out}")
    _check_optional(line, row)
    row["band"] = _band(line, row["wavelength_um"])
    row["file"] = row["file"] or f"{row['target']} at MJD {row['mjd']}"
    row["night"] = night_of(row["mjd"])
    category = (row["category"] or "").upper() or None
    row["category"] = "SCIENCE" if category == "TARGET" else category
    row["setup"] = row["setup"] or row["band"]
    row.update(read_setup(row["setup"], row["station_1"], row["station_2"]))
    row["status"] = join_status(code for code in split_status(row["status"]) if code in MEANINGS)
    return cast(Row, row)


def _check_optional(line: Line, row: dict[str, Any]) -> None:
    for name, (low, high, way_out) in _OPTIONAL_RANGES.items():
        if row[name] is not None and not low <= row[name] <= high:
            raise line.error(f"{name} is {line.text(name)}; {way_out}")
    length_m = math.hypot(row["u_m"], row["v_m"]) if None not in (row["u_m"], row["v_m"]) else 0
    if length_m and not math.isclose(length_m, row["baseline_m"], rel_tol=0.02):
        raise line.error(
            f"the baseline is {row['baseline_m']:g} m, but u and v give {length_m:g} m; check "
            "their units"
        )


def _tell_daylight(path: Path, mjd_by_line: dict[int, float]) -> None:
    mjd = np.array(list(mjd_by_line.values()))
    if by_day := list(compress(mjd_by_line, sun_altitude_deg(mjd) > 0)):
        current_progress().warn(
            f"{on_lines(path, by_day)}: the time is in daylight at Paranal, so nights may be "
            f"split wrongly; {likely_mistake(mjd)}"
        )


def _angle(line: Line, column: str) -> float | None:
    try:
        value = angle_in(line, column, hours=column == "ra_deg")
    except InputError:
        raise
    except ValueError:
        raise line.error(
            f"{column} is {line.text(column)!r}; write degrees or sexagesimal"
        ) from None
    return None if math.isnan(value) else value


def _band(line: Line, wavelength_um: float | None) -> str:
    """The stated one. Failing that, the one that the wavelength lies in, or K."""
    if not line.is_empty("band"):
        band = band_named(line.text("band"))
        way_out = f"band is {line.text('band')}; give K or H"
    else:
        band = band_at(wavelength_um) if wavelength_um else "K"
        way_out = f"the wavelength is {wavelength_um} µm, in neither K nor H; state its unit"
    if band is None:
        raise line.error(way_out)
    return band


def _tell_unstated(path: Path, lines: list[Line]) -> None:
    units, warn = lines[0].units, current_progress().warn
    no_band = [
        x.number_in_file for x in lines if x.is_empty("band") and x.is_empty("wavelength_um")
    ]
    has_bands = "band" in units or "wavelength_um" in units
    assumed = {
        "the band is K": not has_bands,
        "the band is that of the wavelength": has_bands and "band" not in units,
        "each band is one set-up": "setup" not in units,
        "baselines are in m": not units["baseline_m"],
        "wavelengths are in µm": units.get("wavelength_um") == "",
        "ra is in degrees": units.get("ra_deg") == "" and is_number(lines[0].text("ra_deg")),
    }
    tell_assumed(path, [words for words, holds in assumed.items() if holds])
    if no_band and has_bands:
        warn(f"{on_lines(path, no_band)}: the band is empty, and K is assumed")
    statuses, categories = ({x.text(name) for x in lines} for name in ("status", "category"))
    unknown = {
        "status": {code for each in statuses for code in split_status(each)} - MEANINGS.keys(),
        "category": {
            x for x in categories if x and not x.upper().startswith(("CAL", "SCI", "TAR"))
        },
    }
    for column, words in unknown.items():
        if words:
            warn(f"{path}: these words under {column} are ignored: {some(sorted(words))}")
