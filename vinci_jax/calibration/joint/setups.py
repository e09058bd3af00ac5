"""Which set-ups differ in their frame rate alone."""

import re
from functools import lru_cache

from vinci_jax.base.rows import Row

_FRAME = re.compile(r"(^| )[\d.]+(e[+-]?\d+)?ms$")


def night_key(row: Row) -> tuple[str, str]:
    """Rows of one band with the same key share a drift: the night, and all but the frame rate."""
    return row["night"], _without_frame(row.get("setup") or "")


def rate_name(row: Row) -> str:
    """The set-up less its stations: a ratio learnt on one baseline serves the others."""
    stations = "-".join(sorted((row.get("station_1") or "", row.get("station_2") or "")))
    return " ".join(part for part in (row.get("setup") or "").split() if part != stations)


@lru_cache(maxsize=1024)
def _without_frame(setup: str) -> str:
    return _FRAME.sub("", setup)
