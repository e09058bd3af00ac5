"""Which set-ups differ in their frame rate alone."""

from vinci_jax.base.rows import Row


def night_key(row: Row) -> tuple[str, str]:
    """Rows of one band with the same key share a drift: the night, and all but the frame rate."""
    return row["night"], row["setup_any_rate"] or ""


def rate_name(row: Row) -> str:
    """The set-up less its stations: a ratio learnt on one baseline serves the others."""
    return row["setup_any_stations"] or ""
