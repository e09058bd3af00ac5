"""The rows of the observations, and their cells."""

import math
import re
from typing import Any

Row = dict[str, Any]
"""A line of ``observations.ecsv`` by the names of ``OBSERVATION_COLUMNS``. Masked is ``None``."""


def number(row: Row, column: str) -> float | None:
    """A cell as a finite number, or None where it is absent, masked or not finite."""
    value = row.get(column)
    return float(value) if value is not None and math.isfinite(value) else None


def positive(row: Row, column: str) -> float | None:
    """A cell as a number above zero, or None."""
    value = number(row, column)
    return value if value is not None and value > 0 else None


def scans_fingerprint(row: Row) -> str:
    """Equal for two observations only if their counts are. Empty unless μ² is from scans."""
    mu2, error = number(row, "mu2"), positive(row, "mu2_err")
    return f"{row['n_scans']} {mu2:.6g} {error:.5g}" if mu2 and error and row.get("n_scans") else ""


def read_setup(setup: str | None, station_1: str | None, station_2: str | None) -> Row:
    """Work out the parts of a set-up that a file gives only as text."""
    stations = "-".join(sorted((station_1 or "", station_2 or "")))
    words = [word for word in (setup or "").split() if word != stations]
    return Row(
        setup_any_rate=re.sub(r"(^| )[\d.]+(e[+-]?\d+)?ms$", "", setup or "") or None,
        setup_any_stations=" ".join(words) or None,
    )
