"""Reading the cells of a table row."""

import math
from typing import Any

Row = dict[str, Any]
"""A line of ``observations.ecsv``. ``None`` stands for a masked value."""


def number(row: Row, column: str) -> float | None:
    """A cell as a finite number, or None where it is absent, masked or not finite."""
    value = row.get(column)
    return float(value) if value is not None and math.isfinite(value) else None


def positive(row: Row, column: str) -> float | None:
    """A cell as a number above zero, or None."""
    value = number(row, column)
    return value if value is not None and value > 0 else None
