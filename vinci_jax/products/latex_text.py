"""Any text as LaTeX that prints it, in plain ASCII and with no package."""

import re
import unicodedata
from functools import lru_cache

_LONGEST_WORD = 16
_OTHER_LETTERS = dict(
    zip("ßøØæÆœŒłŁı", ("ss", "o", "O", "ae", "AE", "oe", "OE", "l", "L", "i"), strict=True)
)
_SPELT = {
    **{each: f"\\{each}" for each in "#%&_"},
    **{each: f"${each}$" for each in "<>|"},
    # In text these would need a font that a small installation has to make first.
    **{each: f"$\\{each}$" for each in "${}"},
    # At the start of a row these would be taken for arguments of the \\ before it.
    **{each: f"{{{each}}}" for each in "[]*"},
    "\\": r"$\backslash$",
    "^": r"\^{}",
    "~": r"\~{}",
    '"': r"\texttt{\char34}",
    "`": "{}`",
    "±": r"$\pm$",
    "×": r"$\times$",
    "°": r"$^\circ$",
    "−": "$-$",
    "′": "$'$",
    "–": "--{}",
    "—": "---{}",
    "‘": "{}`",
    "’": "'",
    "ς": r"$\varsigma$",
    "ο": "$o$",
    **{each: f"$^{digit}$" for digit, each in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)),
    **{each: f"{{\\{command}}}" for each, command in _OTHER_LETTERS.items()},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_GREEK = re.compile("[α-ωΑ-Ω]")


@lru_cache(maxsize=4096)
def latex_text(text: str) -> str:
    """What the standard fonts lack, such as Chinese, is printed as its number: ``[U+661F]``."""
    words = unicodedata.normalize("NFC", text).split()
    return " ".join(map(_word, words))


def _word(word: str) -> str:
    """A long one may be broken, or it would run out of its column."""
    letters = [_letter(each) for each in word]
    long = len(word) > _LONGEST_WORD or any("U+" in each for each in letters)
    joined = (r"\allowbreak{}" if long else "").join(letters)
    return re.sub(r"(?<=-)(?=-)", "{}", joined) if "--" in word else joined


def _letter(letter: str) -> str:
    if letter in _SPELT:
        return _SPELT[letter]
    if " " <= letter <= "~":
        return letter
    plain = unicodedata.normalize("NFKD", letter)
    base, marks = plain[0], plain[1:]
    if base.isascii() and base.isalpha() and marks and set(marks) <= _ACCENTS.keys():
        dotless = rf"\{base}" if base in "ij" else base
        return f"\\{_ACCENTS[marks[0]]}{{{dotless}}}"
    if plain != letter and (base.isascii() or _GREEK.match(base)):
        return "".join(_letter(each) for each in plain if not unicodedata.combining(each))
    if _GREEK.match(letter) and (name := unicodedata.name(letter, "")):
        name = name.split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.capitalize() if letter.isupper() else name.lower()}$"
    return f"{{[}}U+{ord(letter):04X}{{]}}"
