"""Results as short text, for the screen, the report and file names."""

import hashlib
import math
import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from difflib import get_close_matches
from pathlib import Path

_DEVICE = re.compile(r"CON|PRN|AUX|NUL|(COM|LPT)\d", re.IGNORECASE)
"""Names that Windows refuses for a file."""


def with_errors(value: float | None, *errors: float | None) -> str:
    """``value ± error ± …``, to two digits of the largest error."""
    if value is None:
        return "–"
    known = [error for error in errors if error is not None and math.isfinite(error)]
    digits = decimals_for(max(known, default=0))
    return " ± ".join(f"{number:.{digits}f}" for number in (value, *known))


def as_listed(value: float, error: float) -> str:
    """Write a listed ``value ± error`` as `with_errors` does, but add no zeros to the error."""
    most = decimals_for(error)
    of_error = min(most, _decimals_in(error))
    of_value = min(most, max(_decimals_in(value), of_error))
    return f"{value:.{of_value}f} ± {error:.{of_error}f}"


def _decimals_in(number: float) -> int:
    return max(0, -int(Decimal(f"{number:g}").as_tuple().exponent))


def decimals_for(error: float) -> int:
    """The decimal places that show two digits of an error."""
    return min(max(0, 1 - math.floor(math.log10(error))), 8) if error > 0 else 4


def plural(count: int, one: str, many: str | None = None) -> str:
    """``1 night`` or ``2 nights``. ``many`` is for words that need more than an s."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def some(items: Sequence[object], most: int = 10) -> str:
    """List the first few items, and count the rest."""
    more = len(items) - most
    return ", ".join(map(str, items[:most])) + (f" and {more} more" if more > 0 else "")


def at_most(lines: Iterable[str], most: int = 20, where: str = "") -> list[str]:
    """Keep the first few lines, and add one that counts the rest and says ``where`` they are."""
    every = list(lines)
    rest = f"...and {len(every) - most} more" + f" in {where}" * bool(where)
    return every[:most] + [rest] * (len(every) > most)


def on_lines(path: object, numbers: Sequence[int]) -> str:
    """Start a message about these lines of a file."""
    return f"{path}, {'lines' if len(numbers) > 1 else 'line'} {some(numbers)}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """Word the way out for a name that is not known."""
    names = list(known)
    close = get_close_matches(word.lower(), names, n=1)
    return f"did you mean {close[0]}?" if close else f"use one of: {', '.join(names)}"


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


def shell_path(path: Path) -> str:
    """Quote a path for a shell, so that a command takes it as one argument and not as an option."""
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))


def file_stem(text: str) -> str:
    """A safe name for a file, different for different texts."""
    safe = re.sub(r"[^A-Za-z0-9+-]+", "_", text).strip("_-")[:60]
    if safe == text and safe and not _DEVICE.fullmatch(safe):
        return safe
    return f"{safe or 'x'}_{hashlib.sha256(text.encode()).hexdigest()[:6]}"
