"""Where the cells of a table of V² are, and what its headings mean."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import permutations, product
from pathlib import Path

from vinci_jax.base.columns import V2_COLUMNS
from vinci_jax.base.errors import InputError
from vinci_jax.base.typed.lines import Line
from vinci_jax.base.typed.tables import read_table
from vinci_jax.base.typed.text import read_text

PLUS_MINUS = "±"
PARTS = ("err", "err_stat", "err_syst", "err_total")
"""Of an error. Each is a column by itself, or after ``v2_`` or ``vis_``."""

_QUANTITIES = {
    "v2": ("v2", "vis2", "vis2data", "vsq", "sqvis", "visibility2", "squared_visibility"),
    "vis": ("v", "vis", "visibility", "visamp"),
}
_ERROR_WORDS = ("err", "error", "e", "sigma", "sig", "σ", "unc", "uncertainty", "d", "δ")
_PART_WORDS = {
    "err_stat": ("stat", "statistical"),
    "err_syst": ("syst", "sys", "systematic"),
    "err_total": ("tot", "total"),
}
_OTHER_COLUMNS = {
    "target": ["object"],
    "ra": ["ra_deg", "raj2000"],
    "dec": ["dec_deg", "dej2000"],
    "mjd": ["mjd_obs", "modified_julian_date"],
    "jd": ["julian_date", "julian_day"],
    "baseline_m": ["baseline", "projected_baseline", "baseline_length", "b_proj", "bp"],
    "frequency": ["spatial_frequency", "sp_freq", "b/λ", "b/lambda"],
    "azimuth_deg": ["azimuth", "azim", "az", "position_angle", "pa"],
    "u_m": ["u", "ucoord"],
    "v_m": ["vcoord"],
    "band": [],
    "wavelength_um": ["wavelength", "lambda", "λ", "eff_wave", "lambda_eff", "λ_eff"],
    "bandwidth_um": ["bandwidth", "eff_band", "δλ"],
    "calibrators": ["calibrator", "cal", "cals", "calib"],
    "flagged": ["flag"],
    "mu2": ["μ2"],
}
_OUR_COLUMNS = ("v2_shared", "status", "file", "simulated", "estimator", "calibration")
_FALLBACKS = {
    "target": ["star", "name", "target_name", "star_name", "source"],
    "jd": ["hjd", "bjd"],
    "baseline_m": ["b", "base"],
    "azimuth_deg": ["baseline_pa", "baseline_angle", "angle"],
    "band": ["filter", "waveband"],
    "wavelength_um": ["wave", "wl"],
}
_REQUIRED = (("v2", "vis", "mu2"), ("baseline_m", "u_m", "frequency"))
_NOT_NEEDED = {"Stations", "N", *(column.name for column in V2_COLUMNS)}

_SIGN = re.compile(r" *(?:±|\+/?[-−]|\\pm\b) *")
_TEX_MARKS = re.compile(r"\\\\.*|\\(?:math|text)?rm\b|\\text\b|\\[,;! ]|[${}]")
_SPACE_IN_HEADING = re.compile(r"(?<=\w) +(?=[(\[])|(?<=JD) +(?=[-−–] )|(?<=JD [-−–]) +")
_DATE = re.compile(r"(?:(?:date|epoch|time)\W*)?([mhb]?jd|julian da(?:te|y))(?![a-z])(.*)", re.I)
_OF_ERROR = re.compile(r"[(\[]\s*(v2?|vis2?|stat\w*|sys\w*|tot\w*)\.?\s*[)\]]", re.I)
_BARE = r"{}(?:\s*[(\[].*|[\s_/]+\w+)?"


def read_lines(path: Path, refused: list[tuple[Line, InputError]]) -> list[Line]:
    """A time's unit is the offset in its heading, if it has one. Errors may follow a ±."""
    text = _plain(read_text(path))
    return read_table(
        path,
        _columns(),
        _REQUIRED,
        text,
        fallbacks=_FALLBACKS,
        refused=refused,
        expected=_NOT_NEEDED,
        respell=_respelt,
    )


def _columns() -> dict[str, Sequence[str]]:
    columns: dict[str, Sequence[str]] = {**_OTHER_COLUMNS, **dict.fromkeys(_OUR_COLUMNS, ())}
    for quantity, names in (_QUANTITIES | {"": ("",)}).items():
        for part in PARTS:
            words = _PART_WORDS.get(part, ("",))
            spellings = product(names, (*_ERROR_WORDS, *[""] * (part != "err")), words)
            joined = {"".join(order) for each in spellings for order in permutations(each)}
            columns[f"{quantity}_{part}".lstrip("_")] = sorted(joined - {"d", "e", "δ"})
    return {**columns, **_QUANTITIES}


def _plain(text: str) -> str:
    """Without LaTeX, and with no space where it would cut a cell. Lines keep their numbers."""
    lines = text.split("\n")
    if any("&" in line and re.search(r"\\\\\s*(\\hline\s*)?$", line) for line in lines):
        rows = (line if "&" in line and line.lstrip()[0] != "%" else "" for line in lines)
        lines = [_TEX_MARKS.sub("", x).replace("\\%", "%").replace("&", "\t") for x in rows]
    lines = [_SIGN.sub(PLUS_MINUS, line) for line in lines]
    return "\n".join(x if re.search("[,;\t|]", x) else _SPACE_IN_HEADING.sub("", x) for x in lines)


def _respelt(titles: Sequence[str]) -> list[str]:
    """With nothing in brackets but a unit. The first v after a u is a coordinate."""
    spelt, after_u = [], False
    for title in map(_respelt_alone, titles):
        is_v = after_u and re.fullmatch(_BARE.format("v"), title, re.I)
        is_u = re.fullmatch(_BARE.format("u"), title, re.I)
        after_u = bool(is_u or (after_u and not is_v))
        spelt.append(f"vcoord{title[1:]}" if is_v else title)
    return spelt


def _respelt_alone(title: str) -> str:
    title = re.sub("[−–]", "-", unicodedata.normalize("NFKC", title.replace("10⁶", "10^6")))
    if (date := _DATE.fullmatch(title)) and re.search(r"\d", date[2]):
        offset = re.sub(r"[\s,_()\[\]]|days?|d\b", "", date[2])
        offset = re.sub(r"(?:[x×*]|\\times)10\^?", "e", offset)
        return f"{date[1]} ({offset})"
    if date and not title.lower().startswith(date[1].lower()):
        return date[1]
    title = _OF_ERROR.sub(r" \1 ", title).strip()
    name, sign, rest = title.partition(PLUS_MINUS)
    # Errors in another order than the usual one must not be read as if they were in it.
    if not sign or re.search("(sys|tot).*±|±tot", rest, re.I):
        return title
    if not name:
        return f"err {rest}"
    return f"{name} (%)" if "%" in rest and "%" not in name else name
