"""Units as people spell them. Astropy converts between them."""

import re
import unicodedata
import warnings
from functools import lru_cache
from typing import Any

# Each of these may also end a heading, as in ``lambda_nm``.
_SPELLINGS = {
    "Angstrom": "a aa å ang angstrom angstroms ångström ångströms angstroem",
    "nm": "nm nanometer nanometers nanometre nanometres",
    "um": "um μm mum micron microns micrometer micrometers micrometre micrometres",
    "mm": "mm",
    "cm": "cm",
    "m": "m meter meters metre metres",
    "km": "km",
    "1e3/rad": "kλ klambda",
    "1e6/rad": "mλ mlambda m\\lambda megalambda 10^6λ",
    "1/cm": "1/cm /cm cm-1 cm^-1 per_cm",
    "mas": "mas marcsec milliarcsec milliarcsecond milliarcseconds",
    "uas": "uas μas",
    "arcsec": 'arcsec arcsecond arcseconds ′′ "',
    "deg": "deg degree degrees °",
    "rad": "rad radian radians",
    "hourangle": "hourangle hour hours",
    "d": "day days",
    "%": "% percent pct",
}
ENDINGS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_UNITS = ENDINGS | {"d": "d"} | dict.fromkeys(("λ", "lambda", "wavelengths"), "1/rad")
_IN_DEGREES = {"hourangle": 15.0, "h": 15.0, "hr": 15.0, "d": 1.0, "decimal degrees": 1.0}
_ASTROPY_WORDS = {
    r"\b(A|Å|[Aa]ng(stroms?)?)\b": "Angstrom",
    r"μm|microns?": "um",
    r"\bphot(ons?)?\b": "ph",
    r"\bergs\b": "erg",
    r"\bsec\b": "s",
    r"(?i)jy\b": "Jy",
    r"cycles? ?/": "1/",
    r"cycles? per ": "1/",
}
_OFFSET = re.compile(r"-(\d[\d.]*(?:e\+?\d)?)|\+?(24\d{5}(?:\.\d+)?)\+?")


def plain_signs(text: str) -> str:
    """Replace typeset characters, such as ², µ, − and thin spaces, by their plain forms."""
    text = re.sub("[⁻⁰¹²³⁴-⁹]+", r"^\g<0>", text)
    return re.sub("[−–]", "-", unicodedata.normalize("NFKC", text))


def unit_named(text: str) -> str | None:
    """Return astropy's name for a common unit, or ``None`` if the text is no such unit."""
    return _UNITS.get(
        plain_signs(text).strip("()[] ").casefold().removeprefix("in ").replace(" ", "")
    )


def date_offset(text: str) -> float | None:
    """Return the days that a heading takes off its dates, from ``− 2 450 000`` or ``2450000+``."""
    text = re.sub(r"[\s,_()\[\]]|days?|d\b", "", plain_signs(text))
    found = _OFFSET.fullmatch(re.sub(r"[x×*]10\^?", "e", text))
    return float(found[1] or found[2]) if found and text.count(".") < 2 else None


def astropy_unit(stated: str) -> Any:
    """Parse any unit. Raise ``ValueError`` if astropy does not know it."""
    from astropy import units

    spelt = unit_named(stated) or plain_signs(stated)
    for word, name in _ASTROPY_WORDS.items():
        spelt = re.sub(word, name, spelt)
    with warnings.catch_warnings(action="ignore", category=units.UnitsWarning):
        return units.Unit(spelt)


@lru_cache(maxsize=64)
def conversion(stated: str, wanted: str) -> float | None:
    """Return the factor from one unit to another, or ``None`` if there is none."""
    if wanted == "deg" and stated.lower() in _IN_DEGREES:
        return _IN_DEGREES[stated.lower()]
    try:
        return 1.0 if stated == wanted else float(astropy_unit(stated).to(wanted))
    except ValueError:
        return None
