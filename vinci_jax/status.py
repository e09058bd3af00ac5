"""The codes of the ``status`` column, and what each means in plain words."""

from collections.abc import Iterable

from vinci_jax.visibility.status import MEANINGS as CALIBRATION_MEANINGS

OK = "ok"
MEANINGS: dict[str, str] = {**CALIBRATION_MEANINGS}


def join_status(codes: Iterable[str]) -> str:
    """The text of the ``status`` column: the codes, comma-separated, or ``ok`` for none."""
    return ",".join(dict.fromkeys(codes)) or OK


def split_status(status: str | None) -> list[str]:
    """The codes in a ``status`` cell."""
    return [code for code in (status or "").split(",") if code and code != OK]
