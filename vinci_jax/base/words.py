"""Results as short text, for the screen, the report and file names."""

import hashlib
import math
import re

from vinci_jax.base.status import FIT_MEANINGS, MEANINGS


def with_errors(value: float | None, *errors: float | None) -> str:
    """``value ± error ± …``, to two digits of the largest error."""
    if value is None:
        return "–"
    known = [error for error in errors if error is not None and math.isfinite(error)]
    largest = max(known, default=0)
    digits = min(max(0, 1 - math.floor(math.log10(largest))), 8) if largest > 0 else 4
    return " ± ".join(f"{number:.{digits}f}" for number in (value, *known))


def fit_flag_meaning(code: str) -> str:
    """A fit carries its own flags and those of its points."""
    return (MEANINGS | FIT_MEANINGS).get(code, "Unknown to this release.")


def file_stem(text: str) -> str:
    """A safe name for a file, different for different texts."""
    safe = re.sub(r"[^A-Za-z0-9+-]+", "_", text).strip("_-")[:60]
    return (
        safe if safe == text else f"{safe or 'x'}_{hashlib.sha256(text.encode()).hexdigest()[:6]}"
    )
