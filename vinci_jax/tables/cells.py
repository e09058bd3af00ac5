"""What one cell of a table may hold: nothing, a number with its errors, an angle, or yes or no."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import islice, tee

from vinci_jax.tables.units import plain_signs

PLUS_MINUS = re.compile(r" ?(?:±|\+/?[-−]|\\pm\b) ?")
DITTO = frozenset({"", "-", "--", "---", "–", "—", "...", "…", '"', "''", "”", "〃", "id.", "idem"})
EMPTY = DITTO | {"nan", "na", "n/a", "null", "none"}
TRUTHS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "0", "0.0"), False
)
_DIGITS = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_NUMBER_AND_UNIT = re.compile(rf"({_DIGITS}|[+-]?inf) ?([^\d,.±].*)?")
_ERROR_IN_BRACKETS = re.compile(r"^([+-]?\d*\.(\d+)) ?\((\d+|\d*\.\d+)\)")
is_plain = re.compile(r"-?[0-9]{1,99}(?:\.[0-9]*)?").fullmatch
"""Tell quickly whether a cell is a short decimal."""
_IN_THOUSANDS = re.compile(r"((?:\d[.,])?\d{2,3}([.,])\d{3})(?!\2)[.,](\d+)")
"""A date as a spreadsheet may show it. With both a point and a comma, it cannot be misread."""
_FOOTNOTE = re.compile(r"(?: ?(?:[*†‡§]|(?<![x×* ]10)\^\w|\([a-z]\)))+$")
_SEXAGESIMAL = re.compile(
    r"([+-]?) *(\d{1,3})(?: *([hd°]) *| *: *| +)(\d\d?(?:[.,]\d*)?)"
    r"(?:(?: *[m':] *| +)(\d\d?(?:[.,]\d*)?))? *(?:[ms\"']|'')?",
    re.IGNORECASE | re.ASCII,
)
_WITH_UNIT = re.compile(r"(.*?) *(h|hr|hours?|d|deg|degrees?|°)", re.IGNORECASE)
_TYPESET_MARKS = str.maketrans("−′″", "-'\"")
_LONGEST_NUMBER = 200
# Most languages end an error with ! or ?, or write "not available" as two letters round a slash.
SPREADSHEET_ERROR = re.compile(
    r"(?:#[¡¿]?[^\W\d][\w./]*[!?]|#\w/\w|#{3,}|Err: ?\d{3}|#(NV|SAKNAS|YOK|HIÁNYZIK|NEDOSTUPNÝ"
    r"|NENÍ_K_DISPOZICI|GETTING_DATA|DIV/0|ERROR|REF|NAME|NUM|VALUE))(?!\w)",
    re.IGNORECASE,
)
"""What a failed formula leaves, such as ``#N/A`` or ``#WERT!``."""


def is_number(cell: str) -> bool:
    """Tell whether a cell is one plain number, with a decimal point or comma."""
    return bool(re.fullmatch(_DIGITS, cell.replace(",", ".")))


def starts_as_number(cell: str) -> bool:
    """Tell whether a cell is meant as a number, even if it cannot be read as one."""
    return bool(re.match(r"[(<>~≈$±+−– -]*[.,]?\d", cell) or SPREADSHEET_ERROR.match(cell))


def holds_words(column: Iterable[str]) -> bool:
    """Tell whether a column has text, and nothing that is meant as a number."""
    first, filled = tee(cell for cell in column if cell.lower() not in EMPTY)
    return next(first, None) is not None and not any(map(starts_as_number, islice(filled, 1000)))


def last_number(record: Sequence[str]) -> int:
    """Count the cells of a row up to its last number."""
    return max((place for place, cell in enumerate(record, 1) if starts_as_number(cell)), default=0)


def split_errors(cell: str) -> tuple[list[str], bool]:
    """Split a cell into its value and its errors, and tell whether it had a footnote mark.

    The errors come after ±, or in brackets as in ``0.882(12)``.
    """
    if len(cell) > _LONGEST_NUMBER or not starts_as_number(cell):
        return [cell], False
    text = _ERROR_IN_BRACKETS.sub(_with_plus_minus, plain_signs(cell).lstrip("± "))
    parts = PLUS_MINUS.split(text)
    unmarked = [_FOOTNOTE.sub("", part) for part in parts]
    return unmarked, unmarked != parts


def number_in(cell: str, decimal_comma: bool) -> tuple[float, str]:
    """Return a cell's number, and the unit that follows it. Anything else is a ``ValueError``."""
    if is_plain(cell):
        return float(cell), ""
    if grouped := _IN_THOUSANDS.fullmatch(cell):
        return float(re.sub("[.,]", "", grouped[1]) + "." + grouped[3]), ""
    text = plain_signs(cell[: _LONGEST_NUMBER + 1].replace(",", "." if decimal_comma else ","))
    text = re.sub(r"(?<=\d) (?=\d{3}(?!\d))", "", text)
    text = re.sub(r"(?<=\d)(?: ?[x×*] ?10\^|[dD](?=[+-]\d))", "e", text)
    if len(cell) > _LONGEST_NUMBER or not (found := _NUMBER_AND_UNIT.fullmatch(text)):
        raise ValueError(cell)
    return float(found[1]), found[2] or ""


def _with_plus_minus(found: re.Match[str]) -> str:
    """Rewrite an error in brackets. One without a point counts in the value's last digits."""
    value, decimals, error = found.groups()
    return f"{value}±{error}" if "." in error else f"{value}±{error}e-{len(decimals)}"


def written_angle(text: str) -> tuple[float, str] | None:
    """Read sexagesimal text, or a number with its unit. Return it with ``h``, ``d`` or nothing."""
    if found := _SEXAGESIMAL.fullmatch(text):
        sign, whole, unit, *rest = found.groups("")
        minutes, seconds = (float(each.replace(",", ".") or 0) for each in rest)
        if minutes >= 60 or seconds > 60:
            return None
        size = int(whole) + minutes / 60 + seconds / 3600
        return -size if sign == "-" else size, unit.lower()
    if (found := _WITH_UNIT.fullmatch(text)) and is_number(found[1]):
        value = float(found[1].replace(",", "."))
        return (value, found[2][0].lower()) if abs(value) <= 360 else None
    return None


def degrees(text: str, hours: bool) -> float:
    """Read a right ascension (with ``hours``) or a declination. Empty text gives NaN.

    A plain number is in degrees. Text that is no such angle is a ``ValueError``.
    """
    text = " ".join(text.translate(_TYPESET_MARKS).split())
    if not text or is_number(text):
        value = float(text.replace(",", ".") or "nan")
    else:
        value, unit = written_angle(text) or (math.inf, "")
        value *= 15 if unit == "h" or (hours and not unit) else 1
    if (value < 0 or value > 360) if hours else abs(value) > 90:
        raise ValueError(f"{text!r} is no such angle")
    return value
