"""Which column of a typed table is which, and in what unit."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import compress

Aliases = Mapping[str, Sequence[str]]
"""For each wanted column, the other names that it may go by."""
Respelling = Callable[[Sequence[str]], list[str]]
"""From a line's headings to the ones that their columns and units are looked up by."""

_SPELLINGS = {
    "Angstrom": "a aa å ang angstrom angstroms ångström ångströms angstroem",
    "nm": "nm nanometer nanometers nanometre nanometres",
    "um": "um μm mum micron microns micrometer micrometers micrometre micrometres",
    "mm": "mm",
    "cm": "cm",
    "m": "m meter meters metre metres",
    "km": "km",
    "klambda": "kλ klambda",
    "Mlambda": "mλ mlambda m\\lambda megalambda",
    "1/cm": "1/cm /cm cm-1 cm^-1 cm⁻¹ per_cm",
    "mas": "mas milliarcsec milliarcsecond milliarcseconds",
    "uas": "uas μas",
    "arcsec": "arcsec arcsecond arcseconds",
    "deg": "deg degree degrees °",
    "rad": "rad radian radians",
    "hourangle": "hourangle hour hours",
    "d": "day days",
    "%": "% percent pct",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_IN_BRACKETS = re.compile(r"[(\[](.*)[)\]]")
_AT_END = re.compile(rf"(.+?)[\s_/,.-]+(?:in[ _])?({'|'.join(map(re.escape, _UNITS))})")


class Headings:
    """A column goes by its name or an alias; failing those, by the first of its ``fallbacks``."""

    def __init__(self, columns: Aliases, fallbacks: Aliases, respell: Respelling = list) -> None:
        self._respell = respell
        self._ranked = {
            _key(word): (rank, name)
            for name, words in fallbacks.items()
            for rank, word in enumerate(words, 1)
        }
        for name, others in columns.items():
            self._ranked |= dict.fromkeys(map(_key, (name, *others)), (0, name))

    def names(self, titles: Sequence[str]) -> list[str | None]:
        """The column that each heading is read as. One that is equally good twice comes twice."""
        matches = [self._match(title) for title in self._respell(titles)]
        best = {name: rank for rank, name in sorted(filter(None, matches), reverse=True)}
        return [each[1] if each and each[0] == best[each[1]] else None for each in matches]

    def guesses(self, titles: Sequence[str]) -> list[str]:
        """In words, the headings that were taken as fallbacks."""
        matches = zip(titles, map(self._match, self._respell(titles)), strict=True)
        read = compress(matches, self.names(titles))
        return [f"{title} is the {match[1]}" for title, match in read if match and match[0] >= 1]

    def _match(self, title: str) -> tuple[float, str] | None:
        if found := self._ranked.get(_key(title)):
            return found
        parts = _AT_END.fullmatch(title.casefold())
        found = self._ranked.get(_key(parts[1])) if parts else None
        # A heading that matches only without its unit ranks just below an exact match.
        return (found[0] + 0.5, found[1]) if found else None


def unit_in(title: str) -> str:
    """The unit in a heading's brackets or at its end, as in ``B [km]`` and ``lambda_nm``."""
    if match := _IN_BRACKETS.search(title):
        return _UNITS.get(match[1].strip().casefold(), match[1].strip())
    parts = _AT_END.fullmatch(title.casefold())
    return _UNITS[parts[2]] if parts else ""


def unit_named(text: str) -> str | None:
    """The unit that a text is, with or without brackets; ``None`` if it is none that is known."""
    word = text.strip("()[] ").casefold()
    return "d" if word == "d" else _UNITS.get(word)


# Every cell of a column asks, and astropy takes far longer than reading the cell does.
@lru_cache(maxsize=64)
def conversion(stated: str, wanted: str) -> float:
    """The factor from one unit to another. ``ValueError`` if there is none."""
    from astropy.units import Unit

    return float(Unit(_UNITS.get(stated.casefold(), stated)).to(wanted))


def _key(title: str) -> str:
    """A heading without its case, its separators, or a unit in brackets."""
    return re.sub(r"[\W_]+", "", _IN_BRACKETS.sub("", title)).casefold()
