"""A table of μ² from elsewhere, as rows ready for calibration."""

from functools import lru_cache
from pathlib import Path
from typing import Any, cast

from vinci_jax.base.columns import OBSERVATION_COLUMNS
from vinci_jax.base.errors import InputError, Problem
from vinci_jax.base.rows import Row
from vinci_jax.base.status import MEANINGS, join_status, split_status
from vinci_jax.base.tables import Line, read_table
from vinci_jax.instrument.geometry import night_of
from vinci_jax.instrument.observation import BANDS

_REQUIRED = {
    "target": ["star", "object"],
    "mjd": ["mjd_obs"],
    "baseline_m": ["baseline"],
    "mu2": ["μ²", "μ2"],
    "mu2_err": ["e_mu2", "mu2_error", "err_mu2"],
}
_TEXTS = ("file", "band", "setup", "category", "status", "station_1", "station_2", "estimator")
_NUMBERS = {
    **{"u_m": "m", "v_m": "m", "ra_deg": "deg", "dec_deg": "deg"},
    **{"kappa_mu2_err": "", "wavelength_um": "um"},
}
_RANGES = {
    "mjd": ("d", 40_000, 80_000, "give a modified Julian date"),
    "baseline_m": ("m", 0, 2000, "give metres"),
    "mu2": ("", -1, 1.5, "give a fraction, not a percentage"),
    "mu2_err": ("", 0, 1, "give a positive fraction"),
}
_BLANK: dict[str, Any] = dict.fromkeys(column.name for column in OBSERVATION_COLUMNS)


def read_mu2_table(path: Path, text: str | None = None) -> tuple[list[Row], list[Problem]]:
    """The usable lines, and a problem for each of the others."""
    optional: dict[str, list[str]] = {name: [] for name in (*_TEXTS, *_NUMBERS)}
    rows: dict[object, Row] = {}
    problems = []
    for line in read_table(path, _REQUIRED | optional, list(_REQUIRED), text):
        try:
            row = _row(line)
            key = (row["target"], row["mjd"], row["baseline_m"], row["band"])
            if key in rows:
                raise line.error("repeats an earlier line's star, time and baseline; remove one")
        except InputError as error:
            place, _, cause = str(error).removeprefix(f"{path}, ").partition(": ")
            problems.append(Problem(str(path), f"{place}: {cause}"))
            continue
        rows[key] = row
    result = sorted(rows.values(), key=lambda row: row["mjd"])
    if len({row["file"] for row in result}) < len(result):
        for rank, row in enumerate(result, 1):
            row["file"] += f" #{rank}"
    return result, problems


def _row(line: Line) -> Row:
    row = _BLANK.copy()
    for name, text in line.cells.items():
        if name in _NUMBERS:
            row[name] = line.number(name, _NUMBERS[name])
        elif name not in _RANGES:
            row[name] = text or None
    if not row["target"]:
        raise line.error("has no target; name the star")
    for name, (unit, low, high, way_out) in _RANGES.items():
        row[name] = value = line.number(name, unit)
        if value is None or not low < value < high:
            raise line.error(f"{name} is {line.text(name) or 'missing'}; {way_out}")
    row["band"] = (row["band"] or "K").upper()
    if row["band"] not in BANDS:
        raise line.error(f"band is {row['band']}; give K or H")
    row["file"] = row["file"] or f"{row['target']} at MJD {row['mjd']}"
    row["night"] = night_of(row["mjd"])
    row["category"] = (row["category"] or "").upper() or None
    row["setup"] = row["setup"] or row["band"]
    row["status"] = _known_status(row["status"])
    return cast(Row, row)


@lru_cache(maxsize=256)
def _known_status(status: str | None) -> str:
    return join_status(code for code in split_status(status) if code in MEANINGS)
