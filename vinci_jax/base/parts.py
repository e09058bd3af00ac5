"""One of several shares of an archive's nights, for one job of a batch cluster."""

import re
from datetime import date
from typing import NamedTuple

from vinci_jax.base.errors import InputError


class Part(NamedTuple):
    """The ``number``-th of ``total``, from 1."""

    number: int
    total: int

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"

    def holds(self, night: str) -> bool:
        """By its date alone, so jobs agree even if they see different files."""
        return date.fromisoformat(night).toordinal() % self.total == self.number - 1


def as_part(given: object) -> Part | None:
    """From ``"2/8"`` or ``(2, 8)``."""
    if given is None:
        return None
    numbers: object = given
    if isinstance(given, str) and (found := re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", given)):
        numbers = [int(each) for each in found.groups()]
    match numbers:
        case [int(number), int(total)] if 1 <= number <= total:
            return Part(number, total)
    raise InputError(f"part is {given!r}; give I/N with I from 1 to N, such as 2/8")


def check_part(folder: object, recorded: Part | None, part: Part | None) -> None:
    """Refuse to put a second part into the folder of another."""
    if recorded and part and recorded != part:
        raise InputError(
            f"{folder}: holds part {recorded}, not {part}; give each part a folder of its own, "
            "and `merge` them"
        )
