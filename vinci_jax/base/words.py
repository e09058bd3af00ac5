"""Results as short text, for the screen, the report and file names."""

import hashlib
import math
import re
import unicodedata
from collections import Counter

from vinci_jax.base.status import FIT_MEANINGS, MEANINGS

_DEVICE = re.compile(r"CON|PRN|AUX|NUL|(COM|LPT)\d", re.IGNORECASE)
"""Names that Windows refuses for a file."""


def with_errors(value: float | None, *errors: float | None) -> str:
    """``value ± error ± …``, to two digits of the largest error."""
    if value is None:
        return "–"
    known = [error for error in errors if error is not None and math.isfinite(error)]
    digits = decimals_for(max(known, default=0))
    return " ± ".join(f"{number:.{digits}f}" for number in (value, *known))


def decimals_for(error: float) -> int:
    """The decimal places that show two digits of an error."""
    return min(max(0, 1 - math.floor(math.log10(error))), 8) if error > 0 else 4


def plural(count: int, one: str, many: str | None = None) -> str:
    """``1 night`` or ``2 nights``. ``many`` is for words that need more than an s."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def counted(counts: Counter[str]) -> str:
    """``3 of this, 1 of that``, commonest first."""
    return ", ".join(f"{count} {what}" for what, count in counts.most_common())


def ascii_text(text: str) -> str:
    """FITS takes printable ASCII only. Greek letters are spelt out, and others numbered."""
    if text.isascii() and text.isprintable():
        return text

    def spelt(letter: str) -> str:
        if " " <= letter <= "~":
            return letter
        name = unicodedata.name(letter, "")
        return name.split()[-1].lower() if name.startswith("GREEK") else f"u{ord(letter):04x}"

    return "".join(map(spelt, text))


def printable(text: str) -> str:
    """As a table holds it, with a question mark for each character that cannot be printed."""
    return text if text.isprintable() else "".join(x if x.isprintable() else "?" for x in text)


def fit_flag_meaning(code: str) -> str:
    """A fit carries its own flags and those of its points."""
    return (MEANINGS | FIT_MEANINGS).get(code, "Unknown to this release.")


def file_stem(text: str) -> str:
    """A safe name for a file, different for different texts."""
    safe = re.sub(r"[^A-Za-z0-9+-]+", "_", text).strip("_-")[:60]
    if safe == text and safe and not _DEVICE.fullmatch(safe):
        return safe
    return f"{safe or 'x'}_{hashlib.sha256(text.encode()).hexdigest()[:6]}"
