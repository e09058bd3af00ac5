"""A FITS header: its cards by keyword, and their values as text or numbers."""

import math
import re
import warnings
from functools import lru_cache

from vinci_jax.raw.errors import UnreadableFileError

_CARD = 80
_COMMENTARY = (" " * 8, "COMMENT ", "HISTORY ")
"""Such a card has no value, whatever its text (FITS 4.0, section 4.4.2.4)."""
_PLAIN = re.compile(r"[^=]*= *(?:'([^']*)'|([+-]?\d+)) *(?:/|$)")
_REAL = re.compile(
    r"(?!(?:COMMENT|HISTORY|CONTINUE|END|HIERARCH) *=)"
    r"(?:[A-Z][A-Z\d_ -]{7}= |HIERARCH [A-Z][A-Z\d_ -]*=)"
    r" *([+-]?\d+\.\d*(?:E[+-]?\d+)?) *(?:/|$)"
)
_QUOTED = re.compile(r"(?:CONTINUE=?|[^=]*=) *'((?:[^']|'')*)' *(?:/|$)")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ED][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_WHOLE = re.compile(r"[+-]?\d{1,30}", re.ASCII)


class Header:
    """Cards by keyword, each parsed only when asked for."""

    def __init__(self, text: str) -> None:
        cards = [text[start : start + _CARD] for start in range(0, len(text), _CARD)]
        if "CONTINUE" in text:
            cards = _joined(cards)
        cards = [card for card in cards if not card.startswith(_COMMENTARY)]
        # Backwards, so that the first card of a keyword wins.
        self._cards = {_keyword(card.partition("=")[0]): card for card in reversed(cards)}

    def text(self, *keywords: str) -> str:
        """The first of the keywords that has a value, as printable text; else empty.

        A value that breaks the standard is given as it is written.
        """
        for keyword in keywords:
            card = self._cards.get(_keyword(keyword))
            if card and (text := _text(card)):
                return text
        return ""

    def number(self, *keywords: str) -> float | None:
        """The same as a finite number; else ``None``."""
        return number_in(self.text(*keywords))

    def count(self, keyword: str, default: int | None = None) -> int:
        """A keyword that the file's structure depends on."""
        value = self.number(keyword) if keyword in self._cards else default
        if value is None or value < 0 or value != int(value):
            raise UnreadableFileError(f"has a damaged header: {keyword} is not a count")
        return int(value)


def number_in(text: str, low: float = -math.inf, high: float = math.inf) -> float | None:
    """The one finite number from ``low`` to ``high`` that the text can mean; else ``None``.

    The comma of ``54,602`` may mark decimals or thousands, and only the range can tell.
    """
    if not _NUMBER.fullmatch(text):
        return None
    readings = [float(text.upper().replace("D", "E").replace(",", "."))]
    if _THOUSANDS.fullmatch(text):
        readings.append(float(text.replace(",", "")))
    possible = [each for each in readings if low <= each <= high and math.isfinite(each)]
    return possible[0] if len(possible) == 1 else None


def exact_number_in(text: str) -> float | None:
    """An ``int`` if it is written as one, since a float cannot hold every 64-bit integer."""
    return int(text) if _WHOLE.fullmatch(text) else number_in(text)


def _joined(cards: list[str]) -> list[str]:
    """Each CONTINUE card appended to the card that it continues."""
    whole: list[str] = []
    for card in cards:
        before = _QUOTED.match(whole[-1][-_CARD:]) if whole else None
        if before and before[1].rstrip().endswith("&") and card.startswith("CONTINUE"):
            whole[-1] += card
        else:
            whole.append(card)
    return whole


# Most cards are the same in every file of a night, so each is parsed once.
@lru_cache(maxsize=4096)
def _text(image: str) -> str:
    return "".join(filter(str.isprintable, str(_value(image)))).strip()


def _value(image: str) -> object:
    if len(image) > _CARD:
        pieces = (_QUOTED.match(image[at : at + _CARD]) for at in range(0, len(image), _CARD))
        text = "".join(each[1].rstrip().removesuffix("&") for each in pieces if each)
        return text.replace("''", "'")
    if plain := _PLAIN.match(image):
        text, whole = plain.groups()
        return int(whole) if text is None else text
    if real := _REAL.match(image):
        return float(real[1])
    return _parsed(image)


def _parsed(image: str) -> object:
    # Imported late: it takes longer than a run that has nothing to do.
    from astropy.io.fits import Card, VerifyError

    with warnings.catch_warnings(action="ignore"):
        try:
            value = Card.fromstring(image).value
        except (VerifyError, ValueError):
            value = None
    if isinstance(value, str | int | float):
        return value
    return image.partition("=")[2].partition("/")[0].strip(" '\"")


# Every card of every header passes through here.
@lru_cache(maxsize=4096)
def _keyword(text: str) -> str:
    return " ".join(text.upper().replace(".", " ").split()).removeprefix("HIERARCH ")
