"""When two names mean one star."""

import re
import unicodedata
from functools import lru_cache

_LETTERS = "αβγδεζηθικλμνξοπρστυφχψω"
_SHORT = (
    "alf bet gam del eps zet eta tet iot kap lam mu nu ksi omi pi rho sig tau ups phi chi psi ome"
)
_GREEK = str.maketrans(dict(zip(_LETTERS, _SHORT.split(), strict=True)))
_SPELT = {
    "alpha": "alf",
    "beta": "bet",
    "gamma": "gam",
    "delta": "del",
    "epsilon": "eps",
    "zeta": "zet",
    "theta": "tet",
    "iota": "iot",
    "kappa": "kap",
    "lambda": "lam",
    "xi": "ksi",
    "omicron": "omi",
    "sigma": "sig",
    "upsilon": "ups",
    "omega": "ome",
}
_SPELT_AT_START = re.compile("|".join(_SPELT))


@lru_cache(maxsize=4096)
def star_key(name: str) -> str:
    """A name without its case, separators, leading zeros and way of writing a Greek letter."""
    text = unicodedata.normalize("NFKC", name).casefold().translate(_GREEK)
    # Numbers stay apart and a plus stays: BD-1 2345, BD-12 345 and BD+12 345 are three stars.
    text = re.sub(r"(?<=\d)[^\w+]+(?=\d)|(?<=\d)_+(?=\d)", ".", text)
    text = re.sub(r"[^\w+.]|_|(?<!\d)\.|\.(?!\d)", "", text)
    text = re.sub(r"^(\D*)0+(?=\d)", r"\1", text)
    if spelt := _SPELT_AT_START.match(text):
        return _SPELT[spelt[0]] + text[spelt.end() :]
    return text
